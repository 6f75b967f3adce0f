"""The communicator's few collectives, in bounded pieces, with failure carried to every rank.

Each opens with the same roll call, a reduction. A rank that has failed answers it too, so the
others hear of the failure at their next collective, whichever that is, and nobody is left waiting.
"""

import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets, spans
from mpisub.errors import InputError, RankError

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

    def roll_call(self, number: int = 0) -> int:
        """Wait for every rank, and return the highest number. Raise if one of them has failed."""
        return number

    def barrier(self) -> None:
        pass

    def table(self, numbers: Array) -> Ints:
        """Return every rank's few integers, a line for each rank."""
        return numbers.astype(np.int64)[None]

    def collect(self, item: Any) -> list[Any]:
        """Return every rank's Python object on rank 0, and none elsewhere."""
        return [item]

    def broadcast(self, item: Any, root: int = 0) -> Any:
        """Return one rank's Python object."""
        return item

    def broadcast_bytes(self, array: Array) -> None:
        """Copy rank 0's bytes into the others'. A rank whose array is read-only lets them pass."""

    def reduce(self, array: Array, operation: str) -> Array:
        """Combine arrays entry by entry with `SUM`, `MAX` or `MIN`, on every rank."""
        return array

    def gather(self, array: Array, counts: Ints, everywhere: bool) -> Array:
        """Join flat arrays of known lengths, on rank 0 or everywhere."""
        return array

    def scatter(self, array: Array | None, counts: Ints, out: Array) -> None:
        """Deal consecutive runs of rank 0's array."""
        out[:] = array

    def all_to_all(self, array: Array, counts: Ints) -> tuple[Array, Ints]:
        """Send consecutive runs of a flat array, one to each rank. Return what came, and counts."""
        return array, counts

    def report_failure(self, error: BaseException) -> None:
        """Tell the other ranks. Raises the error that speaks for all, or aborts the job."""


class Link(Alone):
    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi, self._comm = MPI, comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._limit = message_limit()
        self._failed = False

    def roll_call(self, number: int = 0) -> int:
        failure, highest = self._answer(0, number, math.inf)
        if failure:
            raise self._first_failure(failure, np.empty(0, np.uint8))
        return highest

    def barrier(self) -> None:
        self.roll_call()
        self._comm.Barrier()

    def table(self, numbers: Array) -> Ints:
        mine, table = numbers.astype(np.int64), np.empty((self.size, len(numbers)), np.int64)
        self.roll_call()
        # In two steps, because Open MPI's Iallgather sends ranks² messages.
        _wait(self._comm.Igather(mine, table if self.rank == 0 else None, root=0))
        self.bytes_sent += mine.nbytes
        self._spread(table.reshape(-1).view(np.uint8), 0)
        return table

    def collect(self, item: Any) -> list[Any]:
        mine = _pickled(item)
        sizes = self.table(np.array([len(mine)]))[:, 0]
        everyone = np.empty(sizes.sum(), np.uint8) if self.rank == 0 else None
        self.roll_call()
        for pieces in self._pieces(mine, everyone, sizes):
            _wait(self._comm.Igatherv(*pieces, root=0))
        self.bytes_sent += len(mine)
        if everyone is None:
            return []
        return [pickle.loads(part.data) for part in np.split(everyone, offsets(sizes)[1:-1])]

    def broadcast(self, item: Any, root: int = 0) -> Any:
        mine = _pickled(item) if self.rank == root else np.empty(0, np.uint8)
        return self._receive_from(root, mine, self.roll_call(len(mine)))

    def broadcast_bytes(self, array: Array) -> None:
        step = min(self._limit, _LARGEST_COPY)
        scratch = np.empty(0 if array.flags.writeable else step, np.uint8)
        self.roll_call()
        for span in spans(len(array), step):
            self._spread(scratch[: span.stop - span.start] if len(scratch) else array[span], 0)

    def _receive_from(self, root: int, mine: Array, size: int) -> Any:
        message = mine if self.rank == root else np.empty(size, np.uint8)
        self._spread(message, root)
        return pickle.loads(message.data)

    def _spread(self, message: Array, root: int) -> None:
        for span in spans(len(message), self._limit):
            _wait(self._comm.Ibcast(message[span], root))
        self.bytes_sent += len(message) * (self.rank == root)

    def reduce(self, array: Array, operation: str) -> Array:
        mine = np.ascontiguousarray(array).reshape(-1)
        combined = np.empty_like(mine)
        self.roll_call()
        for span in spans(len(mine), self._limit // mine.itemsize):
            _wait(self._comm.Iallreduce(mine[span], combined[span], getattr(self._mpi, operation)))
        self.bytes_sent += mine.nbytes
        return combined.reshape(array.shape)

    def gather(self, array: Array, counts: Ints, everywhere: bool) -> Array:
        receives, array = everywhere or self.rank == 0, np.ascontiguousarray(array)
        out = np.empty(counts.sum() if receives else 0, array.dtype)
        self.roll_call()
        for mine, joined in self._pieces(array, out if receives else None, counts):
            if everywhere:
                self._comm.Allgatherv(mine, joined)
            else:
                self._comm.Gatherv(mine, joined, root=0)
        self.bytes_sent += array.nbytes
        return out

    def scatter(self, array: Array | None, counts: Ints, out: Array) -> None:
        self.roll_call()
        for mine, joined in self._pieces(out, array, counts):
            self._comm.Scatterv(joined, mine, root=0)
        self.bytes_sent += 0 if array is None else array.nbytes

    def all_to_all(self, array: Array, counts: Ints) -> tuple[Array, Ints]:
        counts, coming = counts.astype(np.int64), np.empty(self.size, np.int64)
        sent = np.ascontiguousarray(array).view(np.uint8)
        longest = self.roll_call(int(counts.max()) * array.itemsize)
        _wait(self._comm.Ialltoall(counts, coming))
        out = np.empty(coming.sum(), array.dtype)
        received = out.view(np.uint8)
        starts, places = offsets(counts * array.itemsize), offsets(coming * array.itemsize)
        if self.roll_call(max(len(sent), len(received))) <= self._limit:
            self._swap(sent, np.diff(starts), received, np.diff(places))
        else:  # a displacement may not be large either, so the pieces are copied
            for window in spans(longest, min(self._limit, _LARGEST_COPY) // self.size):
                runs, slots = _windows(sent, starts, window), _windows(received, places, window)
                sizes = np.array([len(slot) for slot in slots])
                landing = np.empty(sizes.sum(), np.uint8)
                self._swap(np.concatenate(runs), np.array([len(r) for r in runs]), landing, sizes)
                for slot, start in zip(slots, offsets(sizes), strict=False):
                    slot[:] = landing[start : start + len(slot)]
        self.bytes_sent += counts.nbytes + len(sent)
        return out, coming

    def _swap(self, sent: Array, counts: Ints, received: Array, coming: Ints) -> None:
        byte = self._mpi.BYTE
        outgoing = [sent, (counts.tolist(), offsets(counts)[:-1].tolist()), byte]
        incoming = [received, (coming.tolist(), offsets(coming)[:-1].tolist()), byte]
        # All ranks are here by now, and the bytes move only while they ask.
        _wait(self._comm.Ialltoallv(outgoing, incoming), spinning=math.inf)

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
        # Staggered, so that of many ranks with one fault the first aborts before the rest print.
        patience = _SECONDS_BEFORE_ABORT + 2 * self.rank / self.size
        if isinstance(error, InputError):
            patience = math.inf
        message = _pickled(_stand_in(error, self.rank))
        try:
            failure, _ = self._answer((self.size - self.rank) << 32 | len(message), 0, patience)
        except TimeoutError:
            print(f"mpisub: rank {self.rank} failed:", file=sys.stderr)
            traceback.print_exception(error)
            sys.stderr.flush()
            time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
            self._comm.Abort(1)
        else:
            first = self._first_failure(failure, message)
            if isinstance(error, InputError) and str(first) != str(error):
                raise first from None

    def _answer(self, failure: int, number: int, patience: float) -> list[int]:
        """A failure holds its rank and its error's size, so that the first rank's is highest."""
        mine, highest = np.array([failure, number], np.int64), np.empty(2, np.int64)
        _wait(self._comm.Iallreduce(mine, highest, self._mpi.MAX), patience)
        self.bytes_sent += mine.nbytes
        return highest.tolist()

    def _first_failure(self, failure: int, mine: Array) -> Exception:
        self._failed = True
        from_last, size = divmod(failure, 1 << 32)
        return self._receive_from(self.size - from_last, mine, size)


def _windows(joined: Array, starts: Ints, window: slice) -> list[Array]:
    return [joined[start:stop][window] for start, stop in pairwise(starts)]


def _pickled(item: Any) -> Array:
    return np.frombuffer(bytearray(pickle.dumps(item)), np.uint8)


def _stand_in(error: BaseException, rank: int) -> Exception:
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, RankError):
        return error
    return RankError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error))}".rstrip())


def _wait(request: Any, patience: float = math.inf, spinning: float = _SECONDS_OF_SPINNING) -> None:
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
