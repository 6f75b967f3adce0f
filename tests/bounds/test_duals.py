"""Each dual holds for every set at any point, and tuning brings it to the linear relaxation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from mpisub.bounds.spread_dual import ClientCosts, cost_lower_bounds
from mpisub.bounds.table import dual_for
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Directory
from mpisub.constraints.constraint import Constraint
from mpisub.core.rows import Rows
from mpisub.objectives.columnwise import Columnwise

N, WIDTH, K, CAP = 10, 14, 3, 0.8
#: Each column's state when nothing is picked, and its value given the picks' entries.
FORMULAS = {
    "coverage": (np.uint8(1), lambda x: x.any(axis=0)),
    "probabilistic": (1.0, lambda x: 1 - np.prod(1 - x, axis=0)),
    "saturated": (CAP, lambda x: np.minimum(x.sum(axis=0), CAP)),
    "maximum": (0.0, lambda x: x.max(axis=0)),
    "sqrt": (0.0, lambda x: np.sqrt(x.sum(axis=0))),
    "log": (0.0, lambda x: np.log1p(x.sum(axis=0))),
    "sigmoid": (0.0, lambda x: x.sum(axis=0) / (1 + x.sum(axis=0))),
}
SETS = [list(picks) for picks in combinations(range(N), K)]


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("formula", FORMULAS)
def test_prices_bound_every_set_and_tuning_tightens_them(formula, is_sparse):
    random, (empty, of_columns) = np.random.default_rng(0), FORMULAS[formula]
    x, weights = random.random((N, WIDTH)) * (random.random((N, WIDTH)) < 0.3), random.random(WIDTH)
    rows = Rows.dense(np.arange(N), x)
    rows = rows.sparse() if is_sparse else rows
    values = np.array([of_columns(x[picks]) @ weights for picks in SETS])
    dual = dual_for(Columnwise(formula, np.full(WIDTH, empty), weights), rows.take(SETS[0]))
    bound, tuned = dual.tune(dual.start, rows, Constraint(K), values[0])
    for point in (dual.start, tuned):
        totals = dual.prices(point, rows, rows.positions)[SETS].sum(axis=1)
        assert np.all(values <= dual.constant(point) + totals + 1e-12)
    assert bound == pytest.approx(dual.constant(tuned) + totals.max())
    assert bound < dual.bound(dual.start, rows, Constraint(K))[0]


def relaxation(distances, weights, scores, costs, budget):
    """Solve the LP of k-median. Its variables are the candidates, and then the assignments."""
    n, clients = distances.shape
    is_open = np.hstack([-np.repeat(np.eye(n), clients, axis=0), np.eye(n * clients)])
    is_served = np.hstack([np.zeros((clients, n)), np.tile(np.eye(clients), n)])
    return linprog(
        np.append(-scores, distances * weights),
        np.vstack([is_open, np.append(costs, np.zeros(n * clients))]),
        np.append(np.zeros(n * clients), budget),
        is_served,
        np.ones(clients),
        bounds=(0, 1),
    ).fun


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_on_lists_reaches_the_linear_relaxation(seed):
    random = np.random.default_rng(seed)
    distances = random.uniform(1, 10, (N, WIDTH)).astype((np.float32, np.float64)[seed % 2])
    weights, floors = random.uniform(0.5, 3, WIDTH), random.uniform(6, 11, WIDTH)
    scores = random.random(N) * (seed % 4 > 1)
    costs, constraint = np.ones(N), Constraint(K)
    if seed > 3:
        costs = random.uniform(0.5, 1, N)
        constraint = Constraint(N, budget=K, k_binds=False, most_bought=2 * K)
    rows = Rows.dense(np.arange(N), distances * (distances < floors)).sparse()
    rows, distances = replace(rows, scores=scores, costs=costs), np.minimum(distances, floors)
    nearest, second = np.sort(distances[:K], axis=0)[:2]
    comm, clients = Communicator.single(), ClientCosts(weights, floors, nearest, second)
    halo = Directory(comm, np.arange(WIDTH), WIDTH)
    gross, net = cost_lower_bounds(comm, rows, halo, clients, scores[:K].sum(), constraint)
    least = relaxation(distances, weights, scores, costs, K)
    assert 0.995 * least <= net <= least
    assert net <= gross <= relaxation(distances, weights, 0 * scores, costs, K)
