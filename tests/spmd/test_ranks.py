"""The answer depends on the seed, never on the ranks. Every rank runs every test."""

from collections import Counter

import h5py
import numpy as np
import plain
import pytest
from mpi4py import MPI

import mpisub
from mpisub.errors import RankError

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

CASES = {
    "skewed": (plain.skewed_matrix(1, 6000, 200), 8),
    "more ranks than rows": (np.eye(2), 1),
    "k = 1": (plain.skewed_matrix(2, 900, 30), 1),
    "k above n": (plain.skewed_matrix(5, 9, 60), 20),
    "empty rows": (plain.skewed_matrix(3, 2000, 50) * (np.arange(2000)[:, None] % 97 == 0), 4),
    "identical rows": (np.ones((1500, 6)), 3),
    "all gains zero": (np.zeros((700, 5)), 3),
}
METHODS = [
    {},
    {"algorithm": "threshold", "thresholds": 2},
    {"finish": "none"},
    {"thresholds": 3, "finish": "none", "seed": 5},
    {"algorithm": "dense"},
    {"algorithm": "sparse"},
    {"algorithm": "greedy", "finish": "swap", "initial": [1]},
]


def saved(comm, folder, x, sparse):
    path = folder / "x.h5"
    if comm.rank == 0:
        with h5py.File(path, "w") as file:
            if sparse:
                rows, columns = np.nonzero(x)
                file["X/indptr"] = np.searchsorted(rows, np.arange(len(x) + 1))
                file["X/indices"], file["X/data"] = columns, x[rows, columns]
                file["X"].attrs["shape"] = x.shape
            else:
                file["X"] = x
    comm.barrier()
    return path


@pytest.mark.many_ranks
@pytest.mark.parametrize(("objective", "sparse"), [("coverage", True), ("feature-based", False)])
@pytest.mark.parametrize("case", CASES)
def test_same_answer_as_one_process(comm, folder, each_alone, case, objective, sparse):
    x, k = CASES[case]
    path = saved(comm, folder, x, sparse)
    runs = [{"objective": objective} | method for method in METHODS]
    for method, alone in zip(runs, each_alone(x, k, runs), strict=True):
        for load in ("scatter", "parallel"):
            result = mpisub.select(path, k, load=load, **method)
            assert result.ranks == comm.size
            assert (result.indices, result.gains) == (alone.indices, alone.gains)
            assert (result.rounds, result.sent_to_central) == (alone.rounds, alone.sent_to_central)
        assert bool(alone.indices) == bool(x.any()) or "initial" in method


class Watched:
    """A communicator that records the calls made on it."""

    def __init__(self, comm):
        self.comm, self.calls = comm, []

    def __getattr__(self, name):
        def call(*arguments, **options):
            self.calls.append((name, arguments))
            return getattr(self.comm, name)(*arguments, **options)

        return call


@pytest.mark.parametrize("t", [1, 2, 5])
@pytest.mark.parametrize("options", [{}, {"opt": 190}, {"finish": "none"}])
def test_2t_rounds_at_the_communicator(comm, t, options):
    watched = Watched(comm)
    x, k = CASES["skewed"]
    result = mpisub.select(x, k, objective="coverage", thresholds=t, comm=watched, **options)
    names = [name for name, _ in watched.calls]
    assert Counter(names)["Barrier"] == result.rounds
    # The default stops once its picks are greedy's.
    assert result.rounds == 2 * t if options else 2 <= result.rounds <= 2 * t
    # Survivors move only in every other round, and never after the last.
    between = " ".join(names).split("Barrier")
    assert not any("Gatherv" in calls for calls in between[1::2])
    assert "Gatherv" not in between[-1]
    assert comm.size == 1 or "Scatterv" in between[0]


def test_every_exchange_splits_at_the_message_limit(comm, monkeypatch):
    x, k = CASES["skewed"]
    options = {"objective": "saturated-coverage", "cap": "1%", "thresholds": 2, "finish": "none"}
    options["weights"] = np.arange(200.0)
    whole = mpisub.select(x, k, **options)
    monkeypatch.setenv("MPISUB_MESSAGE_BYTES", "1500")
    watched = Watched(comm)
    assert mpisub.select(x, k, comm=watched, **options).gains == whole.gains
    sizes = {name: [] for name in ("Gatherv", "Allgatherv", "Scatterv", "Iallreduce", "Ibcast")}
    for name, arguments in watched.calls:
        if name in sizes:
            buffers = [a[0] if isinstance(a, list) else a for a in arguments[:2]]
            buffers = [buffer for buffer in buffers if isinstance(buffer, np.ndarray)]
            sizes[name].append(max(buffer.nbytes for buffer in buffers))
    if comm.rank == 0 and comm.size > 1:
        assert all(1490 < max(found) <= 1500 for found in sizes.values())


def test_bad_input_on_one_rank_is_raised_on_all(comm, folder):
    x = np.ones((60, 3))
    x[59, 2] = np.nan
    with pytest.raises(mpisub.InputError, match="row 59, column 2"):
        mpisub.select(saved(comm, folder, x, False), 2, objective="coverage", load="parallel")
    assert mpisub.select([{1}, {2, 3}], 1).indices == [1]


def test_the_checksum_catches_a_rank_that_disagrees(comm):
    if comm.size == 1:
        pytest.skip("needs a second rank")
    x, k = CASES["skewed"]
    with pytest.raises(RankError, match="rank 1 disagrees"):
        mpisub.select(x, k, objective="coverage", opt=900 if comm.rank == 1 else 20)


def test_randgreedi_and_the_certificate(comm):
    x, k = CASES["skewed"]
    options = {"objective": "feature-based", "certify": True}
    result = mpisub.select(x, k, algorithm="randgreedi", **options)
    greedy = mpisub.select(x, k, algorithm="greedy", comm=MPI.COMM_SELF, **options)
    assert (result.rounds, result.sent_to_central) == (2, k * comm.size)
    assert result.value == pytest.approx(plain.feature_based(x)(result.indices))
    assert 0.98 * greedy.value <= result.value <= greedy.upper_bound
    assert greedy.value <= result.upper_bound <= 1.01 * greedy.upper_bound
