from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from mpisub.bounds.fractions import best_fractions
from mpisub.cluster.communicator import Communicator
from mpisub.constraints.constraint import Constraint
from mpisub.core.rows import Rows
from mpisub.core.sums import NoOthers

N, CAPS = 60, np.array([0, 2, 5, 40])
LIMITS = {
    "k": Constraint(9),
    "caps": Constraint(N, caps=CAPS, k_binds=False),
    "k and caps": Constraint(9, caps=CAPS),
    "budget": Constraint(N, budget=4.0, k_binds=False, most_bought=N),
    "all three": Constraint(9, caps=CAPS, budget=4.0, most_bought=N),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", LIMITS)
def test_the_fractions_solve_the_linear_program(name, seed):
    random, limit = np.random.default_rng(seed), LIMITS[name]
    values = random.integers(0, 5, N) * 1.0 if seed % 2 else random.random(N)  # with ties, or none
    costs, groups = random.uniform(0.2, 1, N), random.integers(0, 4, N)
    rows = replace(Rows.dense(np.arange(N), np.empty((N, 0))), costs=costs, groups=groups)
    uses, rooms = [np.ones(N)], [limit.k]
    if limit.caps is not None:
        uses, rooms = [*uses, *(groups == np.arange(4)[:, None])], [*rooms, *CAPS]
    if limit.budget is not None:
        uses, rooms = [*uses, costs], [*rooms, limit.budget]
    at, fractions = best_fractions(values, rows, limit, NoOthers())
    assert np.all(np.array(uses)[:, at] @ fractions <= np.array(rooms) + 1e-6)
    best = -linprog(-values, uses, rooms, bounds=(0, 1)).fun
    assert values[at] @ fractions == pytest.approx(best, rel=1e-4)
    by_reductions = best_fractions(values, rows, limit, Communicator.single())
    assert np.array_equal(by_reductions, (at, fractions))
