"""The ranks of one run: its rounds, and collectives on arrays and on rows."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mpisub.cluster import host, selection
from mpisub.cluster.launch import world
from mpisub.cluster.link import Alone, Link
from mpisub.cluster.node import Node
from mpisub.cluster.termination import clearing_up_on_signals
from mpisub.core import notes, threads
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.rows import ENTRY_BUFFERS, Rows, RowStore
from mpisub.errors import RankError
from mpisub.jit.cache import leave_compiling_to

Item = TypeVar("Item")

# The root holds what it receives, a copy merged with the sample, and room to work in.
_COPIES_AT_ROOT = 3
_SECONDS_FOR_ROOT_TO_CLEAR_UP = 1.0
_FEWER_ROWS = "Lower -k, raise --epsilon, or"
_MORE_MEMORY = "more memory: fewer ranks on its node, Slurm's --mem, or MPISUB_MEMORY_MB."


class Communicator:
    """All ranks make the same calls in the same order. Rank 0 is the root."""

    def __init__(self, link: Alone, spare_threads: int | None) -> None:
        self._link, self._spare_threads = link, spare_threads
        self.node = Node(link)
        self.rank, self.size = link.rank, link.size
        self.is_root = self.rank == 0
        self.rounds = 0
        self.stages: list[dict[str, Any]] = []
        self.rows_gathered = 0
        self._rows_sent = self._bytes_sent = 0
        self._started = time.process_time() - link.mpi_seconds

    @staticmethod
    def single() -> "Communicator":
        """Return this process as the only rank, with the threads that it has now."""
        return Communicator(Alone(), None)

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
    def aside(self, name: str) -> Iterator[None]:
        """Time a step that solves other problems, whose stages and rounds are not the run's."""
        with self.stage(name):
            n_stages, counts = len(self.stages), (self.rounds, self.rows_gathered)
            yield
            del self.stages[n_stages:]
            self.rounds, self.rows_gathered = counts

    @contextmanager
    def round(self, name: str) -> Iterator[None]:
        """Run one round of selection. Its barrier is the only kind that mpisub calls."""
        with self.stage(f"round {self.rounds + 1}: {name}"):
            yield
            self._link.barrier()
        self.rounds += 1

    def others_waiting(self) -> AbstractContextManager[None]:
        """Lend the root every core that it may run on, for work that it does alone."""
        return self._lending_to(self.is_root)

    def _lending_to(self, is_this_rank: bool) -> AbstractContextManager[None]:
        if is_this_rank and self._spare_threads:
            return threads.limited_to(self._spare_threads)
        return nullcontext()

    @property
    def bytes_sent(self) -> int:
        """All that this rank has handed to MPI, bookkeeping included."""
        return self._link.bytes_sent

    @property
    def busy_seconds(self) -> float:
        """This rank's processor seconds outside MPI, on all its threads, since the run began."""
        return max(time.process_time() - self._link.mpi_seconds - self._started, 0.0)

    def allgather(self, item: Item) -> list[Item]:
        """Return every rank's object. For a few bytes only: every rank holds them all."""
        return self._link.broadcast(self._link.gather(item))

    def gather(self, item: Item) -> list[Item]:
        """Give the root every rank's object; the others get an empty list."""
        return self._link.gather(item)

    def broadcast(self, item: Item | None, root: int = 0) -> Item:
        """Return the root's object, or another rank's."""
        return self._link.broadcast(item, root)

    def allreduce_sum(self, array: Array) -> Array:
        return self._link.allreduce(array, "SUM")

    def allreduce_max(self, array: Array) -> Array:
        return self._link.allreduce(array, "MAX")

    def allreduce_min(self, array: Array) -> Array:
        return self._link.allreduce(array, "MIN")

    def any(self, condition: Any) -> bool:
        """Return whether the condition holds on any rank."""
        return bool(self._link.roll_call(int(bool(condition))))

    def kth_largest(self, values: Array, count: int) -> float:
        """Return the `count`-th largest of all ranks' values, or -inf if there are fewer."""
        return selection.kth_largest(values, count, self)

    def largest(self, values: Array, count: int) -> Floats:
        """Return the `count` largest of all ranks' values, in descending order."""
        if count <= 0:
            return np.empty(0)
        least = self.kth_largest(values, count)
        above = values[values > least].astype(np.float64)
        counts, totals = self._link.allgather_ints(np.array([len(above), len(values)])).T
        above = np.sort(self._link.gatherv(above, counts, everywhere=True))[::-1]
        return np.append(above, np.full(min(count, totals.sum()) - len(above), least))

    def memory_share(self) -> int:
        """Return the bytes that this rank may spend on caches. A rank may ask by itself.

        It differs between ranks and runs, so it may shape neither an answer nor a collective.
        """
        return self.node.memory_share()

    def check_room(self, size: int, what: str, cure: str) -> None:
        """Stop the job unless every rank can take its `size` more bytes, all at the same time."""
        self.node.check_room(int(size), what, cure)

    def check_own_room(self, size: int, what: str, cure: str) -> None:
        """Stop the job unless this rank can take `size` more bytes. A rank may ask by itself."""
        self.node.check_own_room(int(size), what, cure)

    def once_a_node(
        self, shape: int | tuple[int, ...], dtype: Any, fill: Callable[[Array], Any]
    ) -> Array:
        """Return a read-only array that is the same on all ranks, in shared memory if large.

        `fill` writes all of it. It runs on some ranks only, so it may not talk to the others.
        """
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self.node.would_share(size):
            with self.node.shared_bytes(size) as memory:
                array = memory.view(dtype).reshape(shape)
                if array.flags.writeable:
                    with self._lending_to(self.node.is_leader):
                        fill(array)
        else:
            fill(array := np.empty(shape, dtype))
        array.flags.writeable = False
        return array

    def broadcast_array(self, array: Array | None) -> Array:
        """Return the root's array on every rank: read-only, and in shared memory if large."""
        shape, dtype = self.broadcast(None if array is None else (array.shape, array.dtype))
        size = math.prod(shape) * dtype.itemsize
        is_shared = self.node.would_share(size)
        room = self.node.shared_bytes(size) if is_shared else nullcontext(np.empty(size, np.uint8))
        with room as memory:
            copy = memory.view(dtype).reshape(shape)
            if self.is_root:
                copy[...] = array
            if self.any(memory.flags.writeable and not self.is_root):
                self._link.broadcast_bytes(memory)
        copy.flags.writeable = False
        return copy

    def allgather_rows(self, rows: Rows) -> Rows:
        """Give every rank all ranks' rows, in ascending row number; in shared memory, if many."""
        counts, size = self._counts(rows, checksum=0)
        is_shared = self.node.would_share(size)
        copies = self.node.is_leader + self.is_root if is_shared else 2
        what = f"the {counts['numbers'].sum():,} rows that it is about to receive from all ranks"
        self.check_room(copies * size, what, f"{_FEWER_ROWS} give each rank {_MORE_MEMORY}")
        joined = self._join(rows, counts, everywhere=not is_shared).ascending()
        if not is_shared:
            return joined
        names = ["indptr", *(name for name in counts if name != "lengths")]
        arrays: Any = {name: self.broadcast_array(getattr(joined, name)) for name in names}
        return replace(rows, **arrays)

    def gather_rows(self, rows: Rows, checksum: int = 0) -> Rows:
        """Give the root all ranks' rows, in rank order; the others get none.

        `checksum` covers whatever each rank worked out for itself and must have found the same.
        """
        counts, size = self._counts(rows, checksum)
        count = int(counts["numbers"].sum())
        if self.is_root:
            what = f"the {count:,} rows that it is about to receive as the root"
            self.check_own_room(
                _COPIES_AT_ROOT * size, what, f"{_FEWER_ROWS} give it {_MORE_MEMORY}"
            )
        self.rows_gathered += count
        return self._join(rows, counts, everywhere=False)

    def scatter_rows(self, block: Rows | None, shares: Ints | None, store: RowStore) -> bool:
        """Scatter the root's block, `shares` rows to each rank. Return False after the last."""
        buffers, plan = {}, {}
        if block is not None and shares is not None:
            buffers, entries = block.buffers(), np.diff(block.indptr[offsets(shares)])
            plan = {name: entries if name in ENTRY_BUFFERS else shares for name in buffers}
        plan = self.broadcast(plan)
        for name, counts in plan.items():
            out = store.reserve(name, int(counts[self.rank]))
            self._link.scatterv(buffers.get(name), counts, out)
            self._count(name, counts, out.itemsize)
        return bool(plan)

    def alltoall(self, owners: Ints, *arrays: Array) -> list[Array]:
        """Send row i of each array to rank `owners[i]`. Rows arrive in the order of their senders.

        It costs one roll call, one Alltoall of counts, and one Alltoallv for each array.
        """
        if self.size == 1:
            return list(arrays)
        order, counts = self.by_owner(owners)
        grouped = [array.take(order, axis=0) for array in arrays]
        return self.alltoallv(grouped, [counts] * len(arrays))[0]

    def alltoall_rows(self, rows: Rows, at: Ints, owners: Ints) -> Rows:
        """Send the rows at these positions to their owners, as `alltoall` does."""
        if self.size == 1:
            return rows.take(at)
        order, shares = self.by_owner(owners)
        block = rows.take(at[order])
        buffers, entries = block.buffers(), np.diff(block.indptr[offsets(shares)])
        counts = [entries if name in ENTRY_BUFFERS else shares for name in buffers]
        received, _ = self.alltoallv(list(buffers.values()), counts, len(block))
        return rows.from_buffers(dict(zip(buffers, received, strict=True)))

    def by_owner(self, owners: Ints) -> tuple[Ints, Ints]:
        """Return the order that groups items by rank, and how many each rank gets."""
        keys = owners.astype(np.min_scalar_type(self.size))  # short keys get a radix sort
        return np.argsort(keys, kind="stable"), np.bincount(owners, minlength=self.size)

    def alltoallv(
        self, arrays: list[Array], counts: list[Ints], rows: int = 0
    ) -> tuple[list[Array], Ints]:
        """Send a run of each array to each rank. Also return the first's counts by sender."""
        traffic = rows, sum(array.nbytes for array in arrays)
        received, sizes, (rows, size) = self._link.alltoallv(arrays, counts, traffic)
        self._rows_sent += rows
        self._bytes_sent += size
        return received, sizes

    def _counts(self, rows: Rows, checksum: int) -> tuple[dict[str, Ints], int]:
        """Return each buffer's length on every rank, and the bytes of them all."""
        table = self._link.allgather_ints(
            np.array([checksum % (1 << 63), len(rows), rows.n_entries])
        )
        checksums, row_counts, entry_counts = table.T
        for rank in np.flatnonzero(checksums != checksums[0]):
            raise RankError(
                f"rank {rank} disagrees with rank 0 on the sample or a partial solution. "
                "All ranks need the same versions and settings, and a deterministic objective."
            )
        buffers = rows.span(0, 0).buffers()
        counts = {name: entry_counts if name in ENTRY_BUFFERS else row_counts for name in buffers}
        return counts, sum(int(counts[name].sum()) * buffers[name].itemsize for name in buffers)

    def _join(self, rows: Rows, counts: dict[str, Ints], everywhere: bool) -> Rows:
        joined = {}
        for name, array in rows.buffers().items():
            joined[name] = self._link.gatherv(array, counts[name], everywhere)
            self._count(name, counts[name], array.itemsize)
        return rows.from_buffers(joined)

    def _count(self, name: str, counts: Ints, itemsize: int) -> None:
        self._bytes_sent += int(counts.sum()) * itemsize
        if name == "numbers":
            self._rows_sent += int(counts.sum())


@contextmanager
def _placed(link: Alone) -> Iterator[Communicator]:
    """Give this rank its share of the node's cores, and leave compiling to the node's leader."""
    most = threads.most_wanted()
    communicator = Communicator(link, min(len(host.allowed_cores()), most))
    with threads.limited_to(min(communicator.node.thread_share(), most)):
        leave_compiling_to(communicator.node.leader_process)
        try:
            yield communicator
        finally:
            leave_compiling_to(None)


def alone() -> AbstractContextManager[Communicator]:
    """Work in this process, whatever other ranks there are."""
    return _placed(Alone())


@contextmanager
def connect(comm: Any = None, is_command: bool = False) -> Iterator[Communicator]:
    """Join the ranks of `comm`, or of the world. An error inside is raised on all of them.

    Ctrl-C ends a command's whole job, and is left to any other program.
    """
    comm = world() if comm is None else comm
    link = Alone() if comm is None else Link(comm)
    linger = _SECONDS_FOR_ROOT_TO_CLEAR_UP if link.rank else 0
    with (
        clearing_up_on_signals(linger, link.abort if is_command else None),
        notes.muted(link.rank != 0),
    ):
        try:
            with _placed(link) as communicator:
                yield communicator
            link.roll_call()  # a failure in the last step must reach the others too
        except BaseException as error:
            link.report_failure(error)
            raise
