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
    reached, bound = re.findall(r"reach (?:more than )?(\d+)", example("seed_nodes.py"))
    assert int(reached) <= int(bound) <= 1.05 * int(reached)


def test_the_custom_objective_runs_from_the_command_line_too(tmp_path):
    first = json.loads(example("custom_objective.py").splitlines()[0])
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"] = np.random.default_rng(0).exponential(0.1, (2000, 50))
    script = Path(sys.executable).with_name("mpisub")
    command = [script, "select", tmp_path / "x.h5", "-k", 10, "--json"]
    done = run([*command, "--objective", "custom_objective:Detection"], 2, cwd=ROOT / "examples")
    assert json.loads(done.stdout)["indices"] == first
