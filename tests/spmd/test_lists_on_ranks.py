import numpy as np
import pytest
from mpi4py import MPI
from point_clouds import awkward, blobs, nearest_rows
from scipy import sparse
from shapes import point_cloud

import mpisub

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(200)]

RANDOM = np.random.default_rng(0)
X, SIDE = blobs(4000, 20), RANDOM.random(4000)
CASES = {
    "certified": (X, 300, {"certify": True, "initial": [1, 2], "row_weights": SIDE}),
    "cosine": (X, 300, {"metric": "cosine", "scores": SIDE / 9}),
    "classes": (X, 300, {"groups": (SIDE**2 * 40).astype(int), "within_groups": True}),
    "copies": (awkward("duplicates", 4000), 100, {"metric": "rbf"}),
    "tight": (awkward("tight clusters", 4000), 80, {}),
    "sparse": (sparse.random(3000, 400, 0.02, "csr", random_state=0), 120, {"metric": "cosine"}),
    "budget": (X, None, {"costs": 0.1 + SIDE, "budget": 90}),
    "quotas": (X, 300, {"groups": (SIDE**2 * 9).astype(int), "quota": 45}),
    "cover": (X, None, {"cover": "98.5%", "costs": 0.1 + SIDE}),
    "target": (X, 100, {"target": blobs(900, 20) + 0.1}),
    "against": (X, 200, {"against": blobs(900, 20) + 0.1}),
    "fill": (X, 90, {"target": X[:25] + 0.1, "fill": True}),
    "share": (X, 100, {"scores": SIDE - 1, "score_weight": "40%"}),
    "tanimoto": (X > 2, 200, {"metric": "tanimoto"}),
    "near-copies": (point_cloud("Zipf near-copies", 4000, 8, 0), 200, {}),
    "small": (X[:300], 9, {}),
    "shortlist": (blobs(12_000, 6), 20, {}),
}
SAME = (
    "indices",
    "gains",
    "counts",
    "mean_distance",
    "upper_bound",
    "distance_lower_bound",
    "supersteps",
    "estimated_recall",
    "estimated_random_distance",
)


def assert_same(result, alone):
    for name in SAME:
        assert getattr(result, name) == getattr(alone, name), name


@pytest.fixture(scope="module")
def alone(comm):
    """The ranks share out the runs in one process."""
    names = list(CASES)[comm.rank :: comm.size]
    mine = {n: mpisub.select(*CASES[n][:2], comm=MPI.COMM_SELF, **CASES[n][2]) for n in names}
    return {name: result for part in comm.allgather(mine) for name, result in part.items()}


@pytest.mark.parametrize("name", CASES)
def test_same_result_as_one_process(comm, alone, name):
    data, k, options = CASES[name]
    assert_same(mpisub.select(data, k, **options), alone[name])


@pytest.mark.parametrize("load", ["scatter", "parallel", "distributed"])
def test_however_the_rows_arrive(comm, alone, folder, load):
    x, k, _ = CASES["shortlist"]
    if load == "distributed":  # the root starts with none, unless it is alone
        mine = [x[:0], *np.array_split(x, max(comm.size - 1, 1))][comm.rank]
        result = mpisub.select(mine if comm.size > 1 else x, k, distributed=True)
    else:
        if comm.rank == 0:
            np.save(folder / "x.npy", x)
        comm.barrier()
        result = mpisub.select(folder / "x.npy", k, load=load)
    assert_same(result, alone["shortlist"])


@pytest.mark.parametrize(
    "options", [{"initial": [1, 2], "scores": SIDE[:900]}, {"target": X[-99:]}]
)
def test_graphs_that_only_the_root_has(comm, folder, options):
    x, path, is_root = awkward("duplicates", 900, 20), folder / "g.h5", comm.rank == 0
    foreign = nearest_rows(x, 9, options.get("target")) if is_root else None
    saved = mpisub.select(x, 60, save_graph=path if is_root else None, **options)
    runs = [(60, path), (30, path), (30, foreign)]
    found = [mpisub.select(x, k, graph=g if is_root else None, **options) for k, g in runs]
    assert_same(found[0], saved)
    if is_root:
        mpisub.select(x, 60, save_graph=folder / "alone.h5", comm=MPI.COMM_SELF, **options)
        assert path.read_bytes() == (folder / "alone.h5").read_bytes()
        for (k, graph), result in zip(runs, found, strict=True):
            assert_same(result, mpisub.select(x, k, graph=graph, comm=MPI.COMM_SELF, **options))
        path.write_bytes(path.read_bytes()[:-9] + bytes(9))
        foreign[-1, -1] = 900
    for graph, cause in (path, "damaged"), (foreign, "is 900"):
        with pytest.raises(mpisub.InputError, match=cause):
            mpisub.select(x, 60, graph=graph, **options)
