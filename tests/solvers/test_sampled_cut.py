"""`graph-greedy` on a graph cut, against plain greedy on the table of all similarities."""

import numpy as np
import pytest
from pairs import rows_of, similarities
from scipy import sparse
from scipy.spatial.distance import cdist
from support import cli_json

import mpisub
from mpisub.evaluators import graph_cut as evaluator
from mpisub.run import plan
from mpisub.solvers import graph_cut

CUT = {"objective": "graph-cut", "algorithm": "graph-greedy"}


def gains_along(table, picks, weights=1.0, scores=0.0, initial=(), **_):
    """Return the gains of these picks; or, given a number, those of so many of greedy's."""
    gains, found = (table * weights).sum(axis=1) - 0.4 * np.diag(table) + scores, []
    for row in [*initial, *([None] * picks if isinstance(picks, int) else picks)]:
        row = gains.argmax() if row is None else row
        found.append(gains[row])
        gains -= 0.8 * table[row]
        gains[row] = -np.inf
    return np.array(found[len(initial) :])


@pytest.fixture
def sampling(monkeypatch):
    """Sample on few rows as is done on many."""
    monkeypatch.setattr(graph_cut, "_LEAST_PAIRS", 0)
    monkeypatch.setattr(graph_cut, "_LEAST_CLIENTS", 128)
    monkeypatch.setattr(graph_cut, "_STANDARD_ERROR", 0.06)
    monkeypatch.setattr(graph_cut, "_POOL", 128)


@pytest.mark.parametrize(
    ("metric", "kind"),
    [("cosine", "signed"), ("rbf", "signed"), ("tanimoto", "signed"), ("tanimoto", "bits")],
)
def test_near_greedy_with_weights_scores_and_initial_rows(metric, kind, sampling):
    x, (weights, scores) = rows_of(kind, 2500), np.random.default_rng(0).integers(1, 30, (2, 2500))
    table, sides = similarities(x, metric), {"scores": scores, "initial": list(range(0, 2500, 9))}
    options = CUT | sides | {"metric": metric, "row_weights": weights}
    result = mpisub.select(x, 250, gamma=0.1 if metric == "rbf" else None, **options)
    assert len(set(result.indices) - set(sides["initial"])) == 250 and result.value_is_exact
    assert result.gains == pytest.approx(gains_along(table, result.indices, weights, **sides))
    assert result.value > 0.98 * gains_along(table, 250, weights, **sides).sum()
    assert result.guarantee is None and result.upper_bound is None


@pytest.mark.parametrize("shape", ["copies", "equal", "unequal", "outliers", "tight", "clump"])
def test_awkward_rows_under_a_narrow_kernel(shape, sampling):
    random, n, gamma = np.random.default_rng(1), 2000, 1e7 if shape == "tight" else 2.0
    labels = {
        "copies": np.arange(n) * (np.arange(n) % 2),
        "unequal": np.minimum(random.zipf(1.3, n), n - 1),
        "clump": np.maximum(np.arange(n), 15),
    }.get(shape, np.arange(n) % 20)
    x = random.normal(size=(n, 12))[labels] + 1e-4 * random.normal(size=(n, 12))
    x[:9] *= 1e6 if shape == "outliers" else 1
    table = np.exp(-gamma * cdist(x, x, "sqeuclidean"))
    for k in 5, 200, 1800:
        result = mpisub.select(x, k, metric="rbf", gamma=gamma, **CUT)
        assert result.value == pytest.approx(gains_along(table, result.indices).sum())
        assert result.value > 0.98 * gains_along(table, k).sum()


def test_a_sampled_value_is_marked_and_close(sampling, monkeypatch):
    monkeypatch.setattr(evaluator, "_MOST_PAIRS_EXACT", 0)
    x = rows_of("signed", 4000) + 0.5
    table, result = similarities(x, "cosine"), mpisub.select(x, 2000, clients=500, **CUT)
    truth = gains_along(table, result.indices).sum()
    assert (result.value_is_exact, result.sampled_clients) == (False, 500)
    assert result.value == pytest.approx(truth, rel=0.03)
    assert truth > 0.98 * gains_along(table, 2000).sum()
    assert mpisub.select(x, 400, **CUT).sampled_clients < 1000


def test_rows_that_are_mostly_zeros():
    random = np.random.default_rng(0)
    x = random.normal(size=(1200, 400)) * (random.random((1200, 400)) < 0.01)
    table, result = similarities(x, "cosine"), mpisub.select(sparse.csr_array(x), 1200, **CUT)
    assert sorted(result.indices) == np.flatnonzero(x.any(axis=1)).tolist()
    assert sum(result.gains[:120]) > 0.99 * gains_along(table, 120).sum()


def test_quotas_and_budgets(sampling):
    x, costs, groups = rows_of("signed", 900), 1.0 + np.arange(900) % 7, np.arange(900) % 5
    for limit in (
        {"groups": groups, "quota": 20},
        {"costs": costs, "budget": 300},
        {"k": 90, "groups": groups, "quota": 20, "costs": costs, "budget": 200},
    ):
        result = mpisub.select(x, **limit, **CUT)
        exact = mpisub.select(x, objective="graph-cut", algorithm="greedy", **limit)
        assert result.value > 0.98 * exact.value and len(result.indices) <= limit.get("k", 900)
        assert np.bincount(groups[result.indices]).max() <= limit.get("quota", 900)
        assert costs[result.indices].sum() <= limit.get("budget", np.inf)


def test_when_it_is_the_default_and_that_its_name_repeats_it(monkeypatch, tmp_path):
    x, cut = rows_of("signed", 400), {"k": 40, "objective": "graph-cut"}
    exact = mpisub.select(x, checkpoint=tmp_path / "exact", **cut)
    monkeypatch.setattr(plan, "_MOST_PAIRS_IN_EXACT_CUT", 1000)
    result = mpisub.select(x, checkpoint=tmp_path / "sampled", report=tmp_path / "a.html", **cut)
    assert (exact.algorithm, result.algorithm) == ("greedy", "graph-greedy")
    assert mpisub.select(x, 40, **CUT).gains == result.gains
    for other in {"certify": True}, {"clients": "all"}, {"checkpoint": tmp_path / "exact"}:
        assert mpisub.select(x, **cut, **other).gains == exact.gains
    monkeypatch.delattr(graph_cut, "_solved")
    assert mpisub.select(x, checkpoint=tmp_path / "sampled", **cut).gains == result.gains


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cover": "50%"}, "serves graph-cut, but not with"),
        ({"k": 2, "row_weights": np.full(8, 0.5)}, "a weight of 0.5"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mpisub.InputError, match=message):
        mpisub.select(np.eye(8), **options, **CUT)


@pytest.mark.parametrize(("n", "k"), [(8, 3), (5000, 2100)])
def test_the_ranks_change_nothing(n, k, tmp_path):
    np.save(path := tmp_path / "rows.npy", rows_of("signed", n))
    words = "select", path, "-k", k, "--objective", "graph-cut", "--algorithm", "graph-greedy"
    alone, spread = (cli_json(*words, "--clients", 700, ranks=ranks) for ranks in (None, 3))
    assert [alone[key] == spread[key] for key in ("indices", "gains", "value")] == [True] * 3
    assert len(alone["indices"]) == k and spread["sent_to_central"] == 0
