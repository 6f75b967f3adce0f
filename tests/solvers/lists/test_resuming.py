import shutil

import numpy as np
import pytest
from point_clouds import blobs
from support import ROOT

import mpisub
from mpisub.io.checkpoint import CheckpointFolder


@pytest.mark.parametrize(("n", "k"), [(3000, 300), (12_000, 20)])
def test_a_run_stopped_after_every_step_gives_the_same_result(n, k, tmp_path, monkeypatch):
    x, keep, kept = blobs(n, 6), CheckpointFolder.save_step, []
    whole = mpisub.select(x, k)

    def keep_and_stop(checkpoint, step, arrays):
        keep(checkpoint, step, arrays)
        kept.append(step)
        raise KeyboardInterrupt

    monkeypatch.setattr(CheckpointFolder, "save_step", keep_and_stop)
    for _ in range(40):
        try:
            resumed = mpisub.select(x, k, checkpoint=tmp_path)
            break
        except KeyboardInterrupt:
            continue
    assert len(set(kept)) == len(kept) >= 4
    for name in ("indices", "gains", "counts", "rounds", "sample_size", "sent_to_central"):
        assert getattr(resumed, name) == getattr(whole, name)


def test_a_damaged_step_is_done_again_and_another_run_is_refused(tmp_path):
    x = blobs(3000, 6)
    first = mpisub.select(x, 300, checkpoint=tmp_path)
    for path in tmp_path.glob("step-lists*"):
        path.write_bytes(path.read_bytes()[:999])
    assert mpisub.select(x, 300, checkpoint=tmp_path).indices == first.indices
    with pytest.raises(mpisub.InputError, match="--neighbours"):
        mpisub.select(x, 300, checkpoint=tmp_path, neighbours=20)


def test_a_checkpoint_from_before_lists_resumes_on_the_exact_objective(tmp_path, caplog):
    """The stored one is of this run, stopped after its first pair of rounds."""
    x = np.random.RandomState(0).randint(0, 200, (6000, 3)).astype(float)
    shutil.copy(ROOT / "tests/stored/v1/facility_checkpoint.json", tmp_path / "checkpoint.json")
    with caplog.at_level("INFO", "mpisub"):
        resumed = mpisub.select(x, 5, thresholds=2, checkpoint=tmp_path)
    assert "resuming" in caplog.text
    # One more pass from the stored path reaches the picks of exact greedy.
    assert resumed.indices == mpisub.select(x, 5, algorithm="greedy").indices
