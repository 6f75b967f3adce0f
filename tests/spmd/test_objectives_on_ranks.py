import numpy as np
import pandas as pd
import plain
import pytest
from mpi4py import MPI
from scipy import sparse
from test_objectives import Roots, matrix

import mpisub

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

X = matrix(0, 500)[np.random.default_rng(0).integers(0, 500, 1500)]  # most rows have copies
OBJECTIVES = {name: plain.options_of(name) for name in plain.FORMULAS} | {
    "sampled clients": {"clients": 300, "standardize": True},
    "custom": {"objective": Roots(), "scores": X[:, 0]},
    "sum": {"objective": Roots() + 0.01 * mpisub.builtin("facility-location")},
}


def assert_same(result, alone):
    assert (result.indices, result.gains) == (alone.indices, alone.gains)
    assert result.labels == alone.labels


@pytest.mark.parametrize("name", OBJECTIVES)
def test_same_answer_as_one_process(comm, each_alone, name):
    runs = [OBJECTIVES[name] | method for method in ({"thresholds": 2}, {"algorithm": "greedy"})]
    for options, alone in zip(runs, each_alone(X, 6, runs), strict=True):
        assert_same(mpisub.select(X if comm.rank == 0 else None, 6, **options), alone)


def own(comm, count):
    """Uneven shares, of which rank 1's is empty."""
    edges = [*[0, count // 3, count // 3][: comm.size], count]
    return slice(edges[comm.rank], edges[comm.rank + 1])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {"standardize": True}),
        (sparse.csr_array(X), {"objective": "saturated-coverage", "cap": "1%"}),
        (pd.DataFrame(X, index=[f"r{i}" for i in range(1500)]), {}),
        ([{f"w{j}" for j in np.flatnonzero(row > 0.7)} | {i // 9} for i, row in enumerate(X)], {}),
    ],
)
def test_rows_that_are_already_spread(comm, data, options):
    mine, scores = own(comm, 1500), X[:, 1]
    result = mpisub.select(data[mine], 6, distributed=True, scores=scores[mine], **options)
    assert_same(result, mpisub.select(data, 6, comm=MPI.COMM_SELF, scores=scores, **options))


def test_spread_rows_must_agree(comm):
    if comm.size > 1:
        with pytest.raises(mpisub.InputError, match="rank 1 has 4 dense columns"):
            mpisub.select(np.ones((5, 3 + comm.rank)), 2, distributed=True)
    x = np.ones((5, 3))
    x[2, 1] = np.inf if comm.rank == comm.size - 1 else 1
    with pytest.raises(mpisub.InputError, match=f"row {5 * comm.size - 3}, column 1"):
        mpisub.select(x, 2, distributed=True)


def test_sub_communicators_work_side_by_side(comm):
    colour = comm.rank % 2
    half = comm.Split(colour)
    result = mpisub.select(X[colour::2], 5, comm=half)
    assert result.ranks == half.size
    assert_same(result, mpisub.select(X[colour::2], 5, comm=MPI.COMM_SELF))
    half.Free()


@pytest.mark.parametrize("objective", ["facility-location", "k-center"])
def test_a_table_of_distances(comm, each_alone, folder, objective):
    points = np.random.default_rng(0).random((60, 2))
    square = np.linalg.norm(points[:, None] - points, axis=2).round(1)
    table = np.where(square < 0.5, square, np.inf)[:25]
    plain_run = {"objective": objective, "metric": "distances"}
    runs = [
        plain_run | {"certify": True},
        plain_run | {"initial": [2], "weights": np.arange(60) % 3},
    ]
    for options, alone in zip(runs, each_alone(table, 4, runs), strict=True):
        outputs = {"audit": folder / "audit.csv", "report": folder / "report.html"}
        result = mpisub.select(table, 4, **options, **outputs)
        assert_same(result, alone)
        for name in "counts", "mean_distance", "radius", "distance_lower_bound", "advice":
            assert getattr(result, name) == getattr(alone, name)
    names = [f"p{at}" for at in range(60)]
    frame, mine = pd.DataFrame(square, names, names), own(comm, 60)
    plain_run |= {"row_weights": np.arange(60) % 4, "groups": np.arange(60) % 2}
    plain_run |= {"within_groups": True}
    result = mpisub.select(frame[names[::-1]][mine], 4, distributed=True, **plain_run, **outputs)
    assert_same(result, each_alone(frame, 4, [plain_run])[0])


def test_the_weights_of_a_target(comm, each_alone):
    weighed = {"target": X[:90] + 0.1, "row_weights": np.arange(90) % 7}
    runs = [weighed, weighed | {"neighbours": 8}]
    for options, alone in zip(runs, each_alone(X[:200], 5, runs), strict=True):
        others = options | {"target": None, "row_weights": None}
        result = mpisub.select(X[:200], 5, **(others if comm.rank else options))
        assert_same(result, alone)
        assert sum(result.counts) == sum(weighed["row_weights"])
