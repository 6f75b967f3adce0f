import numpy as np
import pytest
from mpi4py import MPI
from point_clouds import awkward, blobs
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
