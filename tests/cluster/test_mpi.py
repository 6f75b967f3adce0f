"""Whole jobs under mpiexec."""

import sys

import pytest
from support import PROGRAM, ROOT, assert_refused, cli, cli_json, public, run

pytestmark = pytest.mark.launcher
CROWDED = [(3, "not public"), (7, "many_ranks"), (3, "public"), (5, "public")]


@pytest.mark.parametrize(
    ("ranks", "marks"),
    [
        *((ranks, marks) for marks in ("not public", "public") for ranks in (1, 2)),
        *(pytest.param(*case, marks=pytest.mark.crowded) for case in CROWDED),
    ],
)
@pytest.mark.timeout(900)  # with more ranks than cores, each superstep waits for the scheduler
def test_the_spmd_suite(ranks, marks, tmp_path):
    if marks == "public":
        public("retail.dat")
    command = [sys.executable, "-m", "pytest", "--with-mpi", "-xqs", "--tb=short", "-m", marks]
    command += ["-pno:cacheprovider", "-ppytest_mpi", "-ppytest_timeout", ROOT / "tests" / "spmd"]
    env = {"MPISUB_TEST_RANKS": str(ranks), "MPISUB_TEST_FOLDER": str(tmp_path)}
    env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # every rank would import them all
    done = run(command, ranks, timeout=840, env=env)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]
    assert done.stdout.count(" passed") == ranks


def test_the_main_job_prints_one_summary():
    done = cli("select", public("retail.dat"), "-k", 50, ranks=2)
    assert done.returncode == 0
    assert done.stdout.count("Picked 50 of 88,162 rows") == 1
    assert done.stderr.count("read as sets") == 1


def test_json_is_alone_on_standard_output(generated):
    path = generated("zipf", "-n", 25_000)
    together = cli_json("select", path, "-k", 9, ranks=3)
    assert together["ranks"] == len(together["peak_memory_mb"]) == 3
    assert together["indices"] == cli_json("select", path, "-k", 9)["indices"]


@pytest.mark.parametrize(
    ("words", "phrase"),
    [(["absent.dat", "-k", 1], "absent.dat"), (["x", "-k", 0], "-k is 0"), (["x"], "-k")],
)
def test_bad_input_is_one_message(words, phrase):
    assert_refused(cli("select", *words, ranks=3), phrase)


def test_with_no_library_it_runs_alone_but_not_under_a_launcher(generated):
    command = [*PROGRAM, "select", generated("zipf", "-n", 25_000), "-k", 3]
    env = {"MPI4PY_LIBMPI": "/absent/libmpi.so"}
    assert "on 1 rank" in run(command, env=env).stdout
    assert_refused(run(command, 2, env=env), "no MPI library")
