"""Temporary files and folders, on a list, so that a process that is told to end can remove them."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_paths: set[str] = set()
os.register_at_fork(after_in_child=_paths.clear)


@contextmanager
def temporary_name(folder: str | os.PathLike[str]) -> Iterator[str]:
    """Yield a new path in the folder. Whatever is there at the end is removed."""
    _paths.add(path := os.path.join(folder, f".mpisub-{secrets.token_hex(6)}.tmp"))
    try:
        yield path
    finally:
        _remove(path)
        _paths.discard(path)


def remove_temporaries() -> None:
    for path in list(_paths):
        _remove(path)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
    shutil.rmtree(path, ignore_errors=True)
