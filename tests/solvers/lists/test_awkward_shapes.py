"""Shapes that mislead short lists: the default against k-means++ seeds, and against the truth."""

import numpy as np
import pytest
from point_clouds import blobs, greedy_distance, mean_distance
from scipy.spatial.distance import cdist
from shapes import SHAPES, point_cloud

import mpisub

METRICS = "euclidean", "cosine", "rbf", "tanimoto"
SHARES = 0.001, 0.01, 0.1, 0.5, 0.9
N = 2000


def costs(x, metric, gamma):
    """What each row costs under each other, by the formulas."""
    if metric == "cosine":
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
    squared, norms = cdist(x, x, "sqeuclidean"), np.square(x).sum(axis=1)
    if metric == "tanimoto":
        return 2 * squared / (norms + norms[:, None] + squared)
    if metric == "rbf":
        return -np.expm1(-gamma * squared)
    return squared if metric == "euclidean" else np.minimum(squared / 2, 1)


def cost_of_seeds(table, k, random):
    """k-means++, as Arthur and Vassilvitskii give it."""
    least = table[random.integers(len(table))]
    for _ in range(k - 1):
        if least.any():
            least = np.minimum(least, table[random.choice(len(table), p=least / least.sum())])
    return least.mean()


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_never_above_k_means_plus_plus(shape, metric):
    seed = SHAPES.index(shape) + METRICS.index(metric)
    x, table = point_cloud(shape, N, (3, 8, 24)[seed % 3], seed), None
    x = np.abs(x) if metric == "tanimoto" else x
    for share in SHARES:
        k = round(share * N)
        result = mpisub.select(x, k, metric=metric, seed=seed)
        table = costs(x, metric, result.parameters.get("gamma")) if table is None else table
        seeds = cost_of_seeds(table, k, np.random.default_rng(seed))
        # Similarities within rounding of 1 are taken for 1.
        margin = 0 if metric == "euclidean" else 1e-13
        assert table[result.indices].min(axis=0).mean() <= seeds * (1 + 1e-9) + margin, share


def test_each_original_gets_one_pick_however_many_near_copies_it_has():
    random = np.random.default_rng(2)
    owners = np.append(np.arange(600), np.minimum(random.zipf(1.3, 5400), 600) - 1)
    x = blobs(600, 32)[owners] + 1e-3 * random.normal(size=(6000, 32))
    assert sorted(owners[mpisub.select(x, 600).indices]) == list(range(600))


def test_a_tight_cluster_of_many_lists_gets_its_central_row():
    x = point_cloud("half near-copies", 2400, 8, 0)
    assert mpisub.select(x, 1200).mean_distance <= 1.01 * greedy_distance(x, 1200)


@pytest.mark.parametrize("k", [20, 600])
@pytest.mark.parametrize("fill", [1e9, 9.97e36])
def test_a_fill_value_is_picked_and_spoils_nothing(fill, k):
    clean = blobs(6000)
    x = np.vstack([clean, clean[:1]])
    x[-1, 0] = fill
    picks = mpisub.select(x, k + 1).indices
    picks.remove(6000)
    assert mean_distance(clean, picks) <= 1.02 * mpisub.select(clean, k).mean_distance


@pytest.mark.parametrize("limit", ["budget", "quota", "within", "scores", "initial"])
def test_near_copies_under_each_limit(limit):
    x, random = point_cloud("Zipf near-copies", 2500, 8, 1), np.random.default_rng(0)
    groups = random.integers(0, 4, 2500)
    options = {
        "budget": {"costs": random.uniform(0.2, 3, 2500), "budget": 150},
        "quota": {"k": 200, "groups": groups},
        "within": {"k": 200, "groups": groups, "within_groups": True},
        "scores": {"k": 200, "scores": 5 * random.random(2500)},
        "initial": {"k": 200, "initial": range(20)},
    }[limit]
    result, exact = (mpisub.select(x, algorithm=name, **options) for name in ("auto", "greedy"))
    assert result.algorithm == "graph-greedy" and not result.broken_limits
    assert exact.value - result.value <= 0.03 * exact.mean_distance * len(x)
