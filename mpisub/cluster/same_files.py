"""Check that a path names the same bytes on every rank: hosts may have disks of their own."""

import os
import zlib
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.notes import note, progress
from mpisub.errors import InputError

_BYTES_A_CHECKSUM = 1 << 24


class Stamp(NamedTuple):
    """A shared file has one stamp on all hosts. A copy has another, even with its times kept."""

    size: int
    inode: int
    changed: int


def stamp_of(path: str) -> Stamp | None:
    """Return None for a file that this rank cannot read."""
    try:
        found = os.stat(path)
    except OSError:
        return None
    is_readable = os.access(path, os.R_OK)
    return Stamp(found.st_size, found.st_ino, found.st_ctime_ns) if is_readable else None


def check_same_files(comm: Communicator, paths: Sequence[str]) -> None:
    """Stop the job unless all ranks see the root's files. Only copies are read to find out."""
    stamps = comm.broadcast([stamp_of(path) for path in paths] if comm.is_root else None)
    # Ranks with one view of the disks share the work out.
    view = zlib.crc32(repr((comm.node.name, stamp_of(os.curdir), stamp_of(paths[0]))).encode())
    peers = np.flatnonzero(np.array(comm.allgather(view)) == view).tolist()
    own = slice(peers.index(comm.rank), None, len(peers))
    is_copy = np.zeros(len(paths), np.uint8)
    for at in range(len(paths))[own]:
        mine, theirs = stamp_of(paths[at]), stamps[at]
        if mine is None or theirs is None:
            refuse_copy(paths[at], "is missing or unreadable")
        if mine.size != theirs.size:
            refuse_copy(paths[at], f"has {mine.size:,} bytes, and rank 0's {theirs.size:,}")
        is_copy[at] = mine != theirs
    pieces = [
        (path, start)
        for path, stamp, differs in zip(paths, stamps, comm.allreduce_max(is_copy), strict=True)
        if differs and stamp
        for start in range(0, stamp.size, _BYTES_A_CHECKSUM)
    ]
    if not pieces:
        return
    note("the ranks have separate copies of the input; comparing them")
    sums = np.zeros(len(pieces), np.int64)
    with progress("comparing copies", len(sums[own])) as advance:
        for at in range(len(pieces))[own]:
            sums[at] = _checksum(*pieces[at])
            advance(1)
    differs = comm.allreduce_max(sums * (0 in peers)) != sums
    for at in np.arange(len(pieces))[own][differs[own]]:
        refuse_copy(pieces[at][0], "differs from rank 0's")


def _checksum(path: str, start: int) -> int:
    try:
        with open(path, "rb") as file:
            file.seek(start)
            return zlib.crc32(file.read(_BYTES_A_CHECKSUM))
    except OSError as error:
        refuse_copy(path, f"cannot be read ({error.strerror})")


def refuse_copy(path: str, fault: str) -> NoReturn:
    raise InputError(
        f"{path}: this rank's copy {fault}. --load parallel needs the same input at the same path "
        "on every host: copy it there again, or use --load scatter."
    )
