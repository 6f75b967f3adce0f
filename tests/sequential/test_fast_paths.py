"""The shortcuts of the compiled objectives, forced on small inputs, change no answer."""

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mpisub
from mpisub.core import threads
from mpisub.core.arrays import kth_largest
from mpisub.objectives.columnwise import Columnwise
from mpisub.sequential import columns, table
from mpisub.solvers import sample

COLUMN_SUMS = [
    "coverage",
    "probabilistic-coverage",
    "saturated-coverage",
    "feature-based sqrt",
    "facility-location precomputed",
]


@pytest.fixture(autouse=True)
def shortcuts_on(monkeypatch):
    monkeypatch.setattr(columns, "_ROWS_WORTH_SWEEPING", 0)
    monkeypatch.setattr(columns, "_ENTRIES_WORTH_THREADS", 0)
    monkeypatch.setattr(columns, "_ROWS_IN_SPAN", 100)


def rows_of_many_sizes(seed, n):
    random = np.random.default_rng(seed)
    chances = random.exponential(0.7, (n, 1)) / np.arange(1, 302) ** 0.7
    return (random.random(chances.shape) < chances) * random.integers(1, 5, chances.shape) / 4


@pytest.mark.parametrize("name", COLUMN_SUMS)
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.integers(1, 3))
def test_thresholding_equals_the_loops_in_numpy(name, seed, t):
    x, options = sparse.csr_array(rows_of_many_sizes(seed, 3000)), plain.options_of(name)
    for finish in ("none", "greedy"):
        fast = mpisub.select(x, 9, thresholds=t, finish=finish, seed=seed, **options)
        with pytest.MonkeyPatch.context() as patch:
            patch.delitem(table._SPECIALISED, Columnwise)
            slow = mpisub.select(x, 9, thresholds=t, finish=finish, seed=seed, **options)
        assert (fast.indices, fast.sent_to_central) == (slow.indices, slow.sent_to_central)


@pytest.mark.parametrize("name", ["coverage", "saturated-coverage", COLUMN_SUMS[-1]])
@settings(max_examples=6)
@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0.05, 0.2, 2]))
def test_greedy_from_the_largest_rows_is_the_plain_greedy(name, seed, k, largest):
    x = rows_of_many_sizes(seed, 800)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "_ENTRIES_WORTH_FILTERING", 0)
        patch.setattr(sample, "_LARGEST", largest)
        result = mpisub.select(x, k, algorithm="greedy", seed=seed, **plain.options_of(name))
    assert result.indices == plain.greedy(plain.FORMULAS[name](x), len(x), k)


def test_greedy_spans_hundreds_of_orders_of_magnitude():
    x = np.diag(10.0 ** np.random.default_rng(0).permutation(np.arange(-300, 100, 7)))
    options = plain.options_of("facility-location precomputed")
    result = mpisub.select(x, len(x), algorithm="greedy", **options)
    assert result.indices == np.argsort(-x.diagonal()).tolist()


@pytest.mark.parametrize("count", [1, 40, 700, 50_000])
def test_the_kth_largest_of_many(count):
    values = np.random.default_rng(count).geometric(0.01, 50_000) * 1.0
    assert kth_largest(values, count) == sorted(values)[-count]


def test_threads_keep_the_order_of_results_and_errors():
    with threads.limited_to(3):
        assert list(threads.mapped_ahead(str, range(50))) == [str(i) for i in range(50)]
        for last, first_error in (29, IndexError), (30, ZeroDivisionError):
            pieces = (range(last + 1)[i] for i in range(50))
            with pytest.raises(first_error):
                list(threads.mapped_ahead(lambda i: 1 / (i - 30), pieces))
