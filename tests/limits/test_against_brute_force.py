"""The picks keep each limit, the guarantee holds, and no subset beats a bound."""

import numpy as np
import plain
import pytest
from limit_cases import LIMITS, case

import mpisub

FORMULAS = [
    "coverage",
    "saturated-coverage 30%",
    "feature-based sqrt",
    "facility-location precomputed",
    "facility-location cosine",
    "log-det cosine",
]
FINISHES = ("none", "greedy", "swap")


def select(instance, **more):
    return mpisub.select(instance.x, **instance.options | more)


def check_packing(instance, finish):
    result, best = select(instance, finish=finish), instance.optimum()
    certified = select(instance, finish=finish, certify=True)
    assert instance.allows(result.indices)
    assert len(set(result.indices)) == len(result.indices)
    assert result.value == pytest.approx(instance.f(result.indices), abs=1e-9)
    assert result.cost == pytest.approx(instance.options["costs"][result.indices].sum())
    assert result.cost <= instance.options.get("budget", result.cost)
    assert result.value >= (result.guarantee or 0) * best - 1e-9
    assert result.upper_bound >= certified.upper_bound >= best - 1e-9
    return result


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_quotas_and_budgets(formula, limit):
    for seed in range(6):
        result = check_packing(case(seed, formula, limit), FINISHES[seed % 3])
        assert result.guarantee == 0.5 or limit in ("budget and k", "all three")


@pytest.mark.parametrize("limit", ["quota", "all three"])
@pytest.mark.parametrize("formula", [*FORMULAS[:4], "log-det cosine"])
def test_within_groups(formula, limit):
    for seed in range(4):
        result = check_packing(case(seed, formula, limit, within=True), FINISHES[seed % 3])
        assert result.guarantee == pytest.approx(0.63212, abs=1e-5) or limit != "quota"


@pytest.mark.parametrize("formula", [*FORMULAS, "probabilistic-coverage", "feature-based log"])
def test_covers(formula):
    for seed in range(12):
        instance = case(seed, formula, "cover", n=8, within=seed > 9 and "cosine" not in formula)
        share = (1, 0.9, 0.5)[seed % 3]
        target = share * instance.f([*instance.subsets()][-1])
        cover = f"{share:.0%}" if seed % 5 else target
        result = select(instance, cover=cover, finish=FINISHES[seed // 4], certify=seed % 2 == 0)
        least = instance.cheapest(target)
        assert instance.f(result.indices) == pytest.approx(result.value, abs=1e-9)
        assert result.value >= target - 1e-9
        assert result.cost_lower_bound <= least + 1e-9 <= result.cost + 2e-9
        assert result.cost * (result.guarantee or 0) <= least + 1e-9
        assert result.upper_bound is None


def test_greedy_by_cost_alone_would_miss_the_one_large_row():
    sets = [{0, 1}, set(range(2, 102))]
    result = mpisub.select(sets, costs=[1, 100], budget=100, finish="none")
    assert (result.indices, result.value, result.algorithm) == ([1], 100, "greedy")


def test_under_quotas_the_picks_are_plain_greedys():
    x = np.random.default_rng(0).random((60, 20))
    f, groups, picks = plain.feature_based(x), [row % 4 for row in range(60)], []
    for _ in range(12):
        room = [g for g in range(4) if sum(groups[row] == g for row in picks) < 3]
        rows = [row for row in range(60) if groups[row] in room and row not in picks]
        picks.append(max(rows, key=lambda row: f([*picks, row])))
    assert mpisub.select(x, 12, groups=groups, objective="feature-based").indices == picks
