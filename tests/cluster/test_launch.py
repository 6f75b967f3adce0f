"""Processes that have a launcher's variables without being its ranks, and signals to end."""

import json
import os
import shlex
import signal
import sys
import time

import numpy as np
import pytest
from support import PROGRAM, assert_refused, cli, launch, run

pytestmark = pytest.mark.launcher

SELECT = "mpisub.select([{1}, {1, 2, 3}, {4, 5}], 1)"
#: Writes the pick and the number of ranks in one piece, so that ranks do not mix their lines.
SHOW = f"import os, mpisub; r = {SELECT}; os.write(1, b'%d/%d ' % (r.indices[0], r.ranks))"


def printed(script, ranks=None, **options):
    done = run([sys.executable, "-c", script], ranks, timeout=90, **options)
    assert done.returncode == 0, done.stderr
    return sorted(done.stdout.split())


@pytest.mark.parametrize("first", ["", SHOW, "from mpi4py import MPI"])
def test_the_workers_and_children_of_ranks_run_alone(first, tmp_path):
    (tmp_path / "work.py").write_text(f"def show(_): {SHOW}")
    script = f"""{first}
import multiprocessing, os, subprocess, sys, work
if not os.fork():
    os._exit(work.show(0) or 0)
os.wait()
for method in ("fork", "spawn"):
    with multiprocessing.get_context(method).Pool(1) as pool:
        pool.map(work.show, [0])
if {bool(first)}:
    subprocess.run([sys.executable, "-c", {SHOW!r}], check=True, close_fds=False)
work.show(0)
"""
    alone, together = ["1/1"] * (3 + bool(first)), ["1/2"] * (1 + (first == SHOW))
    assert printed(script, 2, cwd=tmp_path) == 2 * alone + 2 * together


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_second_command_in_one_launch(ranks):
    command = shlex.join([sys.executable, "-c", SHOW])
    done = run(["bash", "-ec", f"{command}; {command}"], ranks, timeout=90)
    assert done.returncode == 0, done.stderr
    assert sorted(done.stdout.split()) == ["1/1"] * ranks + [f"1/{ranks}"] * ranks
    assert ("runs alone" in done.stderr) == (ranks > 1)


def test_ranks_that_are_told_to_run_alone():
    assert printed(SHOW, 2, env={"MPISUB_ALONE": "1"}) == ["1/1"] * 2


@pytest.mark.parametrize(
    "variables",
    [
        {"PMI_NO_FORK": "1", "PMI_MMAP_SYNC_WAIT_TIME": "9", "PMIX_MCA_gds": "hash"},
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40000", "SLURM_PROCID": "0"},
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40000", "PMIX_RANK": "0"},
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3", "MPISUB_ALONE": "1"},
    ],
)
def test_variables_that_are_no_launcher_start_no_mpi(variables):
    script = f"{SHOW}; import sys; print('mpi4py.MPI' in sys.modules)"
    assert printed(script, env=variables) == ["1/1", "False"]


def test_a_mismatch_is_caught_behind_a_wrapper_and_in_an_interactive_shell():
    signs = {"OMPI_COMM_WORLD_SIZE": "2", "SLURM_PTY_PORT": "40000"}
    wrapped = ["bash", "-c", f"{shlex.join(PROGRAM)} select x -k 1; exit $?"]
    assert_refused(run(wrapped, env=signs), "does not match", "MPISUB_ALONE=1")


def test_mpi_that_is_imported_but_not_started():
    script = f"import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; {SHOW}"
    assert printed(script) == ["1/1"]
    assert "MPI is not initialized" in run([sys.executable, "-c", script], 2).stderr


def test_mpi_is_asked_for_no_more_than_it_needs():
    script = f"{SHOW}; from mpi4py import MPI; assert MPI.Query_thread() == MPI.THREAD_SERIALIZED"
    assert printed(script, 2) == ["1/2"] * 2


def test_blas_starts_no_threads_beyond_a_ranks_share():
    script = """
import os, sys
from mpisub.cli.main import main
def spy(event, arguments):
    if event == "import" and arguments[0] == "mpisub.cluster.link":
        import numpy, threadpoolctl
        os.write(2, b"threads=%d " % threadpoolctl.threadpool_info()[0]["num_threads"])
sys.addaudithook(spy)
main(["doctor", "--json"])
"""
    done = run([sys.executable, "-c", script], 2)
    assert done.stderr.split() == ["threads=1"] * 2
    seen = json.loads(done.stdout)
    assert seen["blas_threads"] == [max(seen["cores"] // 2, 1)] * 2


@pytest.mark.parametrize(
    ("ranks", "number"),
    [(None, signal.SIGTERM), (2, signal.SIGTERM), (None, signal.SIGINT), (3, signal.SIGINT)],
)
def test_a_signal_leaves_no_temporary_file(ranks, number, tmp_path):
    np.save(tmp_path / "x.npy", np.ones((9, 2)))
    (out := tmp_path / "out").mkdir()
    script = """
import os, signal, sys, time
from mpisub.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
os.fsync = lambda handle: (open("waiting", "w").close(), time.sleep(80))
main(["convert", "x.npy", "out/x.h5"])
"""
    process = launch([sys.executable, "-c", script], ranks, cwd=tmp_path)
    deadline = time.monotonic() + 80
    while not (tmp_path / "waiting").exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)
    assert len(os.listdir(out)) == 1
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=30)[1]
    assert not os.listdir(out)
    if number == signal.SIGTERM:
        assert ranks or process.returncode == -signal.SIGTERM
    elif not ranks or "MPISUB_TEST_LIBRARY" not in os.environ:  # Open MPI has a status of its own
        assert process.returncode == 130


SIGNALS_AT_AWKWARD_MOMENTS = {
    "while the folder is tried": "os.close = lambda handle: signal.raise_signal(15)",
    "where Python ignores exceptions": (
        "os.fsync = lambda handle: weakref.finalize(set(), signal.raise_signal, 15)"
    ),
    "in a call that never returns to Python": (
        "os.fsync = lambda handle: (signal.pthread_sigmask(signal.SIG_BLOCK, [15]),"
        " os.kill(os.getpid(), 15), time.sleep(80))"
    ),
}


@pytest.mark.parametrize("moment", SIGNALS_AT_AWKWARD_MOMENTS)
def test_sigterm_at_an_awkward_moment(moment, tmp_path):
    script = f"""
import os, signal, time, weakref
from mpisub.cli.main import main
from mpisub.cluster import termination
from mpisub.io import hdf5_writer
from mpisub.studies import generators
termination._SECONDS_FOR_HANDLER = 0.5
{SIGNALS_AT_AWKWARD_MOMENTS[moment]}
main(["generate", "zipf", "x.h5", "-n", "100"])
"""
    done = run([sys.executable, "-c", script], timeout=60, cwd=tmp_path)
    assert done.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM)
    assert "Traceback" not in done.stderr
    assert not os.listdir(tmp_path)


def test_an_interrupt_inside_a_collective_leaves_no_rank_waiting():
    script = """
import signal, time
from mpisub.cluster.communicator import connect
signal.signal(signal.SIGALRM, signal.default_int_handler)
with connect() as comm:
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    comm.any(0) if comm.rank else time.sleep(80)
"""
    assert "KeyboardInterrupt" in run([sys.executable, "-c", script], 2, timeout=40).stderr


def test_a_programs_own_signal_handling_is_kept():
    script = f"""
import signal
signal.signal(signal.SIGTERM, print)
{SHOW}
print(signal.getsignal(signal.SIGTERM) is print,
      not callable(signal.getsignal(signal.SIGHUP)), signal.set_wakeup_fd(-1))
"""
    assert printed(script) == ["-1", "1/1", "True", "True"]


def test_doctor_says_why_it_runs_alone():
    shell = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40000"}
    done = cli("doctor", env=shell)
    assert done.returncode == 0 and "interactive shell" in done.stdout
