"""Checkpoints within a pair of rounds."""

import random
from pathlib import Path

import numpy as np
import pytest

import mpisub
from mpisub.io.checkpoint import CheckpointFolder
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.weighted_sum import Sum
from mpisub.problem import checkpoint
from mpisub.solvers import journal

X = np.random.default_rng(0).random((3000, 150)) < 0.05
IN_NUMPY = 1 * mpisub.builtin("coverage")
FIELDS = ("indices", "gains", "upper_bound", "rounds", "sample_size", "sent_to_central")


@pytest.fixture
def saves(monkeypatch):
    """Save at every chance, and keep a copy of the folder after each."""
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "_MOST_TIME_SAVING", np.inf)
    monkeypatch.setattr(checkpoint, "_MOST_TIME_LOST", 0)
    monkeypatch.setattr(journal, "_SLICES", 8)
    states = []

    def recording(write):
        def record(folder, *what):
            write(folder, *what)
            states.append(
                {path.name: path.read_bytes() for path in Path(folder.path).parent.iterdir()}
            )

        return record

    for name in "save", "save_step":
        monkeypatch.setattr(CheckpointFolder, name, recording(getattr(CheckpointFolder, name)))
    return states


def resumed(files, folder, k, **options):
    for path in folder.iterdir():
        path.unlink()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return mpisub.select(X, k, checkpoint=folder, **options)


@pytest.mark.parametrize(
    ("k", "options"),
    [
        (12, {"thresholds": 3}),
        (12, {"thresholds": 2, "finish": "none"}),
        (5, {"algorithm": "greedy", "finish": "swap"}),
        (8, {"objective": IN_NUMPY, "epsilon": 0.5}),
        (200, {"algorithm": "threshold"}),
        (200, {"algorithm": "greedy"}),
    ],
)
def test_any_save_resumes_to_the_same_result(k, options, saves, tmp_path):
    options = {"objective": "coverage"} | options
    whole = mpisub.select(X, k, **options)
    results = [resumed({}, tmp_path, k, **options)]
    assert len(saves) > 2 * whole.rounds
    for state in random.Random(k).sample(saves, 4):
        results.append(resumed(state, tmp_path, k, **options))
    for result in results:
        assert [getattr(result, name) for name in FIELDS] == [getattr(whole, n) for n in FIELDS]


def test_a_resumed_run_repeats_little(saves, monkeypatch, tmp_path):
    """Work is counted in gains. Resuming finds the singleton bounds again, and little else."""
    work, gains, done_by_save = [0], Sum.gains, []

    def counted(f, state, rows, at):
        work[0] += len(at)
        done_by_save.extend(work * (len(saves) - len(done_by_save)))
        return gains(f, state, rows, at)

    monkeypatch.setattr(Oracle, "chunk_rows", 128)
    monkeypatch.setattr(Sum, "gains", counted)
    monkeypatch.setattr(Sum, "gain_bounds", lambda *asked: (counted(*asked),) * 2)
    resumed({}, tmp_path, 20, objective=IN_NUMPY)
    total, states = work[0], [{}, *saves]
    # The worst moment to be killed is just before the next save.
    spent = [*done_by_save, *[total] * (len(states) - len(done_by_save))]
    longest = np.argsort(np.diff([0, *spent]))[-3:]
    for moment in {*longest, *range(0, len(states), len(states) // 4)}:
        work[0] = 0
        resumed(states[moment], tmp_path, 20, objective=IN_NUMPY)
        assert spent[moment] + work[0] - total <= len(X) + total / 4
