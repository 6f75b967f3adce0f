"""Temporary files and folders, on a list, so that a process that is told to end can remove them."""

import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO

_paths: set[str] = set()
os.register_at_fork(after_in_child=_paths.clear)


@contextmanager
def temporary(path: str | os.PathLike[str]) -> Iterator[str]:
    """Remove whatever is at the path at the end."""
    _paths.add(path := os.fspath(path))
    try:
        yield path
    finally:
        _remove(path)
        _paths.discard(path)


def temporary_name(folder: str | os.PathLike[str]) -> AbstractContextManager[str]:
    return temporary(os.path.join(folder, f".mpisub-{os.urandom(6).hex()}.tmp"))


def open_private(path: str) -> IO[bytes]:
    """Make a new file that no other user may read."""
    return open(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600), "wb")


def remove_temporaries() -> None:
    for path in list(_paths):
        _remove(path)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
    shutil.rmtree(path, ignore_errors=True)
