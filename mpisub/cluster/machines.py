"""The paper's machines: rounds, and rows sent between ranks."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from mpisub.cluster import host
from mpisub.cluster.launch import world
from mpisub.cluster.link import Alone, Link
from mpisub.core import notes, threads
from mpisub.core.arrays import Array, Ints, offsets
from mpisub.core.rows import ENTRY_BUFFERS, Rows, RowStore
from mpisub.errors import InputError, RankError

Item = TypeVar("Item")

# The centre holds what it receives, a copy merged with the sample, and room to work in.
_COPIES_AT_CENTRE = 3


class Machines:
    """All ranks make the same calls in the same order. Rank 0 is also the centre."""

    def __init__(self, link: Alone, spare_threads: int | None) -> None:
        self._link, self._spare_threads = link, spare_threads
        self.rank, self.size = link.rank, link.size
        self.is_central = self.rank == 0
        self.rounds = 0
        self.stages: list[dict[str, Any]] = []
        self.rows_gathered = 0
        self._rows_sent = self._bytes_sent = 0

    @staticmethod
    def single() -> "Machines":
        """Return this process as the only machine, with the threads that it has now."""
        return Machines(Alone(), None)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a step and count the rows that it moves."""
        start, rows, size = time.perf_counter(), self._rows_sent, self._bytes_sent
        yield
        self.stages.append(
            {
                "name": name,
                "seconds": time.perf_counter() - start,
                "rows_sent": self._rows_sent - rows,
                "bytes_sent": self._bytes_sent - size,
            }
        )

    @contextmanager
    def round(self, name: str) -> Iterator[None]:
        """Run one round of selection. Its barrier is the only kind that mpisub calls."""
        with self.stage(f"round {self.rounds + 1}: {name}"):
            yield
            self._link.barrier()
        self.rounds += 1

    def others_waiting(self) -> AbstractContextManager[None]:
        """Lend the centre every core that it may run on, for work that it does alone."""
        if self.is_central and self._spare_threads:
            return threads.limited_to(self._spare_threads)
        return nullcontext()

    def exchange(self, item: Item) -> list[Item]:
        """Return every rank's small object."""
        return self._link.exchange(item)

    def broadcast(self, item: Item | None) -> Item:
        """Return the centre's small object."""
        return self._link.broadcast(item)

    def total(self, array: Array) -> Array:
        return self._link.reduce(array, "SUM")

    def maximum(self, array: Array) -> Array:
        return self._link.reduce(array, "MAX")

    def share(self, rows: Rows) -> Rows:
        """Give every rank all ranks' rows, in ascending row number."""
        return self._join(rows, everywhere=True, checksum=0).ascending()

    def gather(self, rows: Rows, checksum: int = 0) -> Rows:
        """Give the centre all ranks' rows, one rank's after another's; the others get none.

        `checksum` covers whatever each rank worked out for itself and must have found the same.
        """
        before = self._rows_sent
        gathered = self._join(rows, everywhere=False, checksum=checksum)
        self.rows_gathered += self._rows_sent - before
        return gathered

    def deal(self, block: Rows | None, shares: Ints | None, store: RowStore) -> bool:
        """Deal runs of `shares` rows of the centre's block; return False if it has none left."""
        buffers, plan = {}, {}
        if block is not None and shares is not None:
            buffers, entries = block.buffers(), np.diff(block.indptr[offsets(shares)])
            plan = {name: entries if name in ENTRY_BUFFERS else shares for name in buffers}
        plan = self.broadcast(plan)
        for name, counts in plan.items():
            out = store.reserve(name, int(counts[self.rank]))
            self._link.scatter(buffers.get(name), counts, out)
            self._count(name, counts, out.itemsize)
        return bool(plan)

    def shuffle(self, owners: Ints, *arrays: Array) -> list[Array]:
        """Send each line of some arrays to its owner. Lines arrive one rank's after another's."""
        if self.size == 1:
            return list(arrays)
        order = np.argsort(owners.astype(np.min_scalar_type(self.size)), kind="stable")
        counts, received = np.bincount(owners, minlength=self.size), []
        for array in arrays:
            width = math.prod(array.shape[1:])
            flat, _ = self._link.all_to_all(array[order].reshape(-1), counts * width)
            received.append(flat.reshape(-1, *array.shape[1:]))
        return received

    def send(self, rows: Rows, at: Ints, owners: Ints) -> Rows:
        """Send the rows at these positions to their owners, as `shuffle` does."""
        if self.size == 1:
            return rows.take(at)
        order = np.argsort(owners.astype(np.min_scalar_type(self.size)), kind="stable")
        block, shares = rows.take(at[order]), np.bincount(owners, minlength=self.size)
        entries = np.diff(block.indptr[offsets(shares)])
        received = {
            name: self._link.all_to_all(array, entries if name in ENTRY_BUFFERS else shares)[0]
            for name, array in block.buffers().items()
        }
        return rows.from_buffers(received)

    def _join(self, rows: Rows, everywhere: bool, checksum: int) -> Rows:
        buffers = rows.buffers()
        lengths = {name: len(array) for name, array in buffers.items()}
        headers = self.exchange((checksum, lengths))
        for rank, (theirs, _) in enumerate(headers):
            if theirs != headers[0][0]:
                raise RankError(
                    f"rank {rank} disagrees with rank 0 on the sample or a partial solution. "
                    "All ranks need the same versions and settings, and a deterministic objective."
                )
        counts = {name: np.array([header[1][name] for header in headers]) for name in buffers}
        if self.is_central:
            size = sum(counts[name].sum() * array.itemsize for name, array in buffers.items())
            _check_room(int(counts["numbers"].sum()), int(size))
        joined = {}
        for name, array in buffers.items():
            joined[name] = self._link.gather(array, counts[name], everywhere)
            self._count(name, counts[name], array.itemsize)
        return rows.from_buffers(joined)

    def _count(self, name: str, counts: Ints, itemsize: int) -> None:
        self._bytes_sent += int(counts.sum()) * itemsize
        if name == "numbers":
            self._rows_sent += int(counts.sum())


def _check_room(count: int, size: int) -> None:
    needed = _COPIES_AT_CENTRE * size
    free = host.free_memory(needed)
    if needed > free:
        raise InputError(
            f"the centre (rank 0) is about to receive {count:,} rows and needs {needed / 1e6:,.1f} "
            f"MB for them, but has {free / 1e6:,.1f} MB free. Lower -k, raise --epsilon, or give "
            "rank 0 more memory: fewer ranks on its node, Slurm's --mem, or MPISUB_MEMORY_MB."
        )


@contextmanager
def _seated(link: Alone) -> Iterator[Machines]:
    seats, most = link.exchange(host.seat()), threads.most_wanted()
    with threads.limited_to(min(host.thread_share(seats, link.rank), most)):
        yield Machines(link, min(len(seats[link.rank].cores), most))


def alone() -> AbstractContextManager[Machines]:
    """Work in this process, whatever other ranks there are."""
    return _seated(Alone())


@contextmanager
def connect(comm: Any = None) -> Iterator[Machines]:
    """Join the ranks of `comm`, or of the world. An error inside is raised on all of them."""
    comm = world() if comm is None else comm
    link = Alone() if comm is None else Link(comm)
    with notes.muted(link.rank != 0):
        try:
            with _seated(link) as machines:
                yield machines
            link.exchange(None)  # a failure in the last step must reach the others too
        except BaseException as error:
            link.report_failure(error)
            raise
