"""What a run on lists reports, against the formulas."""

import numpy as np
import plain
import pytest
from point_clouds import AWKWARD, awkward, blobs, distances, greedy_distance, mean_distance
from scipy import sparse

import mpisub
from mpisub.evaluators import location
from mpisub.index.sketch import Sketch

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
def test_picks_compared_in_a_few_directions_first_are_valued_exactly(metric, monkeypatch):
    random, found = np.random.default_rng(0), []
    x = random.normal(size=(2500, 256)) * 0.9 ** np.arange(256) @ random.normal(size=(256, 256))
    x[::3] = x[1::3][0] + 1e-5 * random.normal(size=x[::3].shape)  # closer than float32 can tell
    fit = Sketch.fit
    monkeypatch.setattr(Sketch, "fit", lambda *asked: found.append(fit(*asked)) or found[-1])
    picks = [row for row in range(1800) if row % 3 or row < 30]
    result = mpisub.evaluate(x, picks, metric=metric, neighbours=9)
    assert found[-1].basis.shape[1] < 128
    left = np.minimum.accumulate(distances(x, picks, metric), axis=1)
    assert result.mean_distance == pytest.approx(left[:, -1].mean(), rel=1e-9)
    assert result.gains[1:] == pytest.approx(-np.diff(left, axis=1).sum(axis=0), rel=1e-5, abs=1e-9)
