"""Swaps in supersteps against the formula."""

from dataclasses import replace

import numpy as np
import pytest

from mpisub.cluster.communicator import Communicator
from mpisub.constraints.constraint import Constraint
from mpisub.core.rows import Rows
from mpisub.graph.graph import edges_to
from mpisub.graph.halo import Halo
from mpisub.problem.problem import Work
from mpisub.solvers.graph_greedy import swaps
from mpisub.solvers.graph_greedy.instance import Instance

N, K = 120, 16


@pytest.mark.parametrize("limit", ["k", "quota", "budget"])
@pytest.mark.parametrize("seed", range(5))
def test_each_superstep_gains_at_least_what_it_claims(seed, limit, monkeypatch):
    random, comm = np.random.default_rng(seed), Communicator.single()
    table = np.where(random.random((N, N)) < 0.06, 10.0 * random.integers(0, 90, (N, N)), np.inf)
    floors, weights = 1.0 * random.integers(900, 1200, N), random.uniform(0.5, 2, N)
    sides = {"scores": 200 * random.random(N), "costs": random.uniform(1, 3, N)}
    rows = replace(Rows.dense(np.arange(N), np.zeros((N, 1))), groups=np.arange(N) % 4, **sides)
    candidates, clients = np.nonzero(table < np.inf)
    edges = edges_to(clients, table[candidates, clients])
    starts = np.searchsorted(candidates, np.arange(N + 1))
    instance = Instance(
        comm, Work(), rows, starts, edges, None, Halo(comm, edges, N), N, floors, weights
    )
    constraint = Constraint(
        K,
        caps=np.array([4, 4, 6, 5]) if limit == "quota" else None,
        budget=rows.costs[:K].sum() if limit == "budget" else None,
    )

    def value(picks):
        return rows.scores[picks].sum() - weights @ np.minimum(table[picks].min(axis=0), floors)

    def fits(picks):
        within_caps = (
            limit != "quota"
            or (np.bincount(rows.groups[picks], minlength=4) <= constraint.caps).all()
        )
        return within_caps and rows.costs[picks].sum() <= constraint.allowance

    def checked(search, active):
        before = np.flatnonzero(search.is_picked)
        losses = [value(before) - value(before[before != pick]) for pick in before]
        assert search.losses[before] == pytest.approx(losses)
        waiting, gained = superstep(search, active)
        after = np.flatnonzero(search.is_picked)
        assert len(after) == K and fits(after) and value(after) - value(before) >= gained - 1e-7
        made.append(len(np.setdiff1d(after, before)))
        return waiting, gained

    superstep, made = swaps.LocalSearch._superstep, []
    monkeypatch.setattr(swaps.LocalSearch, "_superstep", checked)
    monkeypatch.setattr(swaps, "_IDLE_SWEEP", 0)
    picks = np.flatnonzero(swaps.LocalSearch(instance, constraint, np.arange(N) < K).swap(50))
    assert max(made) > 1
    if limit != "budget":  # where far picks are told apart only by levels of cost
        others = np.setdiff1d(np.arange(N), picks)
        swapped = (np.where(picks == old, new, picks) for old in picks for new in others)
        assert max(map(value, filter(fits, swapped))) <= value(picks) + 0.1
