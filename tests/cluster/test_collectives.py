"""The cluster layer's collectives and shared arrays, on four ranks."""

import sys

import pytest
from support import ROOT, run

pytestmark = pytest.mark.launcher


@pytest.mark.parametrize(
    ("case", "message_bytes"),
    [
        ("plain", 2**30),
        ("one node", 200),
        ("two nodes", 24),
        ("one cannot map", 2**30),
        ("no such files", 1001),
    ],
)
def test_collectives_do_what_one_process_would(case, message_bytes):
    program = [sys.executable, "-m", "mpi4py", ROOT / "tests/cluster/collectives_on_ranks.py", case]
    done = run(program, 4, env={"MPISUB_MESSAGE_BYTES": str(message_bytes)})
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("passed") == 4
