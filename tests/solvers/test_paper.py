"""The paper's claims: its ratios, their tightness, and the centre's memory."""

import math

import h5py
import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import public

import mpisub

seeds = st.integers(0, 2**32)
objectives = st.sampled_from([("coverage", plain.coverage), ("feature-based", plain.feature_based)])


def check_ratios(x, k, t, epsilon, seed, name, f, best):
    options = {"objective": name, "thresholds": t, "finish": "none", "seed": seed}
    guessed = mpisub.select(x, k, epsilon=epsilon, **options)
    assert guessed.value == pytest.approx(f(guessed.indices))
    assert len(set(guessed.indices)) == len(guessed.indices) <= k
    assert guessed.guarantee == pytest.approx(plain.ratio(t) / (1 + epsilon))
    assert guessed.value >= plain.ratio(t) / (1 + epsilon) * best - 1e-9
    if best > 0:
        known = mpisub.select(x, k, opt=best, **options)
        assert f(known.indices) >= plain.ratio(t) * best - 1e-9
    return guessed


@settings(max_examples=300)
@given(seeds, st.integers(1, 12), st.integers(1, 4), st.integers(1, 4), objectives, st.data())
def test_ratio_against_brute_force(seed, n, k, t, objective, data):
    x, (name, formula) = plain.skewed_matrix(seed, n, 14), objective
    epsilon = data.draw(st.sampled_from([0.01, 0.1, 1.0]))
    check_ratios(x, k, t, epsilon, seed, name, formula(x), plain.optimum(formula(x), n, k))


@settings(max_examples=150)
@given(seeds, st.integers(1, 3), st.integers(1, 3), st.sampled_from([0, 1, 4]))
def test_ratio_when_the_sample_is_a_small_part(seed, k, t, filler_kinds):
    """A dozen real rows hide among thousands of empty or tiny ones."""
    random = np.random.default_rng(seed)
    kinds = np.vstack([plain.skewed_matrix(seed, 12, 40), np.eye(40)[:filler_kinds], np.zeros(40)])
    rows = random.permutation(
        np.append(np.arange(len(kinds)), random.integers(12, len(kinds), 4000))
    )
    best = plain.optimum(plain.coverage(kinds), len(kinds), k)
    x = kinds[rows]
    result = check_ratios(x, k, t, 0.1, seed, "coverage", plain.coverage(x), best)
    assert result.sample_size < 0.15 * t * len(x)


@pytest.mark.parametrize("t", [1, 2, 4])
@pytest.mark.parametrize(
    ("name", "k", "best"),
    [("ca-GrQc.txt", 100, 1969), ("facebook_combined.txt", 5, 3463), ("wiki-Vote.txt", 50, 2263)],
)
def test_ratio_against_proved_optima(name, k, best, t):
    options = {"thresholds": t, "finish": "none", "directed": name.startswith("wiki")}
    assert plain.ratio(t) / 1.1 * best <= mpisub.select(public(name), k, **options).value <= best
    assert plain.ratio(t) * best <= mpisub.select(public(name), k, opt=best, **options).value


@pytest.mark.parametrize("t", [1, 2, 3, 5])
def test_the_hard_instance_is_tight(generated, t):
    path = generated("hard", "-k", 60, "-t", t)
    with h5py.File(path) as file:
        best, columns = file.attrs["optimum"], file["X"].attrs["shape"][1]
        optimal_rows = file["X/indices"][file["X/indptr"][60] :]
    assert len(np.unique(optimal_rows)) == columns == best
    result = mpisub.select(path, 60, thresholds=t, opt=best, finish="none")
    assert result.value / best == pytest.approx(plain.ratio(t), abs=0.001)


def test_algorithm_4_is_the_papers_when_all_rows_are_sampled():
    x = plain.skewed_matrix(3, 60, 80)
    f, picks = plain.coverage(x), []
    for row in range(60):
        if len(picks) < 6 and f([*picks, row]) - f(picks) >= 70 / 12:
            picks.append(row)
    assert mpisub.select(x, 6, objective="coverage", opt=70, finish="none").indices == picks


@pytest.mark.parametrize(("n", "k"), [(100_000, 20), (300_000, 60)])
def test_lemma_2_bounds_the_survivors(generated, n, k):
    path = generated("planted", "-n", n, "-k", k)
    sent = [
        mpisub.select(path, k, opt=50 * k, finish="none", seed=seed).sent_to_central
        for seed in range(25)
    ]
    assert max(sent) <= math.sqrt(n * k)


def test_lemma_2_when_the_sample_cannot_fill_the_solution(generated):
    path, k = generated("few-large", "-n", 100_000, "-k", 200), 200
    nearly_opt = mpisub.select(path, k).value
    for seed in range(25):
        result = mpisub.select(path, k, opt=nearly_opt, finish="none", seed=seed)
        assert 0 < result.sent_to_central <= math.sqrt(100_000 * k)


def test_rows_sent_grow_as_the_root_of_n(generated):
    sizes = [25_000, 100_000, 400_000]
    sent = [
        np.mean([
            mpisub.select(generated("zipf", "-n", n), 50, seed=seed, finish="none").sent_to_central
            for seed in range(4)
        ])
        for n in sizes
    ]  # fmt: skip
    assert np.polyfit(np.log(sizes), np.log(sent), 1)[0] == pytest.approx(0.5, abs=0.1)


def test_each_half_serves_its_class_and_threshold_runs_both(generated):
    for kind, half in ("planted", "dense"), ("few-large", "sparse"):
        path = generated(kind, "-n", 100_000, "-k", 20)
        value = {
            name: mpisub.select(path, 20, algorithm=name, finish="none").value
            for name in ("dense", "sparse", "threshold")
        }
        best = 1000 if kind == "planted" else mpisub.select(path, 20).value
        assert value["threshold"] >= max(value["dense"], value["sparse"])
        assert value[half] >= best / 2.2


@pytest.mark.parametrize("opt", [1, 10_000])
def test_a_wrong_opt_voids_the_guarantee(opt, caplog):
    assert mpisub.select([{1, 2}, {3}], 2, opt=opt).guarantee is None
    assert "no guarantee" in caplog.text
