"""Greedy, the paper alone and k-center pick what each release picked."""

import json
import sys

import pinned_runs
import pytest
from support import ROOT, run

#: Each release's answers to those of the runs that it could do.
ANSWERS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((ROOT / "tests" / "stored" / "answers").glob("*.json"))
}


def assert_as_released(name, found):
    released = {release: runs[name] for release, runs in ANSWERS.items() if name in runs}
    assert released, f"no release's answer to {name} is stored"
    for release, then in released.items():
        assert found["indices"] == then["indices"], (name, release)
        assert found["gains"] == pytest.approx(then["gains"], rel=1e-9), (name, release)


@pytest.mark.parametrize("name", pinned_runs.EXACT)
def test_alone(name):
    assert_as_released(name, pinned_runs.answer(name))


@pytest.mark.launcher
def test_on_three_ranks():
    done = run([sys.executable, "-m", "mpi4py", pinned_runs.__file__], 3, timeout=280)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for name in pinned_runs.EXACT:
        assert_as_released(name, found[name])
