"""Failing ranks, wrong launchers, short memory and awkward file systems."""

import fcntl
import json
import os
import shlex
import shutil
import socket
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import PROGRAM, ROOT, assert_refused, cli, cli_json, run

import mpisub
from mpisub.cluster.host import thread_share

STAGES = ["open", "load", "prepare", "round 1", "round 2", "certify", "evaluate"]


def is_running(pid):
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())  # a zombie has none
    except OSError:
        return False


@pytest.mark.launcher
@pytest.mark.parametrize(
    ("rank", "stage", "how"),
    [
        *((at % 3, stage, "raise") for at, stage in enumerate(STAGES)),
        *(((at + 1) % 3, stage, "kill") for at, stage in enumerate(STAGES)),
        (1, "round 1", "raise while the others work"),
    ],
)
def test_one_failing_rank_ends_the_job(rank, stage, how, generated, tmp_path):
    (tmp_path / "out").mkdir()
    words = ["select", generated("zipf", "-n", 25_000), "-k", 3, "--certify", "--out", "out/o.json"]
    command = [PROGRAM[0], ROOT / "tests" / "saboteur.py", rank, stage, how, *words]
    done = run(command, 3, cwd=tmp_path)
    assert time.time() - float((tmp_path / "when").read_text()) < 10
    assert done.returncode not in (0, 2)
    assert done.stderr.count("RuntimeError: sabotage") == (how != "kill")
    assert (f"rank {rank} failed on {socket.gethostname()}" in done.stderr) == (how != "kill")
    assert not list((tmp_path / "out").iterdir())
    time.sleep(0.2)
    assert not any(
        is_running(path.read_text()) for path in tmp_path.glob("pid-*") if path.read_text()
    )


@pytest.mark.parametrize("sign", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_world_of_one_among_several_is_refused(sign, generated, tmp_path):
    words = ["select", generated("zipf", "-n", 25_000), "-k", 3, "--out", tmp_path / "o.txt"]
    assert_refused(cli(*words, env={sign: "2"}), "does not match", "mpisub doctor")
    assert not list(tmp_path.iterdir())
    diagnosis = cli("doctor", env={sign: "2"})
    assert diagnosis.returncode == 2 and f"{sign}=2" in diagnosis.stdout
    assert cli(*words, env={"SLURM_NTASKS": "2", "SLURM_PROCID": "0"}).returncode == 0


@pytest.mark.launcher
def test_doctor_sees_the_ranks_and_their_threads():
    seen = cli_json("doctor", ranks=2)
    assert seen["ranks"] == 2
    assert os.environ.get("MPISUB_TEST_LIBRARY", "MPI") in seen["mpi_library"]
    assert sum(seen["blas_threads"]) <= max(seen["cores"], 2)


def in_two_folders(tmp_path, *words):
    """As on two hosts with disks of their own."""
    command = [*PROGRAM, "select", *words, "-k", 3, "--load", "parallel", "--json"]
    first, second = (["-wdir", tmp_path / host, *command] for host in "ab")
    return run([*first, ":", "-n", 1, *second], 1)


@pytest.mark.launcher
@pytest.mark.parametrize(
    ("data", "change", "phrase"),
    [
        ("parts", "nothing", None),
        ("parts", "one entry", "1.npy: this rank's copy differs"),
        ("parts/1.npy", "one entry", "1.npy: this rank's copy differs"),
        ("parts/1.npy", "one row", "bytes"),
        ("parts", "no file", "missing"),
        ("parts/1*", "another shard", "other shards"),
    ],
)
def test_every_rank_must_see_the_same_input(data, change, phrase, tmp_path):
    rows = np.random.default_rng(0).random((60, 3))
    (tmp_path / "a/parts").mkdir(parents=True)
    np.save(tmp_path / "a/parts/0.npy", rows[:20])
    np.save(original := tmp_path / "a/parts/1.npy", rows[20:])
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    copy = tmp_path / "b/parts/1.npy"
    if change == "one entry":
        rows[30, 1] = 2
    np.save(copy, rows[20 + (change == "one row") :])
    shutil.copystat(original, copy)
    if change == "no file":
        copy.unlink()
    if change == "another shard":
        shutil.copy(copy, copy.with_name("10.npy"))
    done = in_two_folders(tmp_path, data)
    if phrase:
        assert_refused(done, phrase, f"rank 1, on {socket.gethostname()}", "--load scatter")
    else:
        assert json.loads(done.stdout)["indices"] == mpisub.select(rows, 3).indices


@pytest.mark.parametrize(
    ("redirection", "status", "is_shown"),
    [(">&-", 0, False), (">/dev/full", 2, False), ("2>&-", 0, True), ("2>/dev/full", 0, True)],
)
def test_closed_and_full_streams(redirection, status, is_shown, tmp_path):
    (tmp_path / "sets.dat").write_text("1 2 3\n4\n")
    command = f"{shlex.join(PROGRAM)} select sets.dat -k 1 --out o.txt {redirection}"
    done = run(["sh", "-c", command], cwd=tmp_path, env={"PYTHONUNBUFFERED": ""})
    assert (done.returncode, "Picked 1" in done.stdout) == (status, is_shown)
    assert (tmp_path / "o.txt").read_text() == "0\n"
    assert done.stderr.count("standard output") == done.stderr.count("rror") == bool(status)


def test_threads_are_shared_among_ranks_on_the_same_cores():
    low, high, ends = set(range(8)), set(range(8, 16)), [(0, 7), (0, 7), (8, 15)]
    assert [thread_share(cores, ends) for cores in (low, high)] == [4, 8]
    # Hyperthreads, and sockets whose cores are numbered in turn.
    assert thread_share({1, 9}, [(0, 8), (1, 9), (2, 10)]) == 2
    assert thread_share({0, 2, 4, 6}, [(0, 6), (0, 6), (1, 7)]) == 2
    assert thread_share({2, 3}, [(0, 7), (2, 3)]) == 1


def test_a_cold_shared_cache_and_then_a_damaged_one(generated, tmp_path):
    data, env = generated("zipf", "-n", 25_000), {"MPISUB_CACHE_DIR": str(tmp_path)}
    words = ["select", data, "-k", 3, "--algorithm", "randgreedi"]
    assert cli(*words, ranks=4, env=env).stderr.count("compiling") == 1
    assert "compiling" not in cli(*words, env=env).stderr
    for path in tmp_path.glob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-9])
    again = cli(*words, env=env)
    assert again.returncode == 0 and "compiling" in again.stderr


def test_a_home_that_cannot_be_written(generated, tmp_path):
    # Below a plain file nothing can be made, even by root.
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "home")
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "MPISUB_CACHE_DIR"], blocked)
    env |= {"TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    words = ["select", generated("zipf", "-n", 25_000), "-k", 3, "--algorithm", "randgreedi"]
    assert len(cli_json(*words, env=env)["indices"]) == 3
    assert not list(tmp_path.glob("mpisub*"))
    assert not list((ROOT / "mpisub").rglob("*.nb[ic]"))


def test_files_open_where_locking_is_refused(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"] = np.eye(3)
    with open(tmp_path / "x.h5") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert mpisub.select(tmp_path / "x.h5", 1).n == 3
    for locking in (True, False):
        with h5py.File(tmp_path / "x.h5", locking=locking):
            assert mpisub.select(tmp_path / "x.h5", 1).n == 3


@pytest.mark.parametrize(
    ("megabytes", "phrases"),
    [(0.5, ["its share of the rows", "more nodes"]), (5, ["about to receive", "Lower -k"])],
)
def test_a_rank_stops_before_it_overflows(megabytes, phrases, generated):
    words = ["select", generated("zipf", "-n", 25_000), "-k", 1000, "--finish", "none"]
    assert_refused(cli(*words, ranks=2, env={"MPISUB_MEMORY_MB": str(megabytes)}), *phrases)
