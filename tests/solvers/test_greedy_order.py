"""The default takes the sample in greedy's order, and keeps the guarantee and a true bound."""

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mpisub
from mpisub.cli.summary import summary
from mpisub.sequential.columns import ColumnSearch
from mpisub.solvers import sample
from mpisub.solvers.passes import Passes, Paths


@pytest.mark.parametrize("root_runs_greedy", [True, False])
@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 3), st.sampled_from([0.01, 0.3]))
def test_greedys_order_keeps_the_guarantee_and_the_bound(root_runs_greedy, seed, k, t, epsilon):
    """The best kinds of row are so rare that the sample misses them, and no larger than others.

    Without greedy at the root, the guesses alone must make up for that.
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

        if not root_runs_greedy:
            patch.setattr(ColumnSearch, "greedy", only_once)
            patch.setattr(Passes, "pick", lambda _, tested: Paths(tested.solutions, 0))
        result = mpisub.select(x, k, objective="coverage", thresholds=t, epsilon=epsilon, seed=seed)
    assert result.value == plain.coverage(x)(result.indices)
    assert result.guarantee == pytest.approx(plain.ratio(t) / (1 + epsilon))
    assert result.guarantee * best <= result.value <= best <= result.upper_bound
    assert result.rounds <= 2 * t and result.sample_size < 0.2 * t * len(x)


@pytest.mark.parametrize("algorithm", ["threshold", "greedy"])
def test_picks_among_the_largest_rows_take_two_rounds_and_send_nothing(algorithm):
    random = np.random.default_rng(0)
    x = random.random((2000, 600)) < random.exponential(0.01, (2000, 1))
    result = mpisub.select(x, 5, objective="coverage", algorithm=algorithm)
    assert result.indices == plain.greedy(plain.coverage(x), len(x), 5)
    assert (result.rounds, result.sent_to_central) == (2, 0) and result.sample_size < 350


@pytest.mark.parametrize("options", [{}, {"thresholds": 3}, {"algorithm": "greedy"}])
@pytest.mark.parametrize("k", [5, 40])
def test_with_a_large_k_the_root_takes_every_row_and_says_so(k, options):
    x = plain.skewed_matrix(k, 400, 300)
    result = mpisub.select(x, k, objective="coverage", **options)
    assert result.indices == plain.greedy(plain.coverage(x), len(x), k)
    assert (result.algorithm, result.rounds) == ("greedy", 2)
    assert (result.sample_size, result.sent_to_central) == (0, len(x))
    assert "2 of greedy; all 400 rows sent to rank 0" in summary(result, None)


@pytest.mark.parametrize("k", [5, 40])
def test_threshold_shares_a_sample_even_with_a_large_k(k):
    x = plain.skewed_matrix(k, 400, 300)
    result = mpisub.select(x, k, objective="coverage", algorithm="threshold")
    [shared] = [stage["rows_sent"] for stage in result.stages if stage["name"].endswith("filter")]
    assert result.algorithm == "threshold" and 0 < result.sample_size < len(x)
    assert shared == result.sample_size + result.sent_to_central


@pytest.mark.parametrize("k", [4, 60])
@pytest.mark.parametrize("options", [{}, {"thresholds": 6}, {"finish": "none", "thresholds": 3}])
def test_the_algorithm_that_is_reported_repeats_the_run(k, options):
    x = np.random.default_rng(0).random((3000, 400)) < 0.02
    first = mpisub.select(x, k, objective="coverage", **options)
    again = mpisub.select(x, k, objective="coverage", algorithm=first.algorithm, **options)
    is_threshold = k == 4 or "finish" in options
    assert first.algorithm == ("threshold" if is_threshold else "greedy")
    for name in ("indices", "upper_bound", "rounds", "sample_size", "sent_to_central"):
        assert getattr(again, name) == getattr(first, name)
    assert sum(stage["name"].startswith("round ") for stage in first.stages) == first.rounds


def test_rounds_stop_once_the_picks_are_greedys():
    x = np.random.default_rng(0).random((6000, 150)) < 0.05
    result = mpisub.select(x, 20, objective="coverage", thresholds=20)
    assert result.indices == plain.greedy(plain.coverage(x), len(x), 20)
    assert result.algorithm == "threshold" and 2 < result.rounds <= 10


def test_the_format_does_not_decide_what_is_large(monkeypatch):
    x = np.random.default_rng(0).random((1000, 200)) < 0.05
    for entries, algorithm in (x.sum(), "threshold"), (x.sum() + 1, "greedy"):
        monkeypatch.setattr(sample, "_ENTRIES_WORTH_FILTERING", entries)
        for data in x, sparse.csr_array(x):
            assert mpisub.select(data, 10, objective="coverage").algorithm == algorithm


class Counting(mpisub.Objective):
    calls = 0

    def empty(self, n_columns):
        return np.zeros(n_columns)

    def gains(self, state, rows):
        self.calls += len(rows)
        return np.sqrt(state + rows).sum(axis=1) - np.sqrt(state).sum()

    def add(self, state, row):
        return state + row


@pytest.mark.parametrize("is_skewed", [False, True])
@pytest.mark.parametrize(("n", "k"), [(300, 1), (500, 3), (2000, 10), (2000, 50), (8000, 25)])
def test_the_default_asks_a_users_objective_for_few_more_gains_than_greedy(n, k, is_skewed):
    random = np.random.default_rng(n)
    x = random.random((n, 30)) * (random.random((n, 30)) < 0.3)
    x *= random.pareto(1.5, (n, 1)) if is_skewed else 1

    def gains_asked(**options):
        result = mpisub.select(x, k, objective=(f := Counting()), **options)
        assert result.oracle_calls == f.calls
        return f.calls

    greedys = gains_asked(algorithm="greedy")
    assert all(gains_asked(thresholds=t) <= 1.2 * greedys for t in (1, 2, 4))
