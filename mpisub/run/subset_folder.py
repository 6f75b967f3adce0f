"""`--subset FOLDER/`: a shard for each shard of the input, written by the ranks that can."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.same_files import Stamp, stamp_of
from mpisub.core.arrays import Ints
from mpisub.core.notes import muted, progress
from mpisub.errors import InputError
from mpisub.io.files import paths_in
from mpisub.io.output import explained, replacing_folder
from mpisub.io.source import ShardCopy
from mpisub.run.load import Input
from mpisub.run.options import Request


class _Job(NamedTuple):
    #: The shard's name within the folder.
    name: str
    copy: ShardCopy
    #: The shard as the root sees it. Another host may have no file of this name, or another one.
    stamp: Stamp | None


def check_shards(given: Input, request: Request) -> None:
    """Refuse, before the work, an input whose rows do not lie in shards."""
    if not given.comm.is_root:
        return
    source = given.stored
    if given.is_distributed or source is None:
        fault = "with distributed=True the ranks share no shards"
    elif request.reading.transpose:
        fault = "with --transpose the rows are no shard's own"
    elif not source.names or not all(map(_is_on_disk, source.names)):
        fault = "the input is not in files"
    elif source.by_shard is None:
        fault = f"the rows of {source.name} are no shard's own, but are put together from it"
    else:
        return
    raise InputError(
        f"{request.outputs.subset}: a folder gets a shard for each of the input's, and {fault}. "
        "Name a file for --subset."
    )


def _is_on_disk(name: str) -> bool:
    """Tell a file, or a member of an archive, from a pipe."""
    return any(path.is_file() for path in (Path(name), *Path(name).parents))


def write_shards(given: Input, numbers: Ints, path: str) -> None:
    """All ranks call it. Only the root has the `numbers`."""
    comm = given.comm
    with ExitStack() as stack:
        folder = comm.broadcast(stack.enter_context(replacing_folder(path)) if comm.is_root else "")
        jobs = _own_jobs(comm, _jobs(given, numbers, folder) if comm.is_root else iter(()), folder)
        # A failure waits for the others, so that nobody writes in a folder that is being removed.
        failure = None
        try:
            with progress(f"writing {path}", len(jobs)) as advance:
                for job in jobs:
                    _write(job, folder, path)
                    advance(1)
        except InputError as error:
            failure = error
        for failed in filter(None, comm.gather(failure)):
            raise failed


def _jobs(given: Input, numbers: Ints, folder: str) -> Iterator[_Job]:
    source = given.stored
    assert source is not None and source.by_shard is not None
    base = _base(paths_in(given.data), source.names)
    for file, write in source.by_shard(np.sort(numbers)):
        name = os.path.relpath(file.name, base)
        os.makedirs(os.path.dirname(os.path.join(folder, name)), exist_ok=True)
        yield _Job(name, (file, write), stamp_of(file.path))


def _base(paths: Sequence[str], names: Sequence[str]) -> str:
    """Return the input's folder, or else the deepest that holds all its shards."""
    if len(paths) == 1 and os.path.isdir(paths[0]):
        return paths[0]
    return os.path.commonpath([os.path.dirname(os.path.abspath(name)) for name in names])


def _own_jobs(comm: Communicator, jobs: Iterator[_Job], folder: str) -> list[_Job]:
    """Offer the root's jobs in turn to the ranks that see the folder. It keeps the declined."""
    able = np.flatnonzero(comm.allgather(comm.is_root or os.access(folder, os.W_OK)))
    own, turn = [], 0
    while job := comm.broadcast(next(jobs, None)):
        accepts = comm.rank == able[turn % len(able)] and stamp_of(job.copy[0].path) == job.stamp
        if accepts if comm.any(accepts) else comm.is_root:
            own.append(job)
        turn += 1
    return own


def _write(job: _Job, folder: str, final: str) -> None:
    from mpisub.io.subsets import save_as

    path = os.path.join(folder, job.name)
    with explained(os.path.join(final, job.name)), muted():
        save_as(job.name, path, job.copy[1])
        with open(path, "rb+") as file:
            os.fsync(file.fileno())
