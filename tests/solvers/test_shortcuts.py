"""What large inputs skip, forced on small ones, costs neither the guarantee nor a true bound."""

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mpisub
from mpisub.sequential.columns import ColumnSearch
from mpisub.solvers import at_centre


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(at_centre, "_WORTH_SHORTCUTS", 0)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("centre_runs_greedy", [True, False])
@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 3), st.sampled_from([0.01, 0.3]))
def test_greedys_order_keeps_the_guarantee_and_the_bound(centre_runs_greedy, seed, k, t, epsilon):
    """The best kinds of row are so rare that the sample misses them, and no larger than others.

    Without greedy at the centre, the guesses alone must make up for that.
    """
    random, greedy = np.random.default_rng(seed), ColumnSearch.greedy
    kinds = np.array([random.permutation(40) < 8 for _ in range(8)])
    x = kinds[random.geometric(0.9, 3000).clip(max=8) - 1]
    x[random.choice(len(x), 7)] = kinds[1:]
    present = np.unique(x, axis=0)
    best = plain.optimum(plain.coverage(present), len(present), k)
    with pytest.MonkeyPatch.context() as patch:

        def only_once(*asked):
            patch.setattr(ColumnSearch, "greedy", lambda _, rows, start: start)
            return greedy(*asked)

        if not centre_runs_greedy:
            patch.setattr(ColumnSearch, "greedy", only_once)
        result = mpisub.select(x, k, objective="coverage", thresholds=t, epsilon=epsilon, seed=seed)
    assert result.value == plain.coverage(x)(result.indices)
    assert result.guarantee == pytest.approx(plain.ratio(t) / (1 + epsilon))
    assert result.guarantee * best <= result.value <= best <= result.upper_bound
    assert result.rounds == 2 * t and result.sample_size < 0.2 * t * len(x)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("algorithm", ["threshold", "greedy"])
def test_where_sizes_tell_two_rounds_find_greedys_picks_and_send_nothing(algorithm):
    random = np.random.default_rng(0)
    x = random.random((2000, 600)) < random.exponential(0.01, (2000, 1))
    result = mpisub.select(x, 5, objective="coverage", algorithm=algorithm)
    assert result.indices == plain.greedy(plain.coverage(x), len(x), 5)
    assert (result.rounds, result.sent_to_central) == (2, 0) and result.sample_size < 350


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


@pytest.mark.parametrize("asked", [{"finish": "none"}, {"algorithm": "dense"}, {"opt": 150}])
def test_the_papers_own_algorithms_take_no_shortcut(asked, monkeypatch):
    x, options = plain.skewed_matrix(0, 900, 200), {"objective": "coverage", **asked}
    before = mpisub.select(x, 10, **options)
    monkeypatch.setattr(at_centre, "_WORTH_SHORTCUTS", 0)
    after = mpisub.select(x, 10, **options)
    assert (after.indices, after.sample_size) == (before.indices, before.sample_size)
