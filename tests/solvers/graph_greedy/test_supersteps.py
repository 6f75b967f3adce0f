"""Greedy in supersteps against sequential greedy, and its bounds against brute force."""

import math
from itertools import combinations

import numpy as np
import pytest
from point_clouds import blobs
from scipy import sparse
from sparse_greedy import LIMITS, case, sequential

import mpisub
from mpisub.run import plan
from mpisub.solvers.graph_greedy import greedy


@pytest.mark.parametrize("objective", ["coverage", "precomputed"])
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("seed", range(3))
def test_the_picks_are_sequential_greedys_in_its_order(seed, limit, objective):
    x, options = case(seed, limit, objective)
    result, caps = mpisub.select(x, algorithm="graph-greedy", **options), None
    if "groups" in options:
        caps = options["quota"]
        if caps == "equal":  # shared out as the other algorithm shares it
            counts = mpisub.select(x, algorithm="greedy", **options).group_counts
            caps = np.array([counts[str(group)] for group in options["groups"]])
    assert (result.indices, result.gains) == sequential(x, options, caps)
    assert result.supersteps > 0 and (result.rounds, result.sent_to_central) == (0, 0)


@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}, {"groups": np.arange(3000) % 7}])
def test_on_lists_the_picks_before_swaps_are_lazy_greedys(options):
    x, options = blobs(3000), options | {"k": 400, "neighbours": 25}
    spread = mpisub.select(x, algorithm="graph-greedy", finish="none", **options)
    lazy = mpisub.select(x, algorithm="greedy", **options)
    assert spread.indices == lazy.indices and spread.supersteps < 150


def test_a_chain_of_falling_gains_takes_few_supersteps_and_says_what_it_promises(monkeypatch):
    n = 3000
    x = sparse.diags_array([1.0, 1.0, 1.0], offsets=[0, 1, 2], shape=(n, n + 2)).tocsr()
    options = {"objective": "coverage", "weights": np.linspace(1, 0.9, n + 2)}
    hashed = mpisub.select(x, 700, algorithm="graph-greedy", **options)
    monkeypatch.setattr(greedy, "_PATIENCE", n)
    patient = mpisub.select(x, 700, algorithm="graph-greedy", **options)
    assert hashed.supersteps < 50 and patient.supersteps >= 700
    assert (hashed.guarantee, patient.guarantee) == (1 - math.exp(-0.8), 1 - 1 / math.e)
    assert hashed.gains == pytest.approx(mpisub.evaluate(x, hashed.indices, **options).gains)
    assert hashed.value > 0.97 * patient.value


@pytest.mark.parametrize("finish", ["greedy", "swap"])
@pytest.mark.parametrize("seed", range(20))
def test_bounds_and_guarantees_against_brute_force(seed, finish):
    random = np.random.default_rng(seed)
    table = random.random((10, 14)) * (random.random((10, 14)) < 0.3)
    costs, groups = random.uniform(0.1, 2, 10) ** 2, np.arange(10) % 2
    options, fits = [
        ({"k": 3}, lambda s: len(s) <= 3),
        ({"costs": costs, "budget": 3}, lambda s: costs[s].sum() <= 3),
        ({"groups": groups, "quota": 2}, lambda s: np.bincount(groups[s]).max() <= 2),
    ][seed % 3]
    subsets = (list(s) for size in range(1, 11) for s in combinations(range(10), size))
    best = max(table[s].max(axis=0).sum() for s in subsets if fits(s))
    result = mpisub.select(
        table, metric="precomputed", algorithm="graph-greedy", finish=finish, **options
    )
    assert fits(result.indices)
    assert result.value == pytest.approx(table[result.indices].max(axis=0).sum())
    assert result.guarantee * best <= result.value <= best + 1e-9 <= result.upper_bound + 2e-9


def test_one_row_worth_the_whole_budget_is_not_passed_over():
    sets = [[0], list(range(1, 50))]
    result = mpisub.select(sets, costs=[0.1, 10], budget=10, algorithm="graph-greedy")
    assert result.indices == [1]


@pytest.mark.parametrize("objective", ["coverage", "precomputed"])
@pytest.mark.parametrize("share", [60, 100])
def test_a_cover_reaches_its_value(share, objective):
    x, options = case(0, "budget", objective)
    del options["budget"]
    result = mpisub.select(x, cover=f"{share}%", algorithm="graph-greedy", **options)
    assert x[result.indices].max(axis=0).sum() >= share / 100 * x.max(axis=0).sum()
    best = mpisub.select(x, cover=f"{share}%", **options)
    assert result.cost_lower_bound <= best.cost and result.cost <= 1.1 * best.cost


def test_auto_takes_it_for_a_large_share_of_many_sparse_rows(monkeypatch):
    x, options = case(0, "k", "coverage", 1000)
    assert mpisub.select(x, **options).algorithm == "greedy"
    monkeypatch.setattr(plan, "_ENTRIES_WORTH_SPREADING", 1000)
    assert mpisub.select(x, **options).algorithm == "graph-greedy"
    assert mpisub.select(x, **options | {"k": 2}).algorithm == "threshold"


def test_other_objectives_are_refused():
    with pytest.raises(mpisub.InputError, match="not feature-based"):
        mpisub.select(np.ones((4, 2)), 2, objective="feature-based", algorithm="graph-greedy")
