import numpy as np
import pytest
from point_clouds import AWKWARD, awkward, blobs, distances, nearest_rows

import mpisub

RANDOM = np.random.default_rng(0)
X, SIDE = blobs(2000, 8), RANDOM.random(2000)
ON_THE_GRAPH = {"algorithm": "graph-greedy", "finish": "none"}


@pytest.fixture(autouse=True)
def only_warnings(caplog):
    caplog.set_level("WARNING", "mpisub")


@pytest.mark.parametrize("n_right", [4, 14, 20])
def test_recall_of_a_graph_with_known_faults(n_right, caplog):
    order = nearest_rows(X, 2000)
    graph = np.hstack([order[:, :n_right], order[:, 500 : 520 - n_right]])
    result = mpisub.select(X, 200, graph=graph, **ON_THE_GRAPH)
    assert result.estimated_recall == pytest.approx(n_right / 20)
    assert ("estimated 20% of the true" in caplog.text) == (n_right == 4)


@pytest.mark.parametrize("kind", [*AWKWARD, "grid", "outliers"])
def test_good_runs_raise_no_alarm(kind, caplog):
    x = np.indices((45, 45)).reshape(2, -1).T if kind == "grid" else awkward(kind, 2000)
    if kind == "outliers":  # they take all the picks but one, and few are in any sample
        x[:7] = 1e5 * RANDOM.normal(size=(7, 12))
    result = mpisub.select(x, 8 if kind == "outliers" else 160, neighbours=40)
    assert result.estimated_recall > 0.9 and not caplog.text
    assert result.estimated_random_distance > result.mean_distance


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "cosine"},
        {"initial": range(600)},
        {"row_weights": 1.0 * (np.abs(X[:, 0]) > 4)},
        {"target": X[:500] + 1},
        {"groups": (SIDE * 3).astype(int), "within_groups": True},
    ],
)
def test_random_distance_against_brute_force(options):
    clients, initial = options.get("target", X), list(options.get("initial", ()))
    table = distances(np.vstack([X, clients]), range(2000), options.get("metric", "euclidean"))
    table, groups = table[2000:], options.get("groups")
    if groups is not None:
        table[groups[:, None] != groups] = np.inf
    draws = [RANDOM.choice(np.arange(len(initial), 2000), 400, False) for _ in range(9)]
    nearest = np.mean([table[:, [*initial, *draw]].min(axis=1) for draw in draws], axis=0)
    found = mpisub.select(X, 400, **options).estimated_random_distance
    assert found == pytest.approx(np.average(nearest, weights=options.get("row_weights")), rel=0.2)


def test_picks_that_are_no_better_than_random_rows(caplog):
    """Only the rows of one half have lists that are worth a pick."""
    x = np.vstack([X[:1000], X[1000:] / 1000 + 99])
    mpisub.select(x, 100, graph=nearest_rows(x, 8), **ON_THE_GRAPH)
    assert "no better than random rows" in caplog.text
    caplog.clear()
    result = mpisub.select(x, 200, scores=1e9 * (x[:, 0] < 50))
    assert result.mean_distance > result.estimated_random_distance and not caplog.text


def test_every_row_picked_and_runs_without_lists(caplog):
    assert mpisub.select(X[:50], 50, neighbours=9).estimated_random_distance == 0
    exact = mpisub.select(X[:50], 5, neighbours="all")
    assert exact.estimated_recall is exact.estimated_random_distance is None and not caplog.text
