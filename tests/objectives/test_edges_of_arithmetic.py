"""Right values where floats run out, and settings that are easy to get wrong."""

import numpy as np
import pytest
from point_clouds import distances
from scipy import sparse

import mpisub

WAYS = [{"neighbours": "all"}, {"neighbours": 4}, {"objective": "k-center"}]


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("n", [1, 2, 40])
@pytest.mark.parametrize("row", [[0.0, 0.0], [3.0, -1e30]])
def test_equal_rows_need_one_pick(row, n, options):
    result = mpisub.select(np.tile(row, (n, 1)), 3, **options)
    assert (result.indices, result.mean_distance, result.counts) == ([0], 0, [n])


@pytest.mark.parametrize("neighbours", ["all", 30])
@pytest.mark.parametrize("huge", [1e9, 4e15, 1e40])
def test_a_huge_column_hides_no_small_difference(huge, neighbours):
    random = np.random.default_rng(0)
    x = np.column_stack([huge * random.integers(1, 4, 60), random.normal(size=(60, 2))])
    result = mpisub.select(x, 12, neighbours=neighbours)
    left = np.minimum.accumulate(distances(x, result.indices), axis=1)
    assert result.mean_distance == pytest.approx(left[:, -1].mean()) and left[:, -1].max() < 50
    assert result.gains[4:] == pytest.approx(-np.diff(left[:, 3:], axis=1).sum(axis=0))


@pytest.mark.parametrize("options", [*WAYS, {"objective": "log-det"}, {"objective": "graph-cut"}])
def test_cosines_ignore_each_rows_scale(options):
    random = np.random.default_rng(1)
    x, scales = random.normal(size=(50, 4)), 2.0 ** random.integers(-900, 300, (50, 1))
    plain, scaled = (mpisub.select(rows, 4, metric="cosine", **options) for rows in (x, x * scales))
    assert scaled.indices == plain.indices and scaled.gains == pytest.approx(plain.gains)


@pytest.mark.parametrize("algorithm", ["greedy", "threshold"])
@pytest.mark.parametrize("sigma", [1e-4, 1e-7, 1e-12])
def test_a_copy_gains_log_det_what_its_noise_leaves(sigma, algorithm):
    """As σ → 0, the m-th copy of a point gains ½ log(m / (m − 1))."""
    x = np.repeat(np.random.default_rng(2).normal(size=(3, 5)), 4, axis=0)
    result = mpisub.select(x, 9, objective="log-det", sigma=sigma, algorithm=algorithm)
    assert np.bincount(np.array(result.indices) // 4).tolist() == [3, 3, 3]
    assert sorted(result.gains)[:6] == pytest.approx(np.log([1.5] * 3 + [2] * 3) / 2, rel=1e-3)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_distances_given_as_similarities_get_a_warning(form, caplog):
    apart = distances(np.random.default_rng(3).normal(size=(20, 2)), range(20))
    mpisub.select(form(1 / (1 + apart)), 2, metric="precomputed")
    assert "distance" not in caplog.text
    mpisub.select(form(apart), 2, metric="precomputed")
    assert "distance" in caplog.text


def test_a_metric_makes_sparse_rows_points_and_not_sets():
    x = sparse.random(40, 9, 0.4, "csr", random_state=0)
    result, dense = (mpisub.select(rows, 3, metric="cosine") for rows in (x, x.toarray()))
    assert (result.objective, result.gains) == ("facility-location", dense.gains)
