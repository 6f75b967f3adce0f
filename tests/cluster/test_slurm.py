"""The batch scripts, submitted for real to a throwaway two-node Slurm."""

import csv
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import PROGRAM, ROOT, assert_refused, need, run

import mpisub

pytestmark = pytest.mark.xdist_group("slurm")
LOOPBACK = {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}


@pytest.fixture(scope="module")
def cluster():
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    tools = ("slurmctld", "slurmd", "sbatch", "munged")
    need(all(shutil.which(tool, path=path) for tool in tools), "Slurm is not installed")
    need(os.geteuid() == 0, "a throwaway Slurm needs root")
    script = ROOT / "run_scripts" / "local_slurm.sh"
    with tempfile.TemporaryDirectory(prefix="slurm") as folder:  # socket paths must be short
        done = run([script, "start", folder])
        assert done.returncode == 0, done.stderr
        try:
            yield {"SLURM_CONF": f"{folder}/slurm.conf", "PATH": path} | LOOPBACK
        finally:
            assert run([script, "stop", folder]).returncode == 0


@pytest.fixture
def home(tmp_path):
    """A working folder away from the scripts, with spaces in every path."""
    shutil.copytree(ROOT / "slurm", tmp_path / "the scripts")
    (tmp_path / "my work").mkdir()
    return tmp_path / "my work"


def sbatch(cluster, home, script, *words, wait=True):
    flags = ["--parsable", "-N", 2, "--ntasks-per-node", 2 if script == "select" else 1]
    command = ["sbatch", *flags, *["--wait"] * wait, f"../the scripts/{script}.sbatch", *words]
    return run(command, env=cluster, cwd=home, timeout=200)


def log(home):
    return "".join(path.read_text() for path in home.glob("slurm-*.out"))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_nodes_give_one_process_its_answer(cluster, home, generated):
    data = shutil.copy(generated("zipf", "-n", 25_000), home / "my data.h5")
    done = sbatch(cluster, home, "select", "my data.h5", "-k", 30, "--out", "my picks.json")
    assert done.returncode == 0, log(home)
    result = json.loads((home / "my picks.json").read_text())
    assert (result["ranks"], result["indices"]) == (4, mpisub.select(data, 30).indices)
    assert not list(home.glob("mpisub-checkpoint-*"))


def test_a_requeued_selection_resumes(cluster, home, generated):
    data = generated("zipf", "-n", 25_000)
    job = sbatch(cluster, home, "select", data, "-k", 30, "-t", 80, "--out", "o.json", wait=False)
    number = job.stdout.strip()
    wait_until((home / f"mpisub-checkpoint-{number}" / "checkpoint.json").exists)
    assert run(["scontrol", "requeue", number], env=cluster).returncode == 0
    wait_until(lambda: not run(["squeue", "-hj", number], env=cluster).stdout)
    assert "resuming after round" in log(home)
    result = json.loads((home / "o.json").read_text())
    assert result["indices"] == mpisub.select(data, 30, thresholds=80).indices


@pytest.mark.parametrize(("mode", "sizes"), [("strong", [9000] * 2), ("weak", [9000, 18000])])
def test_the_studies(cluster, home, mode, sizes):
    done = sbatch(cluster, home, f"{mode}-scaling", "--rows", 9000, "-k", 5, "--repeats", 1)
    assert done.returncode == 0, log(home)
    with open(home / f"scaling-{mode}-{done.stdout.strip()}" / "summary.csv") as file:
        rows = [(int(row["ranks"]), int(row["n"])) for row in csv.DictReader(file)]
    assert rows == list(zip([1, 2], sizes, strict=True))


def test_a_launcher_that_does_not_match_is_refused(cluster, home, generated):
    command = [*PROGRAM, "select", generated("zipf", "-n", 25_000), "-k", 3, "--out", "o.json"]
    done = run(["srun", "--mpi=none", "-n", 2, *command], env=cluster, cwd=home)
    assert_refused(done, "--mpi=pmi2")
    assert not list(home.iterdir())
