"""MPI's collectives, in messages of bounded size, with a failure carried to every rank.

Each opens with the same roll call, a reduction. A rank that has failed answers it too, so the
others hear of the failure at their next collective, whichever that is, and nobody is left waiting.
"""

import math
import os
import pickle
import socket
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.cluster.failure import rank_error, stand_in
from mpisub.core.arrays import Array, Ints, offsets, spans
from mpisub.errors import InputError
from mpisub.temporaries import remove_temporaries

_LARGEST_MESSAGE = 1 << 30
_LARGEST_COPY = 1 << 25
_SECONDS_BEFORE_ABORT = 3.0
_SECONDS_OF_SPINNING = 0.1


def message_limit() -> int:
    """Return the most bytes that one MPI call may move."""
    text = os.environ.get("MPISUB_MESSAGE_BYTES", str(_LARGEST_MESSAGE))
    if not text.isdigit() or not 8 <= int(text) <= _LARGEST_MESSAGE:
        raise InputError(f"MPISUB_MESSAGE_BYTES is {text!r}; set it between 8 and 2**30.")
    return int(text)


class Alone:
    """The link of a single process, which never starts MPI."""

    rank, size = 0, 1
    #: What this rank has handed to MPI, its own part of a collective included.
    bytes_sent = 0
    #: The processor time that this rank has spent in MPI's calls, waiting included.
    mpi_seconds = 0.0

    def roll_call(self, number: int = 0) -> int:
        """Wait for every rank, and return the highest number. Raise if one of them has failed."""
        return number

    def barrier(self) -> None:
        pass

    def allgather_ints(self, numbers: Array) -> Ints:
        """Return every rank's few integers, a row for each rank."""
        return numbers.astype(np.int64)[None]

    def gather(self, item: Any) -> list[Any]:
        """Return every rank's Python object on rank 0, and none elsewhere."""
        return [item]

    def broadcast(self, item: Any, root: int = 0) -> Any:
        """Return one rank's Python object."""
        return item

    def broadcast_bytes(self, array: Array) -> None:
        """Copy rank 0's bytes into the others'. A rank whose array is read-only discards them."""

    def allreduce(self, array: Array, operation: str) -> Array:
        """Combine arrays entry by entry with `SUM`, `MAX` or `MIN`, on every rank."""
        return array

    def gatherv(self, array: Array, counts: Ints, everywhere: bool) -> Array:
        """Join flat arrays of known lengths on rank 0, or `everywhere` as Allgatherv does."""
        return array

    def scatterv(self, array: Array | None, counts: Ints, out: Array) -> None:
        """Send each rank its consecutive run of rank 0's array."""
        out[:] = array

    def alltoallv(
        self, arrays: Sequence[Array], counts: Sequence[Ints], summed: Sequence[int]
    ) -> tuple[list[Array], Ints, list[int]]:
        """Cut each array along its first axis by its counts, and send a run to each rank.

        Return what arrived, in rank order; how much of the first array came from each rank; and
        the totals of `summed` over all ranks. Those travel with the counts, to save a reduction.
        """
        return list(arrays), counts[0], list(summed)

    def report_failure(self, error: BaseException) -> None:
        """Tell the other ranks. Raises the error that speaks for all, or aborts the job."""

    def abort(self, status: int) -> None:
        """End every rank at once, without a word."""
        os._exit(status)


class Link(Alone):
    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi, self._comm = MPI, comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._limit = message_limit()
        self._failed = self._has_open_request = False

    def roll_call(self, number: int = 0) -> int:
        failure, highest = self._answer_roll_call(0, number, math.inf)
        if failure:
            raise self._first_failure(failure, None)
        return highest

    def barrier(self) -> None:
        self.roll_call()
        self._call(self._comm.Barrier)

    def allgather_ints(self, numbers: Array) -> Ints:
        mine, table = numbers.astype(np.int64), np.empty((self.size, len(numbers)), np.int64)
        self.roll_call()
        # In two steps, because Open MPI's Iallgather sends ranks² messages.
        self._wait(self._comm.Igather(mine, table if self.rank == 0 else None, root=0))
        self.bytes_sent += mine.nbytes
        self._broadcast_in_pieces(table.reshape(-1).view(np.uint8), 0)
        return table

    def gather(self, item: Any) -> list[Any]:
        mine = _pickled(item)
        sizes = self.allgather_ints(np.array([len(mine)]))[:, 0]
        everyone = np.empty(sizes.sum(), np.uint8) if self.rank == 0 else None
        self.roll_call()
        for pieces in self._pieces(mine, everyone, sizes):
            self._wait(self._comm.Igatherv(*pieces, root=0))
        self.bytes_sent += len(mine)
        if everyone is None:
            return []
        return [pickle.loads(part.data) for part in np.split(everyone, offsets(sizes)[1:-1])]

    def broadcast(self, item: Any, root: int = 0) -> Any:
        mine = _pickled(item) if self.rank == root else np.empty(0, np.uint8)
        return self._broadcast_pickled(root, mine, self.roll_call(len(mine)))

    def broadcast_bytes(self, array: Array) -> None:
        step = min(self._limit, _LARGEST_COPY)
        scratch = np.empty(0 if array.flags.writeable else step, np.uint8)
        self.roll_call()
        for span in spans(len(array), step):
            self._broadcast_in_pieces(
                scratch[: span.stop - span.start] if len(scratch) else array[span], 0
            )

    def _broadcast_pickled(self, root: int, mine: Array, size: int) -> Any:
        message = mine if self.rank == root else np.empty(size, np.uint8)
        self._broadcast_in_pieces(message, root)
        return pickle.loads(message.data)

    def _broadcast_in_pieces(self, message: Array, root: int) -> None:
        for span in spans(len(message), self._limit):
            self._wait(self._comm.Ibcast(message[span], root))
        self.bytes_sent += len(message) * (self.rank == root)

    def allreduce(self, array: Array, operation: str) -> Array:
        mine = np.ascontiguousarray(array).reshape(-1)
        combined = np.empty_like(mine)
        self.roll_call()
        for span in spans(len(mine), self._limit // mine.itemsize):
            self._wait(
                self._comm.Iallreduce(mine[span], combined[span], getattr(self._mpi, operation))
            )
        self.bytes_sent += mine.nbytes
        return combined.reshape(array.shape)

    def gatherv(self, array: Array, counts: Ints, everywhere: bool) -> Array:
        receives, array = everywhere or self.rank == 0, np.ascontiguousarray(array)
        out = np.empty(counts.sum() if receives else 0, array.dtype)
        self.roll_call()
        for mine, joined in self._pieces(array, out if receives else None, counts):
            if everywhere:
                self._call(self._comm.Allgatherv, mine, joined)
            else:
                self._call(self._comm.Gatherv, mine, joined, root=0)
        self.bytes_sent += array.nbytes
        return out

    def scatterv(self, array: Array | None, counts: Ints, out: Array) -> None:
        self.roll_call()
        for mine, joined in self._pieces(out, array, counts):
            self._call(self._comm.Scatterv, joined, mine, root=0)
        self.bytes_sent += 0 if array is None else array.nbytes

    def alltoallv(
        self, arrays: Sequence[Array], counts: Sequence[Ints], summed: Sequence[int]
    ) -> tuple[list[Array], Ints, list[int]]:
        count = len(arrays)
        header = np.empty((self.size, count + len(summed)), np.int64)
        header[:, :count], header[:, count:] = np.transpose(counts), summed
        row_bytes = np.array([array.itemsize * math.prod(array.shape[1:]) for array in arrays])
        send_sizes = header[:, :count] * row_bytes
        longest = self.roll_call(int(send_sizes.max()))
        self._wait(self._comm.Ialltoall(header, theirs := np.empty_like(header)))
        receive_sizes, totals = theirs[:, :count] * row_bytes, theirs.sum(axis=0).tolist()
        received = [
            np.empty((rows, *array.shape[1:]), array.dtype)
            for array, rows in zip(arrays, totals, strict=False)
        ]
        largest = longest * self.size
        if largest > min(self._limit, _LARGEST_COPY):  # only then is the exact size worth a call
            largest = self.roll_call(int(np.max([send_sizes.sum(0), receive_sizes.sum(0)])))
        for at, (array, out) in enumerate(zip(arrays, received, strict=True)):
            buffers = _bytes(array), send_sizes[:, at], _bytes(out), receive_sizes[:, at]
            if largest > self._limit:
                self._alltoallv_in_pieces(*buffers, longest)
            elif largest:
                self._alltoallv_bytes(*buffers)
        self.bytes_sent += header.nbytes + int(send_sizes.sum())
        return received, theirs[:, 0], totals[count:]

    def _alltoallv_in_pieces(
        self, sent: Array, send_sizes: Ints, received: Array, receive_sizes: Ints, longest: int
    ) -> None:
        """A displacement may not be large either, so the pieces are copied."""
        starts, places = offsets(send_sizes), offsets(receive_sizes)
        for window in spans(longest, min(self._limit, _LARGEST_COPY) // self.size):
            runs, slots = _windows(sent, starts, window), _windows(received, places, window)
            run_sizes, sizes = (np.array([len(part) for part in parts]) for parts in (runs, slots))
            piece = np.empty(sizes.sum(), np.uint8)
            self._alltoallv_bytes(np.concatenate(runs), run_sizes, piece, sizes)
            for slot, start in zip(slots, offsets(sizes), strict=False):
                slot[:] = piece[start : start + len(slot)]

    def _alltoallv_bytes(
        self, sent: Array, send_sizes: Ints, received: Array, receive_sizes: Ints
    ) -> None:
        # Given counts alone, mpi4py lays the runs end to end.
        outgoing = [sent, send_sizes.tolist(), self._mpi.BYTE]
        incoming = [received, receive_sizes.tolist(), self._mpi.BYTE]
        # All ranks are here by now, and the bytes move only while they poll.
        self._wait(self._comm.Ialltoallv(outgoing, incoming), spinning=math.inf)

    def _pieces(self, mine: Array, joined: Array | None, counts: Ints) -> Iterator[tuple[Any, Any]]:
        """Slide a window over the joined bytes; yield this rank's part of it, and all of it."""
        byte = self._mpi.BYTE
        starts = offsets(counts * mine.itemsize)
        for window in spans(int(starts[-1]), self._limit):
            edges = np.clip(starts, window.start, window.stop)
            first, last = np.maximum(edges[self.rank : self.rank + 2] - starts[self.rank], 0)
            layout = (np.diff(edges).tolist(), (edges[:-1] - window.start).tolist())
            whole = None if joined is None else [joined.view(np.uint8)[window], layout, byte]
            yield [mine.view(np.uint8)[first:last], byte], whole

    def report_failure(self, error: BaseException) -> None:
        if self._failed:
            return
        if self._has_open_request:  # as after Ctrl-C: a roll call would meet the wrong collective
            self._abort_with(error)
        # Staggered, so that of many ranks with one fault the first aborts before the rest print.
        patience = _SECONDS_BEFORE_ABORT + 2 * self.rank / self.size
        if isinstance(error, InputError):
            patience = math.inf
        try:
            failure, _ = self._answer_roll_call(self.size - self.rank, 0, patience)
        except TimeoutError:
            self._abort_with(error)
        else:
            first = self._first_failure(failure, error)
            if isinstance(error, InputError) and str(first) != str(error):
                raise first from None

    def _abort_with(self, error: BaseException) -> None:
        try:
            print(f"mpisub: {rank_error(error, self.rank)}", file=sys.stderr, flush=True)
        finally:
            self.abort(1)

    def abort(self, status: int) -> None:
        remove_temporaries()
        time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        self._comm.Abort(status)

    def _answer_roll_call(self, failure: int, number: int, patience: float) -> list[int]:
        """A failure counts its rank from the last, so that the first rank's is highest."""
        mine, highest = np.array([failure, number], np.int64), np.empty(2, np.int64)
        self._wait(self._comm.Iallreduce(mine, highest, self._mpi.MAX), patience)
        self.bytes_sent += mine.nbytes
        return highest.tolist()

    def _first_failure(self, failure: int, own: BaseException | None) -> Exception:
        """Return the first failed rank's error, on every rank."""
        self._failed, first = True, self.size - failure
        host = zlib.crc32(socket.gethostname().encode())
        mine, highest = np.array([own is None, host, -host], np.int64), np.empty(3, np.int64)
        self._wait(self._comm.Iallreduce(mine, highest, self._mpi.MAX))
        # On a single host, rank 0 sees what the user sees.
        is_local = highest[0] and (first > 0 or highest[1] != -highest[2])
        message = np.empty(0, np.uint8)
        if self.rank == first and own is not None:
            message = _pickled(stand_in(own, self.rank, is_local))
        _, size = self._answer_roll_call(0, len(message), math.inf)
        return self._broadcast_pickled(first, message, size)

    def _call(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        """Make a call that blocks. Only this thread's time counts: others may be at work."""
        start = time.thread_time()
        function(*arguments, **keywords)
        self.mpi_seconds += time.thread_time() - start

    def _wait(
        self, request: Any, patience: float = math.inf, spinning: float = _SECONDS_OF_SPINNING
    ) -> None:
        self._has_open_request = True
        self._call(_poll, request, patience, spinning)
        self._has_open_request = False


def _poll(request: Any, patience: float, spinning: float) -> None:
    """Wait without holding a core for long, as MPI's own wait would."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > patience:
            raise TimeoutError
        if waited > spinning:
            time.sleep(2e-4)
        else:
            os.sched_yield()


def _bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _windows(joined: Array, starts: Ints, window: slice) -> list[Array]:
    return [joined[start:stop][window] for start, stop in pairwise(starts)]


def _pickled(item: Any) -> Array:
    return np.frombuffer(bytearray(pickle.dumps(item)), np.uint8)
