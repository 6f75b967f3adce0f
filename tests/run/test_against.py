"""`select --against`, and `--audit`."""

import numpy as np
import pandas as pd
import pytest
from duplicates import distances
from point_clouds import blobs

import mpisub
from mpisub.index import nearest
from mpisub.run import plan

X = blobs(3600, 6)
POOL, OTHERS = X[:3000], np.vstack([X[3000:], X[:50], 1e4 + X[:1]])


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (3000, {}),
        (3000, {"metric": "cosine", "certify": True, "initial": [60, 61]}),
        (3000, {"objective": "k-center"}),
        (400, {}),
        (400, {"algorithm": "greedy", "scores": np.linspace(0, 0.01, 400)}),
    ],
)
def test_its_rows_count_as_picked(n, options, tmp_path):
    x, metric = POOL[:n], options.get("metric", "euclidean")
    files = {"audit": tmp_path / "a.jsonl", "assignments": tmp_path / "a.npy"}
    result = mpisub.select(x, n // 20, against=OTHERS, **files, **options)
    own = result.indices + options.get("initial", [])
    to_own, to_others = (distances(x, y, metric).min(axis=1) for y in (x[own], OTHERS))
    assert result.mean_distance == pytest.approx(np.minimum(to_own, to_others).mean(), rel=1e-9)
    assert "scores" in options or not set(result.indices) & set(range(50))
    blind = mpisub.select(x, n // 20, **options).indices
    assert result.value > 1.1 * mpisub.evaluate(x, blind, against=OTHERS, **_of_f(options)).value
    assert (result.distance_lower_bound or 0) <= (result.radius or result.mean_distance)

    audit = pd.read_json(tmp_path / "a.jsonl", lines=True, precise_float=True)
    assert audit["distance"].to_numpy() == pytest.approx(np.minimum(to_own, to_others), abs=1e-9)
    is_against, picks = audit["against"].to_numpy(), audit["pick"].to_numpy()
    served_by = np.vstack([x, OTHERS])[picks + n * is_against]
    assert np.diag(distances(x, served_by, metric)) == pytest.approx(audit["distance"], abs=1e-9)
    assert np.array_equal(np.load(tmp_path / "a.npy"), np.where(is_against, -1, picks))


def _of_f(options):
    return {key: options[key] for key in options if key not in ("algorithm", "certify")}


def test_a_large_file_is_searched_through_cells_and_the_result_says_so(monkeypatch):
    exact = mpisub.select(POOL, 150, against=OTHERS, target=X[::2] + 0.1)
    for module in nearest, plan:
        monkeypatch.setattr(module, "MOST_POINTS_EXACT", 100)
    rough = mpisub.select(POOL, 150, against=OTHERS, target=X[::2] + 0.1)
    assert (exact.value_is_exact, rough.value_is_exact) == (True, False)
    right = distances(X[::2] + 0.1, np.vstack([OTHERS, POOL[rough.indices]]), "euclidean").min(
        axis=1
    )
    assert right.mean() * (1 - 1e-9) <= rough.mean_distance < 1.01 * exact.mean_distance


@pytest.mark.parametrize("objective", ["coverage", "feature-based", "log-det"])
def test_any_oracle_does_as_with_initial_rows(objective):
    x = (np.random.default_rng(0).random((330, 200)) < 0.02) * 1.0
    options = {"objective": objective, "algorithm": "greedy"} | (
        {"gamma": 0.1} if objective == "log-det" else {}
    )
    result = mpisub.select(x[:300], 20, against=x[300:], **options)
    joined = mpisub.select(x, 20, initial=range(300, 330), **options)
    assert result.indices == joined.indices and result.value == pytest.approx(joined.value)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"against": np.ones((3, 5))}, "5 columns"),
        ({"against": OTHERS, "objective": "graph-cut"}, "--initial"),
        ({"against": OTHERS, "groups": [0, 1] * 50, "within_groups": True}, "in none"),
        ({"audit": "a.csv", "objective": "log-det"}, "no pick serves"),
    ],
)
def test_what_cannot_be_is_refused(options, phrase, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mpisub.InputError, match=phrase):
        mpisub.select(POOL[:100], 5, **options)
