"""Graph cut against its formula."""

import h5py
import numpy as np
import plain
import pytest
from pairs import rows_of, similarities
from scipy import sparse
from support import public

import mpisub
from mpisub.objectives import facility
from mpisub.sequential.batched import BatchedSearch

KINDS = [
    ("cosine", "counts"),
    ("cosine", "signed"),
    ("rbf", "signed"),
    ("tanimoto", "bits"),
    ("tanimoto", "signed"),
    ("precomputed", "signed"),
]


def case(metric, kind, n, seed=0):
    """Return an input, its table of similarities, and the keywords that say so."""
    x = rows_of(kind, n, seed)
    options = {"objective": "graph-cut", "metric": metric}
    if metric == "precomputed":
        table = similarities(x, "cosine")
        return table, table, options
    return x, similarities(x, metric), options | ({"gamma": 0.1} if metric == "rbf" else {})


def cut(table, redundancy=0.4, weights=1.0):
    degrees = (table * weights).sum(axis=1)
    return lambda s: degrees[list(s)].sum() - redundancy * table[np.ix_(list(s), list(s))].sum()


def assert_greedy(result, table, redundancy, weights=1.0, initial=(), scores=0.0):
    gains = (table * weights).sum(axis=1) - redundancy * np.diag(table) + scores
    for step, row in enumerate([*initial, *result.indices], -len(initial)):
        if step >= 0:
            assert result.gains[step] == pytest.approx(gains[row], rel=1e-9)
            assert gains[row] == pytest.approx(gains.max(), rel=1e-9)
        gains -= redundancy * (table[row] + table[:, row])
        gains[row] = -np.inf


@pytest.mark.parametrize(("metric", "kind"), KINDS)
def test_greedy_follows_the_formula(metric, kind):
    x, table, options = case(metric, kind, 300)
    result = mpisub.select(x, 40, algorithm="greedy", **options)
    assert len(result.indices) == 40
    assert_greedy(result, table, 0.4)
    assert result.value == pytest.approx(cut(table)(result.indices))
    as_sparse = mpisub.select(sparse.csr_array(x), 40, algorithm="greedy", **options)
    assert (as_sparse.indices, as_sparse.gains) == (result.indices, result.gains)
    assert mpisub.evaluate(x, result, **options).gains == result.gains
    assert mpisub.check_objective(data=x, trials=1, **options)

    weights, scores = np.random.default_rng(0).integers(1, 4, (2, 300))
    options |= {"redundancy": 0.5, "row_weights": weights, "initial": [3, 9], "scores": scores}
    result = mpisub.select(x, 20, algorithm="greedy", **options)
    assert_greedy(result, table, 0.5, weights, [3, 9], scores)


@pytest.mark.parametrize(("metric", "kind"), KINDS)
def test_bounds_and_limits_against_brute_force(metric, kind):
    x, table, options = case(metric, kind, 12, seed=1)
    f, costs, groups = cut(table), 1 + np.arange(12) % 3, np.arange(12) % 2
    subsets = [np.flatnonzero(mask >> np.arange(12) & 1) for mask in range(1 << 12)]
    values = np.array([f(s) for s in subsets])
    for limit, fits in [
        ({"k": 4}, lambda s: len(s) <= 4),
        ({"costs": costs, "budget": 6}, lambda s: costs[s].sum() <= 6),
        ({"groups": groups, "quota": 2}, lambda s: np.bincount(groups[s], minlength=1).max() <= 2),
    ]:
        result = mpisub.select(x, certify=True, **limit, **options)
        best = values[[fits(s) for s in subsets]].max()
        assert fits(result.indices) and result.value == pytest.approx(f(result.indices))
        assert result.guarantee * best <= result.value <= best + 1e-9 <= result.upper_bound + 2e-9
    apart = cut(table * (groups[:, None] == groups))
    result = mpisub.select(x, 4, groups=groups, within_groups=True, **options)
    assert result.value == pytest.approx(apart(result.indices)) and len(result.indices) == 4
    result = mpisub.select(x, cover="60%", **options)
    assert f(result.indices) >= 0.6 * f(range(12)) - 1e-9 and len(result.indices) < 12


@pytest.mark.parametrize("weights", [None, 1.0 + np.arange(400) % 5])
def test_sampled_clients_are_valued_over_all_rows(weights):
    x, table, options = case("cosine", "signed", 400)
    f = cut(table, weights=1.0 if weights is None else weights)
    result = mpisub.select(x, 20, clients=200, row_weights=weights, **options)
    assert result.gains == pytest.approx(np.diff([f(result.indices[:i]) for i in range(21)]))
    assert (result.sampled_clients, result.guarantee, result.upper_bound) == (200, None, None)
    assert result.value > 0.9 * mpisub.select(x, 20, row_weights=weights, **options).value


def test_cosines_that_are_never_negative_need_no_sample_and_no_pairs(monkeypatch):
    monkeypatch.delattr(facility.Facility, "of")
    x = rows_of("counts", 25_000)
    result = mpisub.select(x, 3, objective="graph-cut")
    norms = np.linalg.norm(x, axis=1, keepdims=True)
    unit = x / np.where(norms > 0, norms, 1)
    picked = unit[result.indices].sum(axis=0)
    assert result.value == pytest.approx(unit.sum(axis=0) @ picked - 0.4 * picked @ picked)
    assert result.sampled_clients is None and result.upper_bound >= result.value


def test_column_weights_and_a_lopsided_matrix():
    x, weights = rows_of("counts", 60), np.arange(1.0, 13)
    result = mpisub.select(x, 6, objective="graph-cut", weights=weights, algorithm="greedy")
    assert_greedy(result, plain.similarity(x, weights, "cosine"), 0.4)
    table = np.random.default_rng(0).random((40, 40))
    options = {"objective": "graph-cut", "metric": "precomputed", "algorithm": "greedy"}
    assert_greedy(mpisub.select(table, 30, **options), table, 0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"redundancy": 0.51}, "--redundancy is 0.51; give at most 0.5"),
        ({"redundancy": -1}, "--redundancy"),
        ({"metric": "euclidean"}, "--metric of graph-cut"),
        ({"target": np.eye(8)}, "--target is for facility-location"),
        ({"row_weights": np.full(8, 0.5)}, "a weight of 0.5"),
        ({"metric": "precomputed"}, "could fall when row 5 is picked"),
        ({"metric": "precomputed", "data": np.ones((3, 8))}, "3 rows and 8 columns"),
    ],
)
def test_what_is_not_monotone_is_refused(options, message):
    x = np.eye(8)
    x[:, 5] = 1
    with pytest.raises(mpisub.InputError, match=message):
        mpisub.select(**{"data": x, "k": 2, "objective": "graph-cut"} | options)


def test_digits_give_submodlibs_greedy_value():
    """From submodlib 0.0.3: GraphCutFunction with lambdaVal=0.4 and cosines, by LazyGreedy."""
    with h5py.File(public("mnist-test.h5")) as file:
        result = mpisub.select(file["images"][:1500], 30, objective="graph-cut", algorithm="greedy")
    assert result.indices[:6] == [1114, 947, 200, 277, 580, 451]
    assert result.value == pytest.approx(23012.482, rel=1e-7)


@pytest.mark.parametrize(("metric", "kind"), KINDS)
def test_a_large_k_is_greedy_with_no_guess_run(metric, kind, monkeypatch):
    monkeypatch.delattr(BatchedSearch, "_begin")
    x, table, options = case(metric, kind, 300)
    result = mpisub.select(x, 30, **options)
    assert (len(result.indices), result.rounds) == (30, 2)
    assert_greedy(result, table, 0.4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("metric", "kind"), [KINDS[0], KINDS[-1]])
def test_greedys_order_keeps_the_guarantee_and_the_bound(metric, kind, seed):
    x, table, options = case(metric, kind, 600, seed)
    alone = table.sum(axis=1) - 0.4 * np.diag(table)
    pairs = alone[:, None] + alone - 0.4 * (table + table.T)
    best = pairs[np.triu_indices(len(x), 1)].max()
    result = mpisub.select(x, 2, seed=seed, **options)
    assert result.value == pytest.approx(cut(table)(result.indices))
    assert result.guarantee * best <= result.value and best <= result.upper_bound * (1 + 1e-12)
    assert result.upper_bound < np.sort(alone)[-2:].sum() * (1 + 1e-8)
