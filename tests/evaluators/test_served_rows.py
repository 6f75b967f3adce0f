"""Gains, counts and assignments, against tables of every pair."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import mpisub
from mpisub.cli.summary import summary
from mpisub.evaluators import location

X = np.random.default_rng(0).normal(size=(600, 3))


@pytest.fixture
def few_picks_are_many(monkeypatch):
    monkeypatch.setattr(location, "MOST_PICKS_EXACT", 25)
    monkeypatch.setattr(location, "_FIRST_PICKS", 10)


def test_exact_value_in_blocks_of_picks(few_picks_are_many, tmp_path):
    picks = np.random.default_rng(1).permutation(np.arange(1, 600))[:90]
    result = mpisub.evaluate(X, picks, initial=[0], assignments=tmp_path / "a.npy")
    table = cdist(X, X[[0, *picks]], "sqeuclidean")
    assert result.gains == pytest.approx(-np.diff(np.minimum.accumulate(table, 1).sum(0)))
    assert result.counts == np.bincount(table.argmin(1))[1:].tolist()
    assert np.array_equal(np.load(tmp_path / "a.npy"), np.append(0, picks)[table.argmin(1)])


def test_assignments_with_a_target_through_the_index(few_picks_are_many, tmp_path):
    target = X[::2] + 0.05
    result = mpisub.select(X, 80, target=target, neighbours=16, assignments=tmp_path / "a.npy")
    picks = np.array(result.indices)
    assert not result.value_is_exact
    assert np.array_equal(np.load(tmp_path / "a.npy"), picks[cdist(X, X[picks]).argmin(1)])
    assert result.counts == np.bincount(cdist(target, X[picks]).argmin(1), minlength=80).tolist()


def test_rows_like_no_pick_count_alike_in_select_and_evaluate(few_picks_are_many):
    rows = np.vstack([np.zeros((5, 3)), -np.abs(X[:20]), np.abs(X[20:])])
    scores = 1e4 * (np.arange(len(rows)) >= 555)
    result = mpisub.select(rows, 50, metric="cosine", neighbours=4, scores=scores)
    assert not result.value_is_exact
    assert result.counts == mpisub.evaluate(rows, result.indices, metric="cosine").counts
    assert sum(result.counts) == len(rows) and result.counts[0] > 25


@pytest.mark.parametrize("neighbours", ["all", 3])
def test_a_group_without_a_pick_is_left_out_of_the_mean(neighbours, caplog):
    points, groups = np.array([[-1.0], [0], [1]] * 3 + [[10.0]]), ["common"] * 9 + ["rare"]
    result = mpisub.select(
        points, 1, groups=groups, within_groups=True, neighbours=neighbours, certify=True
    )
    assert result.mean_distance == pytest.approx(2 / 3)
    assert result.distance_lower_bound is None and result.upper_bound >= result.value
    assert "left out of the mean distance: 1 of them" in caplog.text


@pytest.mark.parametrize("limit", [{"costs": np.ones(600), "budget": 0.5}, {"initial": range(600)}])
def test_nothing_to_pick(limit, tmp_path):
    files = {"assignments": tmp_path / "a.npy", "out": tmp_path / "r.csv"}
    result = mpisub.select(X, 5, neighbours=8, **limit, **files)
    assert (result.indices, result.gains, result.counts, result.value) == ([], [], [], 0)
    served = np.arange(600) if "initial" in limit else np.full(600, -1)
    assert np.array_equal(np.load(tmp_path / "a.npy"), served)
    assert "Picked 0 of 600" in summary(result, None)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_precomputed_assignments_go_to_the_first_most_similar_pick(layout, tmp_path):
    matrix = np.ceil(3 * sparse.random(80, 80, 0.1, random_state=0).toarray())
    result = mpisub.select(
        layout(matrix), 9, metric="precomputed", algorithm="graph-greedy", initial=[70],
        assignments=tmp_path / "a.npy",
    )  # fmt: skip
    picks = np.array([70, *result.indices])
    right = np.where(matrix[picks].any(0), picks[matrix[picks].argmax(0)], -1)
    assert np.array_equal(np.load(tmp_path / "a.npy"), right)


def test_the_summary_says_what_ran():
    spread, small = mpisub.select(X, 60, neighbours=8), mpisub.select(X[:200], 30)
    assert f"{spread.supersteps} supersteps of graph-greedy; no rows sent" in summary(spread, None)
    assert f"{small.rounds} of greedy;" in summary(small, None)
    assert f"then swaps, in {small.supersteps} superstep" in summary(small, None)


def test_a_checkpoint_on_lists_refuses_another_target(tmp_path):
    first = mpisub.select(X, 20, target=X[:300], neighbours=8, checkpoint=tmp_path)
    again = mpisub.select(X, 20, target=X[:300], neighbours=8, checkpoint=tmp_path)
    assert again.indices == first.indices
    with pytest.raises(mpisub.InputError, match="--target"):
        mpisub.select(X, 20, target=X[300:], neighbours=8, checkpoint=tmp_path)
