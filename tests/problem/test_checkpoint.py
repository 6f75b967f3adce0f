import json
import os
import random
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from point_clouds import blobs
from support import PROGRAM, ROOT, launch

import mpisub
from mpisub.io.checkpoint import CheckpointFolder
from mpisub.problem import checkpoint

X = np.random.default_rng(0).random((6000, 150)) < 0.05
GREEDY = {"algorithm": "greedy", "finish": "swap"}


def select(folder, data=X, k=20, **options):
    return mpisub.select(data, k, **{"objective": "coverage", "checkpoint": folder} | options)


@pytest.mark.parametrize(
    "options", [{"thresholds": 4}, {"thresholds": 3, "finish": "none"}, GREEDY]
)
def test_a_run_resumes_from_each_pair_of_rounds(options, tmp_path, monkeypatch):
    whole, save = select(None, **options), CheckpointFolder.save

    def save_and_stop(folder, state):
        save(folder, state)
        raise KeyboardInterrupt

    monkeypatch.setattr(CheckpointFolder, "save", save_and_stop)
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS_BETWEEN", 1e6)
    assert whole.rounds >= 4
    for _ in range(whole.rounds // 2):
        with pytest.raises(KeyboardInterrupt):
            select(tmp_path, **options)
    resumed = select(tmp_path, **options)
    for name in ("indices", "gains", "upper_bound", "rounds", "sample_size", "sent_to_central"):
        assert getattr(resumed, name) == getattr(whole, name)


@pytest.mark.launcher
def test_killed_at_random_moments_on_changing_ranks(generated, tmp_path):
    data, chance = generated("zipf", "-n", 25_000), random.Random(0)
    expected = mpisub.select(data, 30, thresholds=40, finish="none")
    saved, kills = tmp_path / "saved" / "checkpoint.json", 0
    command = [*PROGRAM, "select", data, "-k", 30, "-t", 40, "--finish", "none", "--json"]
    for attempt in range(5):
        before = saved.exists() and saved.read_bytes()
        process = launch([*command, "--checkpoint", saved.parent], 1 + attempt % 3)
        while process.poll() is None and (saved.exists() and saved.read_bytes()) == before:
            time.sleep(0.002)
        if attempt < 4 and process.poll() is None:
            time.sleep(chance.uniform(0, 0.05))
            kill(process)
            kills += 1
        out, err = process.communicate(timeout=120)
    assert kills and "resuming" in err
    assert (json.loads(out)["indices"], json.loads(out)["rounds"]) == (expected.indices, 80)


@pytest.mark.launcher
def test_graph_greedy_killed_among_its_steps_on_changing_ranks(tmp_path):
    np.save(data := tmp_path / "x.npy", blobs(5000, 6))
    expected, saved = mpisub.select(data, 500), tmp_path / "saved"
    command = [*PROGRAM, "select", data, "-k", 500, "--json", "--checkpoint", saved]
    for ranks, step in [(2, "neighbours-2-of-8"), (3, "first-picks")]:
        process = launch(command, ranks)
        while process.poll() is None and not (saved / f"step-{step}.npz").exists():
            time.sleep(0.002)
        kill(process)
        _, err = process.communicate(timeout=120)
        assert (saved / f"step-{step}.npz").exists(), err
    out, err = launch(command, 2).communicate(timeout=120)
    assert "resuming" in err and expected.algorithm == "graph-greedy"
    assert (json.loads(out)["indices"], json.loads(out)["gains"]) == (
        expected.indices,
        expected.gains,
    )


def kill(process):
    for pid in reversed(family(process.pid) if process.poll() is None else []):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def family(pid):
    """Return a process that this test started, and its descendants."""
    children = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += path.read_text().split()
    return [pid, *(member for child in children for member in family(int(child)))]


def one_entry_flipped():
    x = X.copy()
    x[4321, 7] ^= True
    return x


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"data": one_entry_flipped()}, "data"),
        ({"data": X[::-1]}, "data"),
        ({"scores": np.ones(6000)}, "data"),
        ({"k": 21}, "k"),
        ({"seed": 1}, "seed"),
        ({"initial": [3]}, "initial"),
        ({"weights": np.arange(150)}, "weights"),
        ({"objective": "feature-based"}, "objective"),
    ],
)
def test_another_runs_checkpoint_is_refused(change, phrase, tmp_path):
    select(tmp_path)
    before = (tmp_path / "checkpoint.json").read_bytes()
    with pytest.raises(mpisub.InputError, match=f"of a run with other .*{phrase}"):
        select(tmp_path, **change)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ('"phase": 1', '"phase": 2', "damaged"),
        ("}}}", "", "damaged"),
        ('n": 1,', 'n": 9,', "newer"),
    ],
)
def test_a_damaged_checkpoint_is_refused(old, new, phrase, tmp_path):
    select(tmp_path)
    path = tmp_path / "checkpoint.json"
    path.write_text(damaged := path.read_text().replace(old, new))
    with pytest.raises(mpisub.InputError, match=phrase):
        select(tmp_path)
    assert path.read_text() == damaged


def test_files_of_format_version_1_still_open(tmp_path):
    stored = ROOT / "tests" / "stored" / "v1"
    shutil.copy(stored / "checkpoint.json", tmp_path)
    saved = json.loads((stored / "result.json").read_text())
    resumed = mpisub.select(stored / "graph.h5", 3, thresholds=2, checkpoint=tmp_path)
    scored = mpisub.evaluate(stored / "graph.h5", stored / "result.json")
    for result in (resumed, scored):
        assert (result.indices, result.labels) == (saved["indices"], saved["labels"])
        assert result.to_dict().keys() >= saved.keys()
