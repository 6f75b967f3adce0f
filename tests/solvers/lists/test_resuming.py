import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from point_clouds import blobs
from resuming_on_ranks import CASES
from support import ROOT, run

import mpisub
from mpisub.io.checkpoint import CheckpointFolder
from mpisub.problem import checkpoint

TANIMOTO = {"objective": "facility-location", "metric": "tanimoto", "thresholds": 2}


@pytest.mark.launcher
@pytest.mark.crowded
@pytest.mark.parametrize("name", CASES)
def test_a_stopped_run_resumes_on_other_ranks_and_repeats_no_saved_step(name, tmp_path):
    script = Path(__file__).with_name("resuming_on_ranks.py")
    env = {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"}
    done = run(
        [sys.executable, "-m", "mpi4py", script, name, tmp_path], ranks=3, timeout=280, env=env
    )
    assert done.returncode == 0, done.stderr
    whole, *attempts = json.loads(done.stdout)
    *stopped, last = attempts
    assert len(stopped) >= 2 and not any(attempt["result"] for attempt in stopped)
    assert last["result"] == whole["result"]
    steps = [step for attempt in attempts for step in attempt["steps"]]
    assert steps == whole["steps"] and len(set(steps)) == len(steps)
    # Each rank rounds its part of a piece up to a whole row.
    assert max(attempt["most_bytes"] for attempt in attempts) <= 1.5 * whole["bytes_in_piece"]
    assert sum(attempt["pieces"] for attempt in attempts) > 0


def saves(monkeypatch):
    """Return a list that gets the name of each file that is saved from now on."""
    save, names = CheckpointFolder.save_step, []

    def recording(folder, step, arrays):
        save(folder, step, arrays)
        names.append(step)

    monkeypatch.setattr(CheckpointFolder, "save_step", recording)
    return names


@pytest.mark.parametrize(
    "file", ["step-neighbours-3-of-8.npz", "step-neighbours-3-of-8-piece-1.npz"]
)
def test_only_a_damaged_step_is_done_again(file, tmp_path, monkeypatch, caplog):
    x = blobs(3000, 6)
    monkeypatch.setattr(checkpoint, "_BYTES_IN_PIECE", 30_000)
    first = mpisub.select(x, 300, checkpoint=tmp_path)
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes()[:999])
    saved = saves(monkeypatch)
    assert mpisub.select(x, 300, checkpoint=tmp_path).indices == first.indices
    assert {step.split(" piece ")[0] for step in saved} == {"neighbours 3 of 8"}
    assert "damaged" in caplog.text
    with pytest.raises(mpisub.InputError, match="--neighbours"):
        mpisub.select(x, 300, checkpoint=tmp_path, neighbours=20)


def test_a_small_run_keeps_its_swaps_when_it_resumes(tmp_path):
    x = blobs(600, 6)
    first = mpisub.select(x, 40, checkpoint=tmp_path)
    assert first.mean_distance < mpisub.select(x, 40, neighbours="all").mean_distance
    assert mpisub.select(x, 40, checkpoint=tmp_path).indices == first.indices


def test_an_exact_run_of_the_last_release_stays_exact(tmp_path, caplog):
    """The stored one is of this run, which now goes by lists, stopped after its first save."""
    x = (np.random.RandomState(0).rand(6000, 40) < 0.3).astype(float)
    shutil.copy(ROOT / "tests/stored/v2/tanimoto_checkpoint.json", tmp_path / "checkpoint.json")
    with pytest.raises(mpisub.InputError, match="--neighbours"):
        mpisub.select(x, 5, **TANIMOTO, neighbours=20, checkpoint=tmp_path)
    exact = mpisub.select(x, 5, **TANIMOTO, neighbours="all")
    for _ in range(2):  # the second time, from what this release saved
        caplog.clear()
        with caplog.at_level("INFO", "mpisub"):
            resumed = mpisub.select(x, 5, **TANIMOTO, checkpoint=tmp_path)
        assert "resuming" in caplog.text
        assert resumed.algorithm == "threshold" and resumed.value >= 0.999 * exact.value


def test_a_checkpoint_from_before_lists_resumes_on_the_exact_objective(tmp_path, caplog):
    """The stored one is of this run, stopped after its first pair of rounds."""
    x = np.random.RandomState(0).randint(0, 200, (6000, 3)).astype(float)
    shutil.copy(ROOT / "tests/stored/v1/facility_checkpoint.json", tmp_path / "checkpoint.json")
    with caplog.at_level("INFO", "mpisub"):
        resumed = mpisub.select(x, 5, thresholds=2, checkpoint=tmp_path)
    assert "resuming" in caplog.text
    # One more pass from the stored path reaches the picks of exact greedy.
    assert resumed.indices == mpisub.select(x, 5, algorithm="greedy").indices
