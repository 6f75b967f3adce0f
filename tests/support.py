"""Helpers that the tests share: public data, and running the program."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("MPISUB_TEST_DATA", ROOT.parent / "shared" / "data"))
MPIEXEC = os.environ.get("MPISUB_TEST_MPIEXEC", str(Path(sys.executable).with_name("mpiexec")))
PROGRAM = [sys.executable, "-m", "mpisub"]
# Tests run more ranks than there are cores, so a rank that waits should give its core up.
YIELDING = {"MPIR_CVAR_POLLS_BEFORE_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def need(is_there, reason):
    if not is_there:
        (pytest.fail if os.environ.get("MPISUB_TEST_EVERYTHING") else pytest.skip)(reason)


def public(name):
    need((DATA / name).exists(), f"public data is absent: {DATA / name}")
    return str(DATA / name)


def launch(command, ranks=None, env=None, **options):
    launcher = [] if ranks is None else [MPIEXEC, "-n", str(ranks)]
    return subprocess.Popen(
        [*launcher, *map(str, command)],
        env={**YIELDING, **os.environ, **(env or {})},
        text=True,
        start_new_session=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        | options,
    )


def run(command, ranks=None, timeout=120, **options):
    """Run a command, under mpiexec if `ranks` is given, and end all of it at the time limit."""
    process = launch(command, ranks, **options)
    try:
        out, err = process.communicate(timeout=timeout)
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        raise
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def cli(*words, **options):
    return run([*PROGRAM, *words], **options)


def cli_json(*words, **options):
    done = cli(*words, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_refused(done, *phrases):
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("mpisub: error:") == 1, done.stderr
    assert "Traceback" not in done.stderr
    assert done.stdout == ""
    for phrase in phrases:
        assert phrase in done.stderr
