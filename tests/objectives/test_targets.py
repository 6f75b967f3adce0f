"""Facility location by Tanimoto's ratio, and for a target, against tables of all pairs."""

import numpy as np
import plain
import pytest
from pairs import rows_of, similarities, unclipped
from scipy import sparse

import mpisub


def served(table):
    return lambda picks: table[list(picks)].max(axis=0, initial=0).sum()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kind", ["bits", "counts", "signed"])
def test_tanimoto_follows_the_formula(kind, form):
    x = rows_of(kind, 120)
    f = served(similarities(x, "tanimoto"))
    result = mpisub.select(form(x), 7, metric="tanimoto", algorithm="greedy")
    assert result.indices == plain.greedy(f, len(x), 7)
    assert result.value == pytest.approx(f(result.indices))
    assert result.mean_distance == pytest.approx(1 - result.value / len(x))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "rbf", "tanimoto"])
def test_the_picks_serve_the_target_and_not_the_pool(metric, form):
    pool, target = rows_of("counts", 150), rows_of("counts", 25, seed=1)[8:] + 0.5
    options = {"gamma": 0.1} if metric == "rbf" else {}
    if metric == "euclidean":
        table = 1000 + unclipped(pool, target, metric)
    else:
        table = similarities(pool, metric, target)
    result = mpisub.select(
        form(pool), 4, metric=metric, target=target, algorithm="greedy", certify=True, **options
    )
    assert result.indices == plain.greedy(served(table), len(pool), 4)
    assert sum(result.counts) == len(target) and result.upper_bound >= result.value
    if metric == "euclidean":
        mean = 1000 - table[result.indices].max(axis=0).mean()
        assert result.distance_lower_bound <= result.mean_distance == pytest.approx(mean)


def test_a_target_of_another_width_is_refused():
    with pytest.raises(mpisub.InputError, match="columns"):
        mpisub.select(np.eye(4), 2, target=np.eye(3))
