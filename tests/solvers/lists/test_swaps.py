"""Each swap on lists against the formula."""

import numpy as np
import pytest

from mpisub.constraints.constraint import Constraint
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph, edges_to
from mpisub.solvers.lists import instance, swap_kernels
from mpisub.solvers.lists.lists import Lists


@pytest.mark.parametrize("seed", range(6))
def test_each_swap_is_the_best_for_its_candidate_and_lowers_the_cost(seed, monkeypatch):
    random, n = np.random.default_rng(seed), 60
    table = np.where(random.random((n, n)) < 0.2, random.integers(0, 900, (n, n)), np.inf)
    floors, weights = random.uniform(900, 1200, n), random.uniform(0.5, 2, n)
    clients, candidates = np.nonzero(table < np.inf)
    starts = np.searchsorted(clients, np.arange(n + 1))
    graph = Graph(np.arange(n), starts, edges_to(candidates, table[clients, candidates]))
    everyone = Rows.dense(np.arange(n), np.zeros((n, 1))).without_entries(np.arange(n))

    def cost(picks):
        return weights @ np.minimum(table[:, picks].min(axis=1), floors)

    def checked(*arguments):
        """Try one candidate at a time. Four picks are few enough for each to be considered."""
        picks = arguments[9]
        for row in arguments[-1][:, None]:
            swapped = [np.where(picks == out, row, picks) for out in picks if row not in picks]
            least = min(map(cost, [picks, *swapped]))
            made.append(sweep(*arguments[:-1], row))
            arguments[-5][:] = arguments[-4] - 4  # so that no pick has been passed over
            assert cost(picks) == pytest.approx(least, rel=1e-12)

    sweep, made = swap_kernels.sweep, []
    monkeypatch.setattr(swap_kernels, "sweep", checked)
    instance.Instance(Lists(graph, floors, weights), everyone).swept(np.arange(4), Constraint(4))
    assert len(made) == n and sum(made) > 1
