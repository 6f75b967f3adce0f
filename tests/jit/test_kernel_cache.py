"""Stored kernels: never stale or misplaced, made once a node, and done without where need be."""

import os
import shutil
import sys

import pytest
from support import assert_refused, cli, run

from mpisub.jit import cache
from mpisub.jit.marks import fingerprint, helper

MODULE = """
import sys
from mpisub.jit import kernel, kernel_kind

@kernel
def double(number) -> int:
    return 2 * number

def show():
    line = f"{double(21)} {kernel_kind()} {'numba' in sys.modules}\\n"
    sys.stdout.write(line)
"""


@pytest.fixture
def shown(tmp_path):
    """Run a small kernel in a new process, with a cache of its own."""
    (tmp_path / "small.py").write_text(MODULE)

    def run_it(before="", ranks=None, call="small.show()", **settings):
        env = {"MPISUB_CACHE_DIR": str(tmp_path / "cache"), "MPISUB_JIT": ""} | settings
        script = f"{before}\nimport small\n{call}"
        done = run([sys.executable, "-c", script], ranks, env=env, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run_it


def test_a_second_run_needs_no_numba_unless_its_settings_have_changed(shown):
    debugging = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_DISABLE_JIT": "1"}
    assert shown(**debugging) == "42 loader True"
    assert shown() == "42 loader False"
    assert shown(NUMBA_OPT="1") == "42 loader True"


@pytest.mark.parametrize(
    "fault",
    [
        "from llvmlite import binding; binding.ObjectFileRef.from_data = None",
        # As on a platform with another array struct: the probe reads a wild address.
        "from mpisub.jit import compiler; compiler._DATA = 3",
    ],
)
def test_a_loader_that_fails_its_check_gives_way_to_numba(fault, shown):
    assert shown(fault) == "42 numba True"


USERS_OWN = """
import numba, numpy as np
from mpisub.jit import kernel

def loop(values, out) -> int:
    out[:2] = values[1:]
    return max(len(values), 2) + round(values.sum() ** 0.5)

@kernel
def ours(values) -> int:
    return max(len(values), 2) + int(values[2] ** 2) + (values.shape == (3,))

values = np.array([2.0, 3.0, 4.0])
for _ in range(2):
    print(ours(values.astype("f4" if _ else "f8")), numba.njit(loop)(values, np.zeros(2)), end=" ")
"""


def test_the_users_own_numba_functions_work_between_our_compilations(shown):
    assert shown(call=USERS_OWN) == "20 6 20 6"


def test_numbas_own_files_are_reused_and_may_be_damaged(shown, tmp_path):
    assert shown(MPISUB_JIT="numba") == "42 numba True"
    [stored] = tmp_path.glob("cache/**/*.nbc")
    written = stored.stat().st_mtime_ns
    assert shown(MPISUB_JIT="numba") and stored.stat().st_mtime_ns == written
    stored.write_bytes(stored.read_bytes()[:99])
    assert shown(MPISUB_JIT="numba") == "42 numba True"


def test_an_unknown_kind_is_refused(tmp_path):
    (tmp_path / "sets.dat").write_text("1 2\n3\n")
    assert_refused(cli("select", tmp_path / "sets.dat", "-k", 1, env={"MPISUB_JIT": "c"}), "numba")


@pytest.mark.launcher
def test_one_rank_compiles_even_without_a_home_and_leaves_nothing(shown, tmp_path):
    (tmp_path / "temporary").mkdir()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "MPISUB_CACHE_DIR"], f"{os.devnull}/x")
    call = """
import time
from mpisub.cluster.communicator import connect
with connect() as comm:
    time.sleep(0.3 * comm.is_root)  # the others ask first
    small.show()
"""
    lines = shown(ranks=3, call=call, TMPDIR=str(tmp_path / "temporary"), **blocked).splitlines()
    assert sorted(lines) == ["42 loader False"] * 2 + ["42 loader True"]
    assert not list(tmp_path.glob("temporary/*mpisub*"))


def test_a_kernel_that_the_leader_never_needs_is_made_all_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "_SECONDS_FOR_LEADER_TO_START", 0.05)
    cache.leave_compiling_to(os.getppid())
    assert cache.obtain("key", lambda: b"code") == cache.load("key") == b"code"
    assert [path.suffix for path in tmp_path.iterdir()] == [".kernel"]


def test_an_object_under_another_name_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    cache.store("one", b"code of one")
    [one] = tmp_path.iterdir()
    cache.store("two", b"code of two")
    [two] = set(tmp_path.iterdir()) - {one}
    shutil.copy(one, two)
    assert (cache.load("one"), cache.load("two")) == (b"code of one", None)


SOURCE = """
import numpy as np
STEP, TABLE, UNUSED = 1, np.arange(2000), 5
inner = helper(lambda x, shift=2: x + STEP + TABLE[shift], fastmath={"nsz", "reassoc"})
def closure(scale):
    return helper(lambda x: inner(x) * scale + 0.5 + np.sqrt(x))
loop = closure(3)
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("= 1,", "= 1.0,", True),
        ("arange(2000)", "where(np.arange(2000) == 999, 0, np.arange(2000))", True),
        ("x + STEP", "x - STEP", True),
        ("shift=2", "shift=4", True),
        ('"nsz", ', "", True),
        ("0.5", "0.25", True),
        ("sqrt", "exp", True),
        ("closure(3)", "closure(4)", True),
        (", 5", ", 6", False),
        ("def closure", "other = helper(lambda: 7)\n\ndef closure", False),
    ],
)
def test_a_key_covers_all_that_a_kernel_uses_and_no_more(old, new, matters):
    def key(source):
        exec(source, scope := {"helper": helper})
        return fingerprint(scope["loop"])

    assert (key(SOURCE) != key(SOURCE.replace(old, new))) == matters
