"""Compiled kernels on disk, in a way that a cluster cannot corrupt.

Each has a file of its own, named after everything that shapes it and put in place by a rename.
A cache that cannot be read or written only costs a compilation.
"""

import atexit
import fcntl
import hashlib
import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import llvmlite
import numpy as np

from mpisub.jit.machine import processor
from mpisub.temporaries import open_private, temporary, temporary_name

# Numba's settings that shape no kernel, or that compiling overrides.
_HARMLESS = {"CACHE_DIR", "NUM_THREADS", "THREADING_LAYER", "BOUNDSCHECK", "DISABLE_JIT"}
_SECONDS_FOR_LEADER_TO_START = 3.0
_SECONDS_FOR_ANOTHER_TO_COMPILE = 120.0
_SECONDS_BETWEEN_LOOKS = 0.004

_leader: int | None = None
_temporary: dict[int, tuple[Path, int]] = {}  # by process, since a fork copies it


def leave_compiling_to(process: int | None) -> None:
    """Name the process on this host that will soon want the same kernels, and make them."""
    global _leader
    _leader = None if process == os.getpid() else process


@contextmanager
def without_leader() -> Iterator[None]:
    """Compile here what is needed, since the leader is busy with other kernels."""
    leader = _leader
    leave_compiling_to(None)
    try:
        yield
    finally:
        leave_compiling_to(leader)


def has_compiled() -> bool:
    return announce_compiling.cache_info().currsize > 0


@cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold compiled kernels."""
    chosen = os.environ.get("MPISUB_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in filter(
        None, (chosen, os.path.join(home, "mpisub") if os.path.isabs(home) else None)
    ):
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return Path(folder).absolute()
    with suppress(OSError):
        return _temporary_folder()
    return None


def _temporary_folder() -> Path:
    """Share a folder among this user's processes on the host. The last to leave removes it."""
    folder = _made_private(Path(tempfile.gettempdir(), f"mpisub-kernels-{os.getuid()}"))
    _temporary[os.getpid()] = folder, (handle := os.open(folder, os.O_RDONLY))
    with suppress(OSError):
        fcntl.flock(handle, fcntl.LOCK_SH)
    return folder


@atexit.register
def leave_temporary_folder() -> None:
    with suppress(KeyError, OSError):
        folder, handle = _temporary.pop(os.getpid())
        fcntl.flock(handle, fcntl.LOCK_UN)
        if _has_locked(handle):
            shutil.rmtree(folder, ignore_errors=True)


def _made_private(folder: Path) -> Path:
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError("the files are code, so nobody else may have written them")
    return folder


def private_folder(key: str) -> Path | None:
    with suppress(OSError):
        return _made_private(_path(key).with_suffix(".numba"))
    return None


@cache
def _build_stamp() -> str:
    """Digest what shapes every kernel: this package, the libraries, their settings, the host."""
    ours = {name for name in os.environ if name.startswith("NUMBA_") and name[6:] not in _HARMLESS}
    settings = sorted((name, os.environ[name]) for name in ours)
    versions = sys.version, np.__version__, llvmlite.__version__, object.__basicsize__
    digest = hashlib.sha256(f"{versions}{processor()}{settings}{os.getuid()}".encode())
    numba = find_spec("numba")  # does not import it
    numba_version = Path((numba and numba.origin) or "numba").with_name("_version.py")
    sources = sorted(Path(__file__).parent.glob("*.py"))
    for path in [*sources, numba_version, Path(".numba_config.yaml")]:
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _digest(key: str, code: bytes = b"") -> bytes:
    return hashlib.sha256(f"{key}{_build_stamp()}".encode() + code).digest()


def _folder() -> Path:
    folder = cache_folder()
    if folder is None:
        raise FileNotFoundError("no writable folder")
    return folder


def _path(key: str) -> Path:
    return _folder() / f"{_digest(key, b'name').hex()[:32]}.kernel"


def load(key: str) -> bytes | None:
    """Return a kernel that is whole, and that this user stored under this key: it will be run."""
    with suppress(OSError), open(_path(key), "rb") as file:
        stored, is_ours = file.read(), os.fstat(file.fileno()).st_uid == os.getuid()
        if is_ours and _digest(key, stored[32:]) == stored[:32]:
            return stored[32:]
    return None


def store(key: str, code: bytes) -> None:
    with suppress(OSError), temporary_name(_folder()) as name:
        with open_private(name) as file:
            file.write(_digest(key, code) + code)
        os.replace(name, _path(key))


def obtain(key: str, make: Callable[[], bytes]) -> bytes:
    """Return a kernel: stored, made meanwhile by another process of this host, or made here."""
    code = load(key)
    if code is None:
        with turn(key, lambda: load(key) is not None):
            code = load(key)
            if code is None:
                announce_compiling()
                store(key, code := make())
    return code


@cache
def announce_compiling() -> None:
    logging.getLogger("mpisub").info("compiling kernels for this input; later runs reuse them")


@contextmanager
def turn(key: str, is_stored: Callable[[], bool]) -> Iterator[None]:
    """Wait until the kernel is stored, or until it falls to this process to compile it."""
    with ExitStack() as cleanup:
        with suppress(OSError):
            _wait_for_leader(is_stored)
            if not is_stored():
                Path(cleanup.enter_context(temporary(_busy_sign(os.getpid())))).touch()
                lock = _path(key).with_suffix(f".{os.uname().nodename}.lock")
                handle = cleanup.enter_context(open(lock, "wb")).fileno()
                cleanup.enter_context(temporary(lock))
                deadline = time.monotonic() + _SECONDS_FOR_ANOTHER_TO_COMPILE
                while not (_has_locked(handle) or is_stored()) and time.monotonic() < deadline:
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
        yield


def _wait_for_leader(is_stored: Callable[[], bool]) -> None:
    """Give up for good once the leader is idle: it does not need what this process does."""
    start = last_busy = time.monotonic()
    while _leader is not None and not is_stored():
        now = time.monotonic()
        if now - start < _SECONDS_FOR_ANOTHER_TO_COMPILE and _busy_sign(_leader).exists():
            last_busy = now
        elif now - last_busy > _SECONDS_FOR_LEADER_TO_START:
            leave_compiling_to(None)
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _busy_sign(process: int) -> Path:
    return _folder() / f"{os.uname().nodename}.{process}.busy"


def _has_locked(handle: int) -> bool:
    """Try for a lock. Where the file system has none, as Lustre may not, everybody has it."""
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True
