import pytest
from public_cases import CASES, case_id
from support import public

import mpisub

pytestmark = [pytest.mark.mpi, pytest.mark.public, pytest.mark.timeout(120)]


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_greedy_gives_the_known_picks(comm, case):
    result = mpisub.select(public(case.name), case.k, algorithm="greedy", **case.options)
    assert (result.n, result.ranks) == (case.rows, comm.size)
    if case.distance:
        assert result.mean_squared_distance == pytest.approx(case.distance, rel=case.tolerance)
    else:
        assert result.value == pytest.approx(case.value, rel=case.tolerance)
    picks = result.labels if case.first and isinstance(case.first[0], str) else result.indices
    assert tuple(picks[: len(case.first)]) == case.first
    assert result.rounds <= 20
