import pytest
from mpi4py import MPI
from sparse_greedy import LIMITS, case

import mpisub

pytestmark = [pytest.mark.mpi, pytest.mark.many_ranks, pytest.mark.timeout(120)]


@pytest.mark.parametrize("finish", ["greedy", "swap"])
@pytest.mark.parametrize("limit", LIMITS)
def test_same_result_as_one_process(limit, finish):
    x, options = case(1, limit, "coverage" if LIMITS.index(limit) % 2 else "precomputed", 200)
    options |= {"algorithm": "graph-greedy", "finish": finish}
    alone, spread = mpisub.select(x, comm=MPI.COMM_SELF, **options), mpisub.select(x, **options)
    for name in "indices", "gains", "upper_bound", "supersteps":
        assert getattr(spread, name) == getattr(alone, name), name
