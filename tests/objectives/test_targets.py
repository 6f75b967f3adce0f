"""Facility location by Tanimoto's ratio, and for a target, against tables of all pairs."""

from itertools import combinations

import numpy as np
import pandas as pd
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


PATHS = {
    "small": {},
    "exact": {"algorithm": "greedy"},
    "sampled": {"clients": 20},
    "lists": {"neighbours": 8},
    "shortlist": {"algorithm": "graph-greedy", "neighbours": "auto", "initial": [3]},
}


@pytest.mark.parametrize("path", PATHS)
def test_row_weights_weigh_the_target(path, tmp_path):
    rng = np.random.default_rng(0)
    pool, target = rng.normal(size=(30, 2)), rng.normal(size=(40, 2))
    weights = rng.integers(0, 3, 40) * 1.0
    weights[target[:, 0].argmax()] = 500
    table, before = -unclipped(pool, target, "euclidean"), PATHS[path].get("initial", [])

    def mean(picks):
        return np.average(table[[*before, *picks]].min(axis=0), weights=weights)

    best = min(map(mean, combinations(range(30), 2)))
    options = {"target": target, "row_weights": weights, "certify": True}
    result = mpisub.select(pool, 2, report=tmp_path / "r.html", **options, **PATHS[path])
    scored = mpisub.evaluate(pool, result.indices, initial=before, **options)
    for found in result, scored:
        assert found.mean_distance == pytest.approx(mean(result.indices))
        assert 0.5 * best < found.distance_lower_bound <= best * (1 + 1e-9)
    assert result.mean_distance < 1.3 * best
    assert before or sum(result.counts) == weights.sum()


def test_the_targets_weights_may_be_its_column_and_a_saved_graph_does_without(tmp_path):
    pool = pd.DataFrame({"x": np.arange(10.0), "y": 0.0})
    target = pd.DataFrame({"people": [1.0, 1.0, 100.0], "x": [0.0, 1.0, 8.0], "y": 0.0})
    target.to_csv(tmp_path / "towns.csv", index=False)
    for data, towns in (pool, target), (pool.assign(people=1e6), tmp_path / "towns.csv"):
        assert mpisub.select(data, 1, target=towns, row_weights="people").indices == [8]
    towns, graph = target[["x", "y"]], tmp_path / "graph.h5"
    assert mpisub.select(pool, 1, target=towns, row_weights=[0, 0, 1], save_graph=graph).counts == [
        1
    ]
    assert mpisub.select(pool, 1, target=towns, graph=graph).indices == [3]
    for weights, fault in (np.ones(10), "--target has 3 rows"), ([0, 0, 0], "every weight is 0"):
        with pytest.raises(mpisub.InputError, match=fault):
            mpisub.select(pool, 1, target=towns, row_weights=weights)


def test_row_weights_stay_with_the_input_where_its_rows_are_clients_too():
    pool = np.arange(5.0)[:, None]
    f = mpisub.builtin("facility-location")
    f += mpisub.builtin("facility-location", target=np.array([[0.0]]))
    assert mpisub.select(pool, 1, objective=f, row_weights=[0, 0, 0, 0, 3]).indices == [3]
