import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

import mpisub

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(200)]
GRAPH = sparse.random(2000, 2000, 0.002, "csr", random_state=0)
SIDE = np.random.default_rng(0).random(2000)


@pytest.mark.parametrize(
    "options",
    [
        {"k": 12, "weighted": True, "certify": True},
        {"budget": 5, "costs": 0.2 + SIDE, "diffusion": "lt", "initial": [3]},
    ],
)
def test_one_answer_on_any_ranks(comm, options):
    graph = GRAPH / 2 if "weighted" in options else GRAPH > 0
    result = mpisub.select(graph, objective="influence", **options)
    if comm.rank == 0:
        alone = mpisub.select(graph, objective="influence", comm=MPI.COMM_SELF, **options)
        assert (result.indices, result.gains) == (alone.indices, alone.gains)
        assert result.upper_bound == pytest.approx(alone.upper_bound, rel=1e-9)
