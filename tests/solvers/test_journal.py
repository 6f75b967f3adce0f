"""Checkpoints within a pair of rounds."""

import json
import random

import numpy as np
import pytest

import mpisub
from mpisub.io.checkpoint import CheckpointFolder
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.weighted_sum import Sum
from mpisub.problem import checkpoint
from mpisub.solvers import at_centre, journal

X = np.random.default_rng(0).random((3000, 150)) < 0.05
IN_NUMPY = 1 * mpisub.builtin("coverage")
FIELDS = ("indices", "gains", "upper_bound", "rounds", "sample_size", "sent_to_central")


@pytest.fixture
def saves(monkeypatch):
    """Save at every chance, and keep each file rather than write it."""
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "_MOST_TIME_SAVING", np.inf)
    monkeypatch.setattr(checkpoint, "_MOST_TIME_LOST", 0)
    monkeypatch.setattr(journal, "_SLICES", 8)
    states = []
    monkeypatch.setattr(CheckpointFolder, "save", lambda _, state: states.append(json.dumps(state)))
    return states


def resumed(state, monkeypatch, folder, k, **options):
    monkeypatch.setattr(CheckpointFolder, "resume", lambda *_: state and json.loads(state))
    return mpisub.select(X, k, checkpoint=folder, **options)


@pytest.mark.parametrize(
    ("k", "options"),
    [
        (12, {}),
        (12, {"thresholds": 2, "finish": "none"}),
        (5, {"algorithm": "greedy", "finish": "swap"}),
        (8, {"objective": IN_NUMPY, "epsilon": 0.5}),
        (200, {"epsilon": 0.5}),
        (200, {"algorithm": "greedy"}),
    ],
)
@pytest.mark.parametrize("is_large", [False, True])
def test_any_save_resumes_to_the_same_result(k, options, is_large, saves, monkeypatch, tmp_path):
    options = {"objective": "coverage"} | options
    if is_large:
        monkeypatch.setattr(at_centre, "_WORTH_SHORTCUTS", 0)
    whole = mpisub.select(X, k, **options)
    results = [resumed(None, monkeypatch, tmp_path, k, **options)]
    assert len(saves) > 2 * whole.rounds
    for state in random.Random(k).sample(saves, 4):
        results.append(resumed(state, monkeypatch, tmp_path, k, **options))
    for result in results:
        assert [getattr(result, name) for name in FIELDS] == [getattr(whole, n) for n in FIELDS]


def test_a_resumed_run_repeats_little(saves, monkeypatch, tmp_path):
    """Work is counted in gains. Resuming finds the rows' ceilings again, and little else."""
    work, gains, done_by_save = [0], Sum.gains, []

    def counted(f, state, rows, at):
        work[0] += len(at)
        done_by_save.extend(work * (len(saves) - len(done_by_save)))
        return gains(f, state, rows, at)

    monkeypatch.setattr(Oracle, "chunk_rows", 128)
    monkeypatch.setattr(Sum, "gains", counted)
    monkeypatch.setattr(Sum, "bracket", lambda *asked: (counted(*asked),) * 2)
    resumed(None, monkeypatch, tmp_path, 20, objective=IN_NUMPY)
    total, states = work[0], [None, *saves]
    # The worst moment to be killed is just before the next save.
    spent = [*done_by_save, *[total] * (len(states) - len(done_by_save))]
    longest = np.argsort(np.diff([0, *spent]))[-3:]
    for moment in {*longest, *range(0, len(states), len(states) // 4)}:
        work[0] = 0
        resumed(states[moment], monkeypatch, tmp_path, 20, objective=IN_NUMPY)
        assert spent[moment] + work[0] - total <= total / 4
