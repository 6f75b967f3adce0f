import os
import sys
import time
from pathlib import Path

import pytest

import mpisub
from mpisub.index import ivf


@pytest.fixture(scope="session")
def comm():
    from mpi4py import MPI

    # Under a launcher that does not match the library, every test would pass, alone.
    assert MPI.COMM_WORLD.size == int(os.environ["MPISUB_TEST_RANKS"])
    return MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def few_points_are_many(monkeypatch):
    """Or every index of these small inputs would be copied to all ranks, and none spread."""
    monkeypatch.setattr(ivf, "_MOST_COPIED", 90)


@pytest.fixture
def each_alone(comm):
    """Select in a single process with each set of options. The ranks share the runs out."""
    from mpi4py import MPI

    def results(data, k, runs):
        mine = runs[comm.rank :: comm.size]
        found = comm.allgather([mpisub.select(data, k, comm=MPI.COMM_SELF, **run) for run in mine])
        return [found[at % comm.size][at // comm.size] for at in range(len(runs))]

    return results


@pytest.fixture
def folder(comm, request):
    """A folder that all ranks see."""
    path = Path(os.environ["MPISUB_TEST_FOLDER"], "".join(filter(str.isalnum, request.node.name)))
    path.mkdir(exist_ok=True)
    return path


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure on one rank would leave the others waiting, so it ends the job."""
    report = yield
    if report.failed:
        from mpi4py import MPI

        print(item.nodeid, report.longreprtext, file=sys.__stderr__, flush=True)
        time.sleep(0.5)
        MPI.COMM_WORLD.Abort(1)
    return report
