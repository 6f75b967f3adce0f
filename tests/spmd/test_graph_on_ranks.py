import pytest
from graphs import check_halo, check_scan, check_transpose

from mpisub.cluster.communicator import connect
from mpisub.graph import placement

pytestmark = [pytest.mark.mpi, pytest.mark.many_ranks, pytest.mark.timeout(120)]


@pytest.mark.parametrize("check", [check_transpose, check_halo, check_scan])
def test_against_one_process(comm, check, monkeypatch):
    monkeypatch.setattr(placement, "_EDGES_IN_MESSAGE", 500)
    with connect(comm) as communicator:
        check(communicator)
