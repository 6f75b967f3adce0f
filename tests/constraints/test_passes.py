"""Inputs too large to send whole: the picks are sequential greedy's, on any ranks, and resume."""

import sys

import numpy as np
import plain
import pytest
from larger_cases import COSTS, GROUPS, POINTS, RUNS, SETS, facts_of
from support import ROOT, run

import mpisub
from mpisub.io.checkpoint import CheckpointFolder


def sequential(gains_over, costs, has_room, enough=np.inf):
    picks, value = [], 0
    while value < enough:
        gains = gains_over(picks)
        keys = np.minimum(gains, enough - value) / costs * has_room(picks)
        if keys.max() <= 0:
            break
        picks.append(int(keys.argmax()))
        value += gains[picks[-1]]
    return picks


def newly_covered(picks):
    return SETS @ (SETS[picks].getnnz(axis=0) == 0).astype(float)


def in_groups_with_room(groups, quota):
    return lambda picks: np.bincount(groups[picks], minlength=groups.max() + 1)[groups] < quota


def test_quotas_take_a_few_passes():
    result = mpisub.select(SETS, groups=GROUPS, quota=8)
    assert result.indices == sequential(newly_covered, 1, in_groups_with_room(GROUPS, 8))
    assert result.rounds <= 8
    assert 0 < result.sample_size + result.sent_to_central < SETS.shape[0]


def test_quotas_on_points_take_a_few_passes():
    table, groups = plain.similarity(POINTS, 1.0, "euclidean"), GROUPS[: len(POINTS)]

    def gains_over(picks):
        return np.maximum(table - table[picks].max(axis=0, initial=0), 0).sum(axis=1)

    result = mpisub.select(POINTS, groups=groups, quota=1, algorithm="greedy")
    assert result.indices == sequential(gains_over, 1, in_groups_with_room(groups, 1))
    assert 2 < result.rounds <= 8


def test_a_budget_gets_at_least_greedy_with_the_best_last_row():
    def fits(picks):
        return COSTS[picks].sum() + COSTS <= 40

    path = sequential(newly_covered, COSTS, fits)
    best = max(
        np.count_nonzero(SETS[prefix].getnnz(axis=0)) + (newly_covered(prefix) * fits(prefix)).max()
        for prefix in (path[:size] for size in range(len(path) + 1))
    )
    bare = mpisub.select(SETS, costs=COSTS, budget=40, finish="none")
    result = mpisub.select(SETS, costs=COSTS, budget=40, certify=True)
    assert bare.value == best <= result.value <= result.upper_bound <= 1.1 * result.value
    assert bare.sample_size and bare.rounds <= 8


def test_a_cover_starts_from_wolseys_greedy():
    path = sequential(newly_covered, COSTS, lambda picks: 1, enough=700)
    assert mpisub.select(SETS, costs=COSTS, cover=700, finish="none").indices == path
    result = mpisub.select(SETS, costs=COSTS, cover=700)
    assert result.cost_lower_bound <= result.cost <= COSTS[path].sum()
    assert np.count_nonzero(SETS[result.indices].getnnz(axis=0)) >= 700


@pytest.mark.parametrize("name", ["quota", "all three", "cover", "points", "large groups"])
def test_a_run_resumes_from_every_save(name, tmp_path, monkeypatch):
    data, options = RUNS[name]
    whole, save, stops = mpisub.select(data, **options), CheckpointFolder.save, 0

    def save_and_stop(checkpoint, state):
        save(checkpoint, state)
        raise KeyboardInterrupt

    monkeypatch.setattr(CheckpointFolder, "save", save_and_stop)
    for stops in range(20):  # noqa: B007
        try:
            resumed = mpisub.select(data, checkpoint=tmp_path, **options)
            break
        except KeyboardInterrupt:
            pass
    assert stops >= whole.rounds // 2
    assert facts_of(resumed) == facts_of(whole)
    assert (resumed.rounds, resumed.sent_to_central) == (whole.rounds, whole.sent_to_central)


@pytest.mark.parametrize("other", [{"budget": 6}, {"costs": [1, 2, 4]}, {"groups": [0, 0, 1]}])
def test_a_checkpoint_of_another_limit_is_refused(other, tmp_path):
    options = {"costs": [1, 2, 3], "budget": 5, "groups": [0, 1, 1], "quota": 1}
    mpisub.select([{0}, {1}, {2}], checkpoint=tmp_path, **options)
    with pytest.raises(mpisub.InputError, match="checkpoint"):
        mpisub.select([{0}, {1}, {2}], checkpoint=tmp_path, **options | other)


@pytest.mark.launcher
def test_the_answers_ignore_the_ranks():
    program = [sys.executable, "-m", "mpi4py", ROOT / "tests/constraints/larger_cases.py"]
    done = run(program, 3, timeout=280)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("agrees") == len(RUNS)
