"""The bound in distance: never beaten, tight, and worded so that it flatters nothing."""

import re
from itertools import combinations

import numpy as np
import pytest
from point_clouds import awkward, blobs, distances
from scipy import sparse
from support import public

import mpisub
from mpisub.cli.summary import summary


@pytest.mark.parametrize("seed", range(24))
def test_brute_force_never_beats_the_bound(seed):
    random = np.random.default_rng(seed)
    n, k, metric = 13, 1 + seed % 4, ("euclidean", "cosine")[seed % 2]
    x = random.integers(-2, 3, (n, 3)) * 10.0 ** random.integers(-8, 8)
    weights = random.integers(1, 20, n) if seed % 3 == 0 else None
    initial = [4] if seed % 5 == 0 else []
    options = {"metric": metric, "row_weights": weights, "initial": initial or None}
    neighbours = ("all", 2, 5)[seed // 8]
    result = mpisub.select(x, k, certify=True, neighbours=neighbours, **options)
    table = distances(x, range(n), metric)

    def mean(picks):
        return np.average(table[:, [*initial, *picks]].min(axis=1), weights=weights)

    best = min(combinations(sorted(set(range(n)) - set(initial)), k), key=mean)
    assert 0.5 * mean(best) <= result.distance_lower_bound <= mean(best) * (1 + 1e-12)
    assert mpisub.evaluate(x, list(best), **options).value <= result.upper_bound
    assert result.indices == mpisub.select(x, k, neighbours=neighbours, **options).indices


@pytest.mark.parametrize("kind", ["blobs", "duplicates", "far outlier", "sparse"])
def test_the_bound_is_tight_and_holds_for_other_picks(kind):
    x = awkward(kind, 2000)
    if kind == "sparse":
        x = sparse.hstack([sparse.csr_array(x), sparse.csr_array((2000, 900))], "csr")
    result = mpisub.select(x, 200, objective="facility-location", certify=True)
    better = mpisub.select(x, 200, objective="facility-location", finish="swap", seed=3)
    assert 0.97 * result.mean_distance < result.distance_lower_bound <= better.mean_distance


def test_random_picks_are_not_flattered():
    x = blobs(2000)
    poor = mpisub.evaluate(x, list(range(60)), certify=True)
    good = mpisub.select(x, 60, neighbours=200)
    assert 0.9 * good.mean_distance < poor.distance_lower_bound <= good.mean_distance
    excess = int(re.search(r"up to (\d+)% above", summary(poor, None))[1])
    assert excess >= 100 * (poor.mean_distance / good.mean_distance - 1) - 0.5
    assert "of the best possible" not in summary(poor, None) + summary(good, None)


def test_digits_are_proved_within_a_hundredth():
    result = mpisub.select(public("mnist-test.h5"), 100, certify=True)
    assert result.mean_distance < 2_521_366.65  # sequential greedy's
    assert result.mean_distance <= 1.01 * result.distance_lower_bound
    assert re.search(r"no 100 rows can do better than [\d,]+ \(within", summary(result, None))
