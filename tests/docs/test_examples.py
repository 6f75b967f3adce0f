import json
import re
import sys
from pathlib import Path

import h5py
import numpy as np
from support import ROOT, run


def example(name, *words):
    done = run([sys.executable, ROOT / "examples" / name, *words], env={"MPLBACKEND": "Agg"})
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_exemplars_train_a_better_classifier_than_random_rows(tmp_path):
    printed = example("digit_exemplars.py", tmp_path / "digits.png")
    chosen, by_chance = map(float, re.findall(r"([\d.]+)%", printed))
    assert chosen > by_chance + 5
    assert (tmp_path / "digits.png").read_bytes().startswith(b"\x89PNG")


def test_seed_nodes_come_with_a_bound():
    reached, bound, random = map(int, re.findall(r"reach \D*(\d+)", example("seed_nodes.py")))
    assert 3 * random < reached <= bound <= 1.2 * reached


def test_the_custom_objective_runs_from_the_command_line_too(tmp_path):
    first = json.loads(example("custom_objective.py").splitlines()[0])
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"] = np.random.default_rng(0).exponential(0.1, (2000, 50))
    script = Path(sys.executable).with_name("mpisub")
    command = [script, "select", tmp_path / "x.h5", "-k", 10, "--json"]
    done = run([*command, "--objective", "custom_objective:Detection"], 2, cwd=ROOT / "examples")
    assert json.loads(done.stdout)["indices"] == first


SUITE = """
import time, pytest
from signs import sign
def test_all_slowly():
    time.sleep(0.3)
    assert [sign(x) for x in (-1, 0, 1)] == [-1, 0, 1]
class TestEach:
    @pytest.mark.parametrize("x", [-1, 1], ids=["a::b", "c.d"])
    def test_one(self, x):
        assert sign(x) == x
def test_zero():
    assert sign(0) == 0
"""


def test_a_real_suite_shrinks_to_its_quick_tests(tmp_path):
    (tmp_path / "signs.py").write_text(
        "def sign(x):\n if x < 0:\n  return -1\n if x > 0:\n  return 1\n return 0\n"
    )
    (tmp_path / "test_signs.py").write_text(SUITE)
    for words in (
        "pytest -p pytest_cov.plugin --cov=signs --cov-context=test --junitxml=times.xml",
        "coverage json --show-contexts",
    ):
        alone = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = run([sys.executable, "-m", *words.split()], cwd=tmp_path, env=alone)
        assert done.returncode == 0, done.stdout + done.stderr
    kept = example("shrink_tests.py", tmp_path / "coverage.json", tmp_path / "times.xml").split()
    names = ["TestEach::test_one[a::b]", "TestEach::test_one[c.d]", "test_zero"]
    assert kept == [f"test_signs.py::{name}" for name in names]
