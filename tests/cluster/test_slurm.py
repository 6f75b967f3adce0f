"""The batch scripts, submitted for real to a throwaway two-node Slurm."""

import csv
import json
import os
import pty
import shlex
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import PROGRAM, ROOT, assert_refused, need, run

import mpisub

pytestmark = [pytest.mark.crowded, pytest.mark.xdist_group("slurm")]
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


def sbatch(cluster, home, script, *words, wait=True, flags=()):
    flags = ["--parsable", "-N", 2, "--ntasks-per-node", 2 if script == "select" else 1, *flags]
    command = ["sbatch", *flags, *["--wait"] * wait, f"../the scripts/{script}.sbatch", *words]
    return run(command, env=cluster, cwd=home, timeout=200)


def stalling(cluster, home, stage):
    """Return the settings under which a job's first run gets no further than a stage."""
    program, site = home.parent / f"stall at {stage}", home.parent / f"site for {stage}"
    command = shlex.join([sys.executable, str(ROOT / "tests/saboteur.py"), "0", stage, "stall"])
    program.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    program.chmod(0o755)
    site.write_text(f"source '../the scripts/site.sh'\nmpisub='{program}'\n")
    return cluster | {"MPISUB_SITE": str(site)}


def is_over(cluster):
    time.sleep(0.3)
    return not run(["squeue", "-h"], env=cluster).stdout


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


@pytest.mark.parametrize("how", ["requeued", "submitted again"])
def test_a_selection_that_was_stopped_resumes(how, cluster, home, generated):
    data = generated("zipf", "-n", 25_000)
    words = ["select", data, "-k", 30, "-t", 3, "--finish=none", "--out", "o.json"]
    job = sbatch(stalling(cluster, home, "round 3"), home, *words, wait=False).stdout.strip()
    wait_until(lambda: list(home.glob("mpisub-checkpoint-*/checkpoint.json")))
    stop = ["scontrol", "requeue"] if how == "requeued" else ["scancel"]
    assert run([*stop, job], env=cluster).returncode == 0
    wait_until(lambda: is_over(cluster))
    if how == "submitted again":
        assert not (home / "o.json").exists()
        assert sbatch(cluster, home, *words).returncode == 0, log(home)
    assert "resuming" in log(home) and not list(home.glob("mpisub-checkpoint-*"))
    result = json.loads((home / "o.json").read_text())
    assert result["indices"] == mpisub.select(data, 30, thresholds=3, finish="none").indices


def test_jobs_carry_on_across_time_limits_while_they_get_further(cluster, home, generated):
    """The shortest limit is a minute, so three jobs wait for theirs side by side."""
    data = generated("zipf", "-n", 25_000)
    expected = mpisub.select(data, 30, thresholds=3, finish="none").indices
    jobs = {
        "warned": ("round 3", ["--ntasks-per-node", 1], []),
        "unwarned": ("round 3", ["--signal=B:URG@1"], ["--checkpoint", "my own"]),
        "stuck": ("open", [], []),
    }
    for name, (stage, flags, words) in jobs.items():
        flags = ["--time=1", f"--output={name}.log", *flags]
        flags += [] if name == "warned" else ["-N", 1, "--ntasks-per-node", 1]
        words = [
            "select",
            data,
            "-k",
            30,
            "-t",
            3,
            "--finish=none",
            "--out",
            f"{name}.json",
            *words,
        ]
        sbatch(stalling(cluster, home, stage), home, *words, wait=False, flags=flags)
    wait_until(lambda: is_over(cluster), 200)
    logs = {name: (home / f"{name}.log").read_text() for name in jobs}
    for name in ("warned", "unwarned"):
        assert logs[name].count("requeueing") == 1 and "resuming" in logs[name], logs[name]
        assert json.loads((home / f"{name}.json").read_text())["indices"] == expected
    assert "TIME LIMIT" in logs["unwarned"] and (home / "my own" / "checkpoint.json").exists()
    assert "more --time" in logs["stuck"] and not (home / "stuck.json").exists()


def test_an_interactive_shell_runs_alone_and_can_start_ranks(cluster, home):
    doctor = f"{shlex.join(PROGRAM)} doctor --json"
    lines = [f"{doctor} >alone", f"srun --overlap --mpi=pmi2 -n 2 {doctor} >ranks", "exit"]
    (home / "typed").write_text("\n".join(lines))
    keyboard, terminal = pty.openpty()
    settings = cluster | {"MPIR_CVAR_CH4_NETMOD": "ofi"}
    shell = ["srun", "--mpi=pmi2", "-n", 2, "--pty", "bash", "--rcfile", "typed"]
    try:
        shown = run(shell, env=settings, cwd=home, stdin=terminal, stdout=terminal, timeout=40)
    finally:
        os.close(keyboard)
        os.close(terminal)
    seen = [json.loads((home / name).read_text() or "{}") for name in ("alone", "ranks")]
    assert [facts.get("ranks") for facts in seen] == [1, 2], shown


def finished_study(cluster, home, script, *words):
    """Return the job's number. `sbatch --wait` polls too seldom for a job this long."""
    job = sbatch(cluster, home, script, *words, wait=False).stdout.strip()
    wait_until(lambda: is_over(cluster))
    assert "ExitCode=0:0" in run(["scontrol", "show", "job", job], env=cluster).stdout, log(home)
    return job


@pytest.mark.parametrize(("mode", "sizes"), [("strong", [9000] * 2), ("weak", [9000, 18000])])
def test_the_studies(cluster, home, mode, sizes):
    job = finished_study(cluster, home, f"{mode}-scaling", "--rows", 9000, "-k", 5, "--repeats", 1)
    with open(home / f"scaling-{mode}-{job}" / "summary.csv") as file:
        rows = [(int(row["ranks"]), int(row["n"])) for row in csv.DictReader(file)]
    assert rows == list(zip([1, 2], sizes, strict=True))


def test_a_comparison(cluster, home, generated):
    data = shutil.copy(generated("zipf", "-n", 25_000), home / "my data.h5")
    runs = ["--run", "random", "--run", "--algorithm randgreedi"]
    job = finished_study(cluster, home, "compare", "my data.h5", "-k", "5,9", "--seeds", 1, *runs)
    with open(home / f"compare-{job}" / "runs.csv") as file:
        values = [float(row["value"]) for row in csv.DictReader(file)]
    alone = [mpisub.select(data, k, algorithm="randgreedi", machines=2).value for k in (5, 9)]
    assert values[2:] == alone


@pytest.mark.parametrize(("named", "passed"), [("", ""), ("4", " --cpus-per-task=4")])
def test_srun_gets_only_the_processors_that_the_job_named(cluster, named, passed):
    script = ["bash", "-c", 'source slurm/site.sh; echo "${launcher[*]}"']
    done = run(script, cwd=ROOT, env=cluster | {"SLURM_CPUS_PER_TASK": named})
    assert done.stdout.split(" --mpi")[0].strip() == f"srun --kill-on-bad-exit=1{passed}"


def test_a_launcher_that_does_not_match_is_refused(cluster, home, generated):
    command = [*PROGRAM, "select", generated("zipf", "-n", 25_000), "-k", 3, "--out", "o.json"]
    done = run(["srun", "--mpi=none", "-n", 2, *command], env=cluster, cwd=home)
    assert_refused(done, "--mpi=pmi2")
    assert not list(home.iterdir())
