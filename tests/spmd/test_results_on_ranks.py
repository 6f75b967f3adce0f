"""What follows the solver is made where the rows are, and is the same on any number of ranks."""

import json
import re

import numpy as np
import pytest
from mpi4py import MPI
from point_clouds import blobs
from scipy import sparse

import mpisub
from mpisub.cli import commands
from mpisub.cluster.communicator import Communicator
from mpisub.evaluators import location
from mpisub.run import solve
from mpisub.solvers.lists import order, quality

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(200)]

RANDOM = np.random.default_rng(0)
X, SIDE = blobs(1500, 6), RANDOM.random(1500)
GROUPS = (SIDE**2 * 5).astype(int)
SIMILAR = sparse.random(300, 300, 0.02, "csr", random_state=0)
SIMILAR.data = np.ceil(3 * SIMILAR.data)
MIXED = mpisub.builtin("facility-location") + 0.5 * mpisub.builtin("log-det")
CASES = {
    "weights": (X, 400, {"row_weights": SIDE, "scores": SIDE, "costs": SIDE, "initial": [3, 9]}),
    "groups": (X, 400, {"groups": GROUPS, "within_groups": True, "metric": "cosine"}),
    "target": (X, 400, {"target": X[::2] + 0.1, "initial": [5]}),
    "exact target": (X[:200], 5, {"target": X[200:400], "neighbours": "all"}),
    "tiny target": (X, 2, {"target": X[:2] + 0.1, "neighbours": 8}),
    "sum": (X[:200], 12, {"objective": MIXED, "groups": GROUPS[:200], "within_groups": True}),
    "precomputed": (SIMILAR, 40, {"metric": "precomputed", "algorithm": "graph-greedy"}),
}
SAME = "indices gains counts value mean_distance upper_bound cost group_counts".split()  # noqa: SIM905


@pytest.fixture
def few_picks_are_many(monkeypatch):
    monkeypatch.setattr(location, "MOST_PICKS_EXACT", 100)
    monkeypatch.setattr(location, "_FIRST_PICKS", 30)


@pytest.mark.parametrize("name", CASES)
def test_same_result_and_assignments_as_one_process(comm, folder, few_picks_are_many, name):
    data, k, options = CASES[name]
    result, alone = mpisub.select(data, k, assignments=folder / "all.npy", **options), None
    if comm.rank == 0:
        alone = mpisub.select(data, k, assignments=folder / "1.npy", comm=MPI.COMM_SELF, **options)
        assert np.array_equal(np.load(folder / "all.npy"), np.load(folder / "1.npy"))
    alone = comm.bcast(alone)
    for key in SAME:
        assert getattr(result, key) == getattr(alone, key), key


@pytest.mark.parametrize(
    "options",
    [
        {"target": X[::3], "groups": GROUPS},
        {"costs": SIDE, "budget": 5.0, "initial": [1]},
        {"objective": "k-center"},
        {"objective": "log-det"},
    ],
)
def test_same_scores_and_curves_as_one_process(comm, folder, options):
    picks = np.argsort(SIDE)[60:20:-1]
    result = mpisub.evaluate(X, picks, report=folder / "all.html", **options)
    assert result.indices == picks.tolist()
    if comm.rank == 0:
        alone = mpisub.evaluate(X, picks, report=folder / "1.html", comm=MPI.COMM_SELF, **options)
        assert (result.gains, result.counts) == (alone.gains, alone.counts)
        ours, theirs = (
            re.findall(r' d="[^"]*"', (folder / name).read_text())
            for name in ("all.html", "1.html")
        )
        assert ours and ours == theirs


def test_in_the_command_only_rank_0_has_the_picks(comm, folder, few_picks_are_many, monkeypatch):
    results, shared = [], []
    select, allgather_rows = solve.select, Communicator.allgather_rows

    def counted(self, rows):
        shared.append(rows := allgather_rows(self, rows))
        return rows

    monkeypatch.setattr(order, "_ORDERED_ALONE", 100)  # as `few_picks_are_many` scales the rest
    monkeypatch.setattr(quality, "_CLIENTS_FOR_DISTANCE", (100, 200))
    monkeypatch.setattr(solve, "select", lambda *run: results.append(select(*run)) or results[0])
    monkeypatch.setattr(Communicator, "allgather_rows", counted)
    if comm.rank == 0:
        np.save(folder / "x.npy", X)
    comm.barrier()
    files = {"out": "r.json", "subset": "s.npy", "assignments": "a.npy", "report": "r.html"}
    commands.select(str(folder / "x.npy"), k=600, **{x: str(folder / files[x]) for x in files})
    [result] = results
    for entries in result.indices, result.gains, result.counts:
        assert len(entries) == (0 if comm.rank else 600)
    picks = json.loads((folder / "r.json").read_text())["indices"]
    assert all(len(rows) <= 300 or len(rows) == len(X) for rows in shared)  # the report draws all
    assert np.array_equal(np.load(folder / "s.npy"), X[picks])
    assert set(np.load(folder / "a.npy")) == set(picks)
