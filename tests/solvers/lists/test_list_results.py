"""What a run on lists reports, against the formulas."""

from itertools import combinations

import numpy as np
import plain
import pytest
from point_clouds import AWKWARD, awkward, blobs, distances, greedy_distance, mean_distance
from scipy import sparse

import mpisub
from mpisub.evaluators import location
from mpisub.solvers.lists.lists import Lists

RANDOM = np.random.default_rng(0)
WIDE = RANDOM.random((240, 300)) * (RANDOM.random((240, 300)) < 0.02)
WIDE[[3, 77]] = 0


def on_lists(result):
    return any(stage["name"] == "lists" for stage in result.stages)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "rbf"])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_gains_are_those_of_the_exact_objective(metric, is_sparse):
    x = WIDE if is_sparse else blobs(140).astype(np.float64)
    weights, scores = RANDOM.uniform(0.5, 2, x.shape[1]), RANDOM.random(len(x))
    options = {"metric": metric, "weights": weights, "scores": scores, "initial": [5, 9]}
    options |= {"gamma": 0.05} if metric == "rbf" else {}
    result = mpisub.select(sparse.csr_array(x) if is_sparse else x, 12, neighbours=30, **options)
    if metric == "rbf":
        table = np.exp(-0.05 * distances(x * np.sqrt(weights), range(len(x))))
    else:
        table = plain.similarity(x, weights, metric).clip(0)
    order = [5, 9, *result.indices]
    values = np.maximum.accumulate(table[order]).sum(axis=1) + np.cumsum(scores[order])
    assert on_lists(result) and len(set(order)) == 14
    assert result.gains == pytest.approx(np.diff(values)[1:], rel=1e-6)
    assert result.guarantee is None


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_counts_and_distance_follow_the_row_weights(metric):
    x, weights = blobs(1500), RANDOM.integers(0, 9, 1500) ** 3
    result = mpisub.select(x, "5%", metric=metric, row_weights=weights, neighbours=80)
    nearest = distances(x, result.indices, metric).argmin(axis=1)
    assert result.counts == np.bincount(nearest, weights, 75).tolist()
    assert result.mean_distance == pytest.approx(mean_distance(x, result.indices, metric, weights))
    blind = mpisub.select(x, "5%", metric=metric, neighbours=80).indices
    assert result.mean_distance < 0.95 * mean_distance(x, blind, metric, weights)


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_rows_are_served_as_well_as_by_greedy(kind):
    x = awkward(kind, 2500)
    result = mpisub.select(x, 125)
    assert on_lists(result)
    assert result.mean_distance == pytest.approx(mean_distance(x, result.indices))
    assert result.mean_distance <= 1.02 * greedy_distance(x, 125)


@pytest.mark.parametrize("finish", ["greedy", "swap"])
def test_a_shortlist_finds_small_far_clusters(finish):
    x = blobs(40_000, centres=10)
    x[:30] = 400 * np.eye(12)[np.arange(30) % 3] + x[:30] / 10
    result = mpisub.select(x, 13, finish=finish)
    assert result.sampled_clients < len(x)
    assert sorted(row % 3 for row in result.indices if row < 30) == [0, 1, 2]
    # Each blob has a variance of 12, and its best row is not far from its mean.
    assert result.mean_distance == pytest.approx(mean_distance(x, result.indices))
    assert result.mean_distance < 15


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, True),
        ({"neighbours": "all"}, False),
        ({"algorithm": "greedy"}, False),
        ({"finish": "none"}, False),
        ({"clients": 500}, False),
        ({"algorithm": "greedy", "neighbours": "auto"}, True),
    ],
)
def test_which_runs_go_by_lists(options, expected):
    assert on_lists(mpisub.select(blobs(5200, 4), 3, **options)) == expected


def test_fewer_distinct_rows_than_picks():
    x = blobs(7)[RANDOM.integers(0, 7, 6000)]
    result = mpisub.select(x, 20)
    assert (len(result.indices), result.mean_distance, sum(result.counts)) == (7, 0, 6000)


def test_a_value_through_cells_is_a_close_bound_from_below(monkeypatch):
    monkeypatch.setattr(location, "MOST_PICKS_EXACT", 600)
    x = blobs(16_000, 24)
    result = mpisub.select(x, 5000)
    exact = mpisub.evaluate(x, result.indices)
    assert (result.value_is_exact, exact.value_is_exact) == (False, True)
    assert exact.mean_distance <= result.mean_distance <= 1.001 * exact.mean_distance
    assert result.value <= exact.value and sum(result.counts) == len(x)


def test_each_class_is_served_by_its_own_picks():
    x, groups = blobs(6000), RANDOM.integers(0, 5, 6000)
    result = mpisub.select(x, "10%", groups=groups, within_groups=True)
    picks, total = np.array(result.indices), 0.0
    for group in range(5):
        members = np.flatnonzero(groups == group)
        mine = np.searchsorted(members, picks[groups[picks] == group])
        assert abs(len(mine) - len(members) / 10) < 1
        reached = mean_distance(x[members], mine)
        assert reached <= 1.01 * greedy_distance(x[members], len(mine))
        total += reached * len(members)
    assert on_lists(result) and result.mean_distance == pytest.approx(total / len(x))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_picks_that_codes_cannot_tell_apart_are_valued_exactly(metric):
    random = np.random.default_rng(0)
    x = random.normal(size=(2500, 256)) * 0.9 ** np.arange(256) @ random.normal(size=(256, 256))
    x[::3] = x[1::3][0] + 1e-5 * random.normal(size=x[::3].shape)  # closer than float32 can tell
    picks = [row for row in range(1800) if row % 3 or row < 30]
    result = mpisub.evaluate(x, picks, metric=metric, neighbours=9)
    left = np.minimum.accumulate(distances(x, picks, metric), axis=1)
    assert result.mean_distance == pytest.approx(left[:, -1].mean(), rel=1e-9)
    assert result.gains[1:] == pytest.approx(-np.diff(left, axis=1).sum(axis=0), rel=1e-5, abs=1e-9)


def test_a_prefix_is_nearly_as_good_as_a_run_of_its_size():
    x = blobs(8000, centres=15)
    picks = mpisub.select(x, 1500).indices
    # Fewer picks than clusters are best placed between them, where the later ones must not be.
    for k in 15, 40, 150, 500:
        assert mean_distance(x, picks[:k]) < 1.1 * mpisub.select(x, k).mean_distance, k


@pytest.mark.parametrize(
    "options", [{"costs": np.ones(6000), "budget": 0.5}, {"k": 5, "initial": range(6000)}]
)
def test_nothing_to_pick(options):
    assert mpisub.select(blobs(6000, 4), **options).indices == []


def test_a_list_of_one_twin_still_serves_both():
    assert (
        mpisub.select(np.ones((2, 3)), 2, metric="cosine", neighbours=1, groups=[0, 1]).value == 2
    )


@pytest.mark.parametrize(
    "options", [{}, {"clients": 100, "neighbours": 30}, {"costs": 1 + np.arange(2500) % 7}]
)
def test_a_cover_on_lists_reaches_its_value_with_no_pick_to_spare(options):
    x = np.random.default_rng(0).normal(size=(2500, 6))
    result = mpisub.select(x, cover="90%", metric="cosine", **options)
    alike = 1 - distances(x, result.indices, "cosine")
    second, first = np.sort(alike, axis=1)[:, -2:].T
    losses = np.bincount(alike.argmax(axis=1), first - second)
    assert on_lists(result) and first.sum() - losses.min() < 2250 <= first.sum()
    exact = mpisub.select(
        x, cover="90%", metric="cosine", neighbours="all", costs=options.get("costs")
    )
    assert result.cost_lower_bound <= result.cost <= 1.05 * exact.cost


def test_a_whole_cover_takes_the_cheapest_of_each_copy_and_proves_it():
    owners, costs = RANDOM.integers(0, 700, 3000), RANDOM.uniform(1, 2, 3000)
    result = mpisub.select(blobs(700)[owners], cover="100%", costs=costs)
    least = sum(costs[owners == owner].min() for owner in set(owners))
    assert on_lists(result) and (result.cost, result.cost_lower_bound) == pytest.approx(
        (least, least)
    )


def test_a_shortlist_has_rows_for_every_quota():
    groups = np.where(np.arange(9000) < 12, np.arange(9000) // 3, 4)
    result = mpisub.select(blobs(9000), 10, groups=groups, quota="equal")
    assert np.bincount(groups[result.indices]).tolist() == [2] * 5


def test_one_large_class_does_not_lengthen_the_lists(monkeypatch):
    lengths, make = [], Lists.__init__
    monkeypatch.setattr(Lists, "__init__", lambda *given: lengths.append(given[4]) or make(*given))
    x, groups = blobs(8000), np.where(np.arange(8000) < 4000, -1, np.arange(8000) % 99)
    result = mpisub.select(x, 100, groups=groups, within_groups=True, quota="equal")
    [pick] = [row for row in result.indices if row < 4000]
    assert max(lengths) < 700
    assert pick == np.square(x[:4000] - x[:4000].mean(axis=0)).sum(axis=1).argmin()


@pytest.mark.parametrize(
    ("n", "n_target", "k"), [(3000, 1500, 200), (6000, 2000, 12), (9000, 40, 30)]
)
def test_a_target_is_served_as_well_as_by_greedy(n, n_target, k):
    x = blobs(n + 3 * n_target)
    target = x[n:][np.argsort(x[n:, 0])[:n_target]]
    result = mpisub.select(x[:n], k, target=target)
    exact = mpisub.select(x[:n], k, target=target, algorithm="greedy")
    assert on_lists(result) and result.mean_distance <= 1.02 * exact.mean_distance


def test_tanimoto_goes_by_lists():
    x = blobs(2500, 64) > 3
    result, exact = (
        mpisub.select(x, 250, metric="tanimoto", algorithm=a) for a in ("auto", "greedy")
    )
    assert on_lists(result) and result.mean_distance <= exact.mean_distance


@pytest.mark.parametrize("seed", range(8))
def test_a_small_p_median_is_near_its_optimum(seed):
    x = np.random.default_rng(seed).random((24, 2))
    table, result = distances(x, range(24)), mpisub.select(x, 3)
    least = min(table[:, picks].min(axis=1).mean() for picks in combinations(range(24), 3))
    assert result.mean_distance <= min(1.1 * least, greedy_distance(x, 3) * (1 + 1e-12))
    swapped = ([*kept, row] for kept in combinations(result.indices, 2) for row in range(24))
    assert result.mean_distance <= 1.001 * min(
        table[:, picks].min(axis=1).mean() for picks in swapped
    )
    assert mpisub.select(x, 3, algorithm=result.algorithm).indices == result.indices


def test_rows_beyond_the_budget_do_not_fill_the_lists():
    x, costs = blobs(3000), np.where(np.arange(3000) % 50, 100, 1)
    ours, exact = (
        mpisub.select(x, costs=costs, budget=20, **o)
        for o in ({"neighbours": 5}, {"algorithm": "greedy"})
    )
    assert len(ours.indices) == 20 and ours.mean_distance <= 1.02 * exact.mean_distance


def test_a_cover_of_the_whole_value_is_not_lost_to_rounding():
    x, options = blobs(300), {"target": blobs(50, seed=1), "neighbours": 4}
    whole = mpisub.evaluate(x, range(300), **options).value
    for cover in "100%", whole:
        result = mpisub.select(x, cover=cover, **options)
        assert result.value == pytest.approx(whole, rel=1e-12) and not result.broken_limits
