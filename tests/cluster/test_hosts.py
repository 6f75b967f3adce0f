"""The command across three hosts that share no memory and no disk, made of namespaces."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from point_clouds import blobs
from support import MPIEXEC, PROGRAM, ROOT, cli_json, need, run

from mpisub.jit.cache import cache_folder

pytestmark = [pytest.mark.crowded, pytest.mark.xdist_group("hosts"), pytest.mark.timeout(900)]

HOSTS = "host1", "host2", "host3"
ENV = {"PATH": f"{os.environ['PATH']}:/usr/sbin", "PYTHONPATH": str(ROOT)}
OUTPUTS = "picks.csv", "nearest.npy"
SELECT = "select", "x.npy", "-k", "10%", "--certify"
SELECT += "--out", OUTPUTS[0], "--assignments", OUTPUTS[1]
SAME = "indices", "gains", "counts", "mean_distance", "distance_lower_bound"


@pytest.fixture
def disks(tmp_path):
    tools = "ip", "unshare", "nsenter"
    need(all(shutil.which(tool, path=ENV["PATH"]) for tool in tools), f"it needs {tools}")
    trial = "ip link add type bridge && ip link add type veth && mount -t tmpfs tmpfs /dev/shm"
    flags = "--net", "--mount", "--ipc", "--uts", "--pid", "--fork", "--mount-proc"
    done = run(["unshare", *flags, "sh", "-c", trial], env=ENV)
    need(done.returncode == 0, f"namespaces are not permitted here: {done.stderr.strip()}")
    for host in HOSTS:
        (tmp_path / host).mkdir()
    return tmp_path


def across(disks, ranks, *command):
    script = Path(__file__).with_name("three_hosts.sh")
    done = run([script, disks, MPIEXEC, "-n", ranks, *command], env=ENV, timeout=400)
    assert done.returncode == 0, done.stderr
    return done


def test_the_hosts_share_nothing_and_have_no_route_out(disks):
    script = """touch "/tmp/$(hostname).mark" "/dev/shm/$(hostname).mark"; sleep 1
        echo $(hostname) $(readlink /proc/self/ns/net /proc/self/ns/ipc) \
            $(ls /tmp/*.mark /dev/shm/*.mark) $(ip route | cut -d " " -f 1)"""
    lines = sorted(
        line.split() for line in across(disks, 3, "sh", "-c", script).stdout.splitlines()
    )
    assert len({namespace for line in lines for namespace in line[1:3]}) == 6
    for host, (name, _, _, *seen) in zip(HOSTS, lines, strict=True):
        assert [name, *seen] == [
            host,
            f"/dev/shm/{host}.mark",
            f"/tmp/{host}.mark",
            "192.168.77.0/24",
        ]


def test_a_selection_across_hosts_is_that_of_one_process_and_resumes(disks):
    first, alone = disks / HOSTS[0], disks / "alone"
    alone.mkdir()
    for folder in (first, alone):
        np.save(folder / "x.npy", blobs(6000, 16).astype(np.float32))
    expected = cli_json(*SELECT, cwd=alone, env=ENV)
    assert expected["algorithm"] == "graph-greedy"
    for host in HOSTS:  # each has its own copy, so as not to compile everything three times
        shutil.copytree(cache_folder(), disks / host / "kernels", ignore=only_kernels)

    def select(ranks, *flags):
        done = across(disks, ranks, *PROGRAM, *SELECT, "--checkpoint", "saved", "--json", *flags)
        found = json.loads(done.stdout)
        assert found["ranks"] == ranks
        assert [found[key] for key in SAME] == [expected[key] for key in SAME]
        for name in OUTPUTS:
            assert (first / name).read_bytes() == (alone / name).read_bytes()
            (first / name).unlink()
        for host in HOSTS[1:]:
            assert not any((disks / host / name).exists() for name in (*OUTPUTS, "saved"))
        return done.stderr

    # Only the first host has the input.
    assert "resuming" not in select(3, "--load", "scatter")

    # As after a kill halfway, but now each host reads a copy of its own, and one has two ranks.
    steps = sorted(first.glob("saved/step-*"), key=lambda path: path.stat().st_mtime_ns)
    kept = {path: path.stat().st_mtime_ns for path in steps[: len(steps) // 2]}
    for path in steps[len(kept) :]:
        path.unlink()
    for host in HOSTS[1:]:
        shutil.copy2(first / "x.npy", disks / host)
    assert "resuming" in select(4, "--load", "parallel")
    assert kept and kept == {path: path.stat().st_mtime_ns for path in kept}


def only_kernels(folder, names):
    """Other tests may be writing temporary files there."""
    return [name for name in names if not name.endswith(".kernel")]
