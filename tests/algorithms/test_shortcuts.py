"""What large inputs skip, forced on small ones, costs neither the guarantee nor a true bound."""

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mpisub
from mpisub.algorithms import at_centre


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(at_centre, "_WORTH_SHORTCUTS", 0)


@pytest.mark.usefixtures("all_are_large")
@settings(max_examples=120)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 3), st.sampled_from([0.01, 0.3]))
def test_dropped_guesses_keep_the_guarantee_and_the_bound(seed, k, t, epsilon):
    """A dozen kinds of row, some so rare that the sample misses them."""
    kinds, random = plain.skewed_matrix(seed, 12, 30), np.random.default_rng(seed)
    x = kinds[random.geometric(0.55, 3000).clip(max=12) - 1]
    present = np.unique(x, axis=0)
    best = plain.optimum(plain.coverage(present), len(present), k)
    result = mpisub.select(x, k, objective="coverage", thresholds=t, epsilon=epsilon, seed=seed)
    assert result.value == plain.coverage(x)(result.indices)
    assert result.guarantee == pytest.approx(plain.ratio(t) / (1 + epsilon))
    assert result.guarantee * best <= result.value <= best <= result.upper_bound
    assert result.rounds == 2 * t and result.sample_size < 0.2 * t * len(x)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("options", [{}, {"thresholds": 3}, {"algorithm": "greedy"}])
@pytest.mark.parametrize("k", [5, 40])
def test_a_large_k_gives_greedys_picks_in_the_same_rounds(k, options):
    x = plain.skewed_matrix(k, 400, 300)
    result = mpisub.select(x, k, objective="coverage", **options)
    assert result.indices == plain.greedy(plain.coverage(x), len(x), k)
    assert result.rounds == 2 * options.get("thresholds", 1)
    assert (result.sample_size, result.sent_to_central) == (len(x), 0)


def test_the_format_does_not_decide_what_is_large(monkeypatch):
    x = np.random.default_rng(0).random((1000, 200)) < 0.05
    for entries, is_large in (x.sum(), True), (x.sum() + 1, False):
        monkeypatch.setattr(at_centre, "_WORTH_SHORTCUTS", entries)
        for data in x, sparse.csr_array(x):
            assert (mpisub.select(data, 10, objective="coverage").sample_size == 1000) == is_large


def test_the_papers_own_output_takes_no_shortcut(monkeypatch):
    x, options = plain.skewed_matrix(0, 900, 200), {"objective": "coverage", "finish": "none"}
    before = mpisub.select(x, 10, **options)
    monkeypatch.setattr(at_centre, "_WORTH_SHORTCUTS", 0)
    after = mpisub.select(x, 10, **options)
    assert (after.indices, after.sample_size) == (before.indices, before.sample_size)
