"""`--fill`, and what a run says when it stops early."""

import logging

import numpy as np
import pytest
from point_clouds import blobs
from scipy.spatial.distance import cdist

import mpisub
from mpisub.cli.summary import summary

X = blobs(6000, 6)
TARGET = X[:20] + 0.3


@pytest.mark.parametrize("n", [500, 6000])
def test_a_run_that_nothing_adds_to_says_that_it_is_the_best(n, caplog):
    with caplog.at_level(logging.INFO, "mpisub"):
        result = mpisub.select(X[:n], 100, target=TARGET)
    assert len(result.indices) < 100 and "--fill" in caplog.text
    assert result.mean_distance == pytest.approx(
        cdist(TARGET, X[:n], "sqeuclidean").min(axis=1).mean()
    )
    assert "no 100 rows can do better\n" in summary(result, None)
    assert result.upper_bound == pytest.approx(result.value)


def test_sets_that_cover_everything_are_the_best():
    result = mpisub.select([{1, 2}, {2}, {3}, {1, 3}], 4)
    assert len(result.indices) == 2 and "at least 100% of the best" in summary(result, None)


@pytest.mark.parametrize("n", [500, 6000])
def test_each_row_of_a_target_gets_its_next_nearest(n):
    first, result = (mpisub.select(X[:n], 100, target=TARGET, fill=fill) for fill in (False, True))
    assert len(set(result.indices)) == 100 and result.indices[: len(first.indices)] == first.indices
    assert result.value == pytest.approx(first.value)
    assert np.isin(np.argsort(cdist(TARGET, X[:n]))[:, :3], result.indices).all()


def test_sets_are_covered_again_and_empty_rows_come_last():
    sets = [set(), {1, 2}, {1}, {1, 2, 3}, {3}, set()]
    assert mpisub.select(sets, 5, fill=True).indices == [3, 1, 4, 2, 0]
    assert mpisub.select(sets, 9, fill=True, initial=[3]).indices == [1, 4, 2, 0, 5]


@pytest.mark.parametrize("objective", ["facility-location", "k-center"])
def test_copies_fill_their_quotas(objective):
    x, groups = np.tile(np.eye(3), (10, 1)), np.arange(30) % 2
    result = mpisub.select(x, 16, objective=objective, groups=groups, within_groups=True, fill=True)
    assert len(set(result.indices)) == 16 and result.group_counts == {"0": 8, "1": 8}


def test_a_budget_is_not_filled():
    with pytest.raises(mpisub.InputError, match="--fill"):
        mpisub.select([{1}], costs=[1], budget=1, fill=True)
