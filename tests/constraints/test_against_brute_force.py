"""The picks keep each limit, the guarantee holds, and no subset beats a bound."""

import os
import zlib

import numpy as np
import plain
import pytest
from limit_cases import LIMITS, case

import mpisub

FORMULAS = [
    "coverage",
    "saturated-coverage 30%",
    "facility-location precomputed",
    "facility-location euclidean",
    "facility-location tanimoto",
    "log-det cosine",
    "graph-cut cosine",
    "sum",
    "target",
]
THOROUGHNESS = int(os.environ.get("MPISUB_TEST_THOROUGHNESS", 1))
_EVEN = ("saturated", "probabilistic", "feature")
FINISHES = ("none", "greedy", "swap")


def seeds_for(*names, count):
    """Odd seeds need kernels of their own, so the formulas that are alike leave them to one."""
    first, step = zlib.crc32(repr(names).encode()) % 1000, 2 if names[0].startswith(_EVEN) else 1
    return range(2 * first, 2 * first + step * count * THOROUGHNESS, step)


def select(instance, **more):
    return mpisub.select(instance.x, **instance.options | more)


def check_packing(instance, finish):
    result, best = select(instance, finish=finish), instance.optimum()
    certified = mpisub.evaluate(instance.x, result, certify=True, **instance.options)
    assert certified.value == pytest.approx(result.value, abs=1e-9)
    assert certified.broken_limits is None
    assert instance.allows(result.indices)
    assert len(set(result.indices)) == len(result.indices)
    assert result.value == pytest.approx(instance.f(result.indices), abs=1e-9)
    assert result.cost == pytest.approx(instance.options["costs"][result.indices].sum())
    assert result.cost <= instance.options.get("budget", result.cost)
    assert result.value >= (result.guarantee or 0) * best - 1e-9
    assert min(result.upper_bound, certified.upper_bound) >= best - 1e-9
    return result


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_quotas_and_budgets(formula, limit):
    for seed in seeds_for(formula, limit, count=3):
        result = check_packing(case(seed, formula, limit), FINISHES[seed % 3])
        assert result.guarantee == 0.5 or limit in ("budget and k", "all three")


@pytest.mark.parametrize("limit", ["quota", "all three"])
@pytest.mark.parametrize("formula", FORMULAS[:-1])
def test_within_groups(formula, limit):
    for seed in seeds_for(formula, limit, count=3):
        result = check_packing(case(seed, formula, limit, within=True), FINISHES[seed % 3])
        assert result.guarantee == pytest.approx(0.63212, abs=1e-5) or limit != "quota"


@pytest.mark.parametrize("formula", [*FORMULAS, "probabilistic-coverage", "feature-based sqrt"])
def test_covers(formula):
    for turn, seed in enumerate(seeds_for(formula, count=18 if formula == "coverage" else 6)):
        instance = case(seed, formula, "cover", n=8, within=turn % 6 == 5 and formula != "target")
        share = (1, 0.9, 0.5)[turn % 3]
        target = share * instance.f([*instance.subsets()][-1])
        cover = f"{share:.0%}" if seed % 5 else target
        result = select(instance, cover=cover, finish=FINISHES[turn // 2 % 3])
        least = instance.cheapest(target)
        assert instance.f(result.indices) == pytest.approx(result.value, abs=1e-9)
        assert result.value >= target - 1e-9
        assert result.cost_lower_bound <= least + 1e-9 <= result.cost + 2e-9
        assert result.cost * (result.guarantee or 0) <= least + 1e-9
        assert result.upper_bound is None


@pytest.mark.parametrize("within", [False, True])
@pytest.mark.parametrize("limit", LIMITS)
def test_quotas_and_budgets_on_lists(limit, within):
    for seed in seeds_for("lists", limit, count=2):
        instance = case(seed, "facility-location euclidean", limit, within=within)
        instance.options["neighbours"] = 3
        check_packing(instance, FINISHES[seed % 3])


def test_covers_on_lists():
    for seed in seeds_for("lists", count=6):
        instance = case(seed, "facility-location euclidean", "cover", n=8, within=seed % 6 == 5)
        share = (1, 0.9, 0.5)[seed % 3]
        target = share * instance.f([*instance.subsets()][-1])
        result = select(instance, cover=f"{share:.0%}" if seed % 5 else target, neighbours=3)
        assert instance.f(result.indices) == pytest.approx(result.value, abs=1e-9)
        assert result.value >= target - 1e-9
        assert result.cost_lower_bound <= instance.cheapest(target) + 1e-9 <= result.cost + 2e-9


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
