"""A pick serves only its own group, whether the groups are small or large."""

import numpy as np
import pairs
import plain
import pytest

import mpisub

X = np.random.default_rng(0).normal(size=(300, 5))
WEIGHTS = np.random.default_rng(1).integers(0, 4, 300) * 1.0


@pytest.mark.parametrize("count", [2, 30])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_each_group_gets_greedys_picks_on_it_alone(metric, count, tmp_path):
    groups, each, path = np.arange(300) % count, 60 // count, tmp_path / "serving.npy"
    options = {"metric": metric, "groups": groups, "within_groups": True, "initial": [0]}
    result = mpisub.select(
        X, 60, algorithm="greedy", row_weights=WEIGHTS, assignments=path, **options
    )
    table = plain.similarity(X, 1.0, metric).clip(0) * (groups[:, None] == groups)
    for group in range(count):
        picks = [0] if group == 0 else []
        for row in (row for row in result.indices if groups[row] == group):
            gains = np.maximum(table - table[picks].max(axis=0, initial=0), 0) @ WEIGHTS
            assert gains[row] == pytest.approx(gains[groups == group].max())
            picks.append(row)
        assert len(picks) == each + (group == 0)
    chosen = np.array([0, *result.indices])
    apart = -pairs.unclipped(X[chosen], X, metric) if metric == "euclidean" else 1 - table[chosen]
    apart[groups[chosen, None] != groups] = np.inf
    serving = chosen[apart.argmin(axis=0)]
    assert np.load(path).tolist() == serving.tolist()
    assert result.counts == [WEIGHTS[serving == row].sum() for row in result.indices]
    assert result.mean_distance == pytest.approx(np.average(apart.min(axis=0), weights=WEIGHTS))
    assert result.value == pytest.approx((table[chosen].max(axis=0) - table[0]) @ WEIGHTS)


@pytest.mark.parametrize("count", [2, 30])
def test_the_lists_and_the_exact_objective_value_a_subset_alike(count):
    options = {"groups": np.arange(300) % count, "within_groups": True, "quota": 5}
    exact, listed = (mpisub.evaluate(X, [0, 2, 4], neighbours=n, **options) for n in ("all", 5))
    assert exact.gains == pytest.approx(listed.gains)
    assert exact.mean_distance == pytest.approx(listed.mean_distance)
    assert exact.counts == listed.counts


def test_an_item_counts_once_in_each_group():
    result = mpisub.select([{0, 1}, {0}, {0, 1}, {2}], 2, groups=[0, 0, 1, 1], within_groups=True)
    assert (result.indices, result.value) == ([0, 2], 4)


def test_many_groups_take_one_pair_of_rounds():
    assert mpisub.select(X, 100, groups=np.arange(300) % 100, within_groups=True).rounds == 2
