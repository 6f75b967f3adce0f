import numpy as np
import pytest
from duplicates import cases, sequential, with_copies
from mpi4py import MPI

import mpisub
from mpisub.index import nearest
from mpisub.solvers.dedup import pool

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(200)]
CASES = cases(1200)


@pytest.mark.parametrize("name", CASES)
def test_every_pair_gives_the_sequential_answer(comm, name):
    x, options = CASES[name]
    assert mpisub.dedup(x, neighbours="all", **options).indices == sequential(x, **options)


@pytest.mark.parametrize("options", [{"similarity": 0.85}, {"k": 900}])
def test_a_search_that_misses_some_misses_the_same(comm, folder, monkeypatch, options):
    monkeypatch.setattr(pool, "_CELLS_PROBED", 2)
    monkeypatch.setattr(nearest, "_MOST_QUERIES_EXACT", 50)
    x, scores = with_copies(4000), np.random.default_rng(0).normal(size=4000)
    options = options | {"against": x[:30] + 0.1}
    mine = np.array_split(np.arange(4000), comm.size)[comm.rank]
    files = {
        "audit": folder / "all.jsonl",
        "report": folder / "all.html",
        "checkpoint": folder / "c",
    }
    result = mpisub.dedup(x[mine], scores=scores[mine], distributed=True, **files, **options)
    if comm.rank == 0:
        alone = mpisub.dedup(
            x, scores=scores, comm=MPI.COMM_SELF, audit=folder / "1.jsonl", **options
        )
        for key in "indices", "counts", "missed", "other_thresholds":
            assert getattr(result, key) == getattr(alone, key), key
        assert (folder / "all.jsonl").read_text() == (folder / "1.jsonl").read_text()


def test_fewer_rows_than_ranks(comm):
    assert mpisub.dedup([[1.0, 2.0]], similarity=0.9).indices == [0]
    assert mpisub.dedup([[1.0, 2.0]], k=1, against=[[1.0, 2.0]]).indices == []
