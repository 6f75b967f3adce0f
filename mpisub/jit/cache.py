"""Compiled kernels on disk, in a way that a cluster cannot corrupt.

Each has a file of its own, named after everything that shapes it and put in place by a rename.
A cache that cannot be read or written only costs a compilation.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite

from mpisub.jit.machine import processor


@cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold compiled kernels."""
    chosen = os.environ.get("MPISUB_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in filter(None, (chosen, os.path.join(home, "mpisub"))):
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return Path(folder)
    with suppress(OSError):
        fallback = Path(tempfile.gettempdir(), f"mpisub-kernels-{os.getuid()}")
        fallback.mkdir(mode=0o700, exist_ok=True)
        status = fallback.lstat()
        # The files are code, so nobody else may have written them.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return fallback
    return None


@cache
def _build_stamp() -> str:
    digest = hashlib.sha256(f"{llvmlite.__version__}{processor()}{object.__basicsize__}".encode())
    here = Path(__file__).parent
    for path in sorted([*here.glob("*.py"), *here.parent.rglob("*kernels.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _path(key: str) -> Path:
    folder = cache_folder()
    if folder is None:
        raise FileNotFoundError("no writable folder")
    return folder / f"{hashlib.sha256((key + _build_stamp()).encode()).hexdigest()[:32]}.kernel"


def load(key: str) -> bytes | None:
    """Return a kernel that is whole, and that this user stored: it is about to be run."""
    with suppress(OSError), open(_path(key), "rb") as file:
        stored, is_ours = file.read(), os.fstat(file.fileno()).st_uid == os.getuid()
        if is_ours and hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def store(key: str, code: bytes) -> None:
    with suppress(OSError):
        path = _path(key)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, path)
