"""Exact greedy, swaps, bounds, initial rows and `evaluate`, against plain code."""

import math

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli

import mpisub
from mpisub.problem.options import ALGORITHMS, FINISHES

#: Those that take any objective.
GENERAL = [name for name in ALGORITHMS if name != "graph-greedy"]

seeds = st.integers(0, 2**32)


@settings(max_examples=60)
@given(seeds, st.sampled_from([1, 7, 60, 900]), st.integers(1, 9), st.booleans())
def test_greedy_is_the_plain_greedy(seed, n, k, weighted):
    x = plain.skewed_matrix(seed, n, 25)
    weights = np.random.default_rng(seed).integers(0, 4, 25) if weighted else np.ones(25)
    result = mpisub.select(
        x, k, algorithm="greedy", objective="coverage", weights=weights, seed=seed
    )
    assert result.indices == plain.greedy(plain.coverage(x, weights), n, k)


@pytest.mark.parametrize("shape", ["disjoint", "runs of copies", "all the same"])
def test_greedy_takes_few_passes_when_gains_tie(shape):
    n, k = 120_000, 40
    run = {"disjoint": 1, "runs of copies": n // k, "all the same": n}[shape]
    result = mpisub.select([{row // run} for row in range(n)], k, algorithm="greedy")
    assert result.indices == list(range(0, n, run))[:k]
    assert result.rounds <= 8
    assert result.sent_to_central <= 12 * math.sqrt(n * k)


@settings(max_examples=500)
@given(seeds, st.integers(2, 11), st.integers(1, 4), st.data())
def test_every_method_is_honest(seed, n, k, data):
    """The gains are the set's own, and no bound is below the optimum."""
    name, formula = data.draw(st.sampled_from(list(plain.FORMULAS.items())))
    random = np.random.default_rng(seed)
    x = plain.skewed_matrix(seed, n, 9) / 4
    weights = random.random(9) * (random.random(9) < 0.8)
    initial = random.permutation(n)[: data.draw(st.integers(0, 2))].tolist()
    whole = formula(x, weights)
    is_a_graph = name == "coverage" or name.startswith("facility-location")

    def f(picks):
        return whole(sorted({*picks, *initial})) - whole(initial)

    result = mpisub.select(
        x,
        k,
        **plain.options_of(name),
        weights=weights,
        initial=initial,
        algorithm=data.draw(st.sampled_from(ALGORITHMS if is_a_graph else GENERAL)),
        finish=data.draw(st.sampled_from(FINISHES)),
        certify=data.draw(st.booleans()),
        seed=seed,
    )
    picks, best = result.indices, plain.optimum(f, n, k)
    assert len(set(picks) - set(initial)) == len(picks) <= k
    prefixes = [f(picks[:count]) for count in range(len(picks) + 1)]
    assert result.gains == pytest.approx(np.diff(prefixes), abs=1e-9)
    assert result.upper_bound is None or result.upper_bound >= best - 1e-12 * (1 + whole(initial))
    assert result.value >= (result.guarantee or 0) * best - 1e-9


@settings(max_examples=25)
@given(seeds, st.integers(1, 3))
def test_bounds_hold_when_the_root_sees_few_rows(seed, k):
    kinds = plain.skewed_matrix(seed, 14, 30)
    x = kinds[np.random.default_rng(seed).geometric(0.5, 5000).clip(max=14) - 1]
    present = np.unique(x, axis=0)
    best = plain.optimum(plain.coverage(present), len(present), k)
    for algorithm in GENERAL:
        result = mpisub.select(x, k, objective="coverage", algorithm=algorithm, certify=True)
        assert result.upper_bound >= best


@pytest.mark.parametrize("algorithm", GENERAL)
def test_each_finish_is_no_worse_than_the_last(algorithm):
    for seed in range(4):
        x = np.random.default_rng(seed).random((1500, 120)) < 0.06
        none, greedy, swap, again = (
            mpisub.select(x, 12, objective="coverage", algorithm=algorithm, finish=finish)
            for finish in ("none", "greedy", "swap", "swap")
        )
        assert none.value <= greedy.value <= swap.value == plain.coverage(x)(swap.indices)
        assert swap.indices == again.indices
        assert swap.rounds == greedy.rounds


def test_swapping_escapes_greedys_trap():
    sets = [{2, 3, 4, 5, 6}, {0, 1, 2, 3}, {4, 5, 6, 7}]
    assert mpisub.select(sets, 2, algorithm="greedy").value == 7
    assert sorted(mpisub.select(sets, 2, algorithm="greedy", finish="swap").indices) == [1, 2]


def test_evaluate_scores_and_certifies_any_subset():
    x = plain.skewed_matrix(8, 12, 30)
    f = plain.feature_based(x)
    result = mpisub.evaluate(x, [7, 2, 9], objective="feature-based", certify=True)
    assert (result.indices, result.k) == ([7, 2, 9], 3)
    assert result.value == pytest.approx(f([7, 2, 9]))
    assert 1 <= result.upper_bound / plain.optimum(f, 12, 3) < 1.2
    assert mpisub.evaluate(x, [7], objective="feature-based").upper_bound is None
    assert mpisub.evaluate(x, [], objective="feature-based", certify=True).value == 0


@pytest.mark.parametrize("suffix", [".json", ".csv", ".txt"])
def test_evaluate_reads_what_select_writes(generated, tmp_path, suffix):
    path, out = generated("zipf", "-n", 25_000), tmp_path / f"picks{suffix}"
    chosen = mpisub.select(path, 20, out=out)
    scored = mpisub.evaluate(path, out)
    assert (scored.indices, scored.gains) == (chosen.indices, chosen.gains)
    assert not set(mpisub.select(path, 5, initial=out).indices) & set(chosen.indices)


def test_the_summary_states_the_proof(tmp_path):
    (tmp_path / "sets.dat").write_text("2 3 4 5 6\n0 1 2 3\n4 5 6 7\n")
    (tmp_path / "picks.txt").write_text("0\n1\n")
    done = cli("evaluate", "sets.dat", "picks.txt", "--certify", cwd=tmp_path)
    assert "at least 87.5% of the best possible" in done.stdout
