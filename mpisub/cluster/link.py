"""The communicator's few collectives, in bounded pieces, with failure carried to every rank.

Each exchange opens with the same roll call. A rank that has failed answers it too, so the others
hear of the failure at their next exchange, whichever that is, and nobody is left waiting.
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

    def barrier(self) -> None:
        pass

    def exchange(self, item: Any) -> list[Any]:
        """Return every rank's small Python object."""
        return [item]

    def broadcast(self, item: Any) -> Any:
        """Return rank 0's small Python object."""
        return item

    def reduce(self, array: Array, operation: str) -> Array:
        """Combine arrays entry by entry with `SUM` or `MAX`, on every rank."""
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

    def barrier(self) -> None:
        self._roll_call()
        self._comm.Barrier()

    def exchange(self, item: Any) -> list[Any]:
        mine = _pickled(item)
        sizes = self._roll_call(len(mine))
        everyone = np.empty(sizes.sum(), np.uint8)
        for pieces in self._pieces(mine, everyone, sizes):
            _wait(self._comm.Iallgatherv(*pieces))
        return [pickle.loads(part.data) for part in np.split(everyone, offsets(sizes)[1:-1])]

    def broadcast(self, item: Any) -> Any:
        mine = _pickled(item if self.rank == 0 else None)
        return self._receive_from(0, mine, self._roll_call(len(mine))[0])

    def _receive_from(self, root: int, mine: Array, size: int) -> Any:
        message = mine if self.rank == root else np.empty(size, np.uint8)
        for span in spans(size, self._limit):
            _wait(self._comm.Ibcast(message[span], root))
        return pickle.loads(message.data)

    def reduce(self, array: Array, operation: str) -> Array:
        self._roll_call()
        mine = np.ascontiguousarray(array).reshape(-1)
        combined = np.empty_like(mine)
        for span in spans(len(mine), self._limit // mine.itemsize):
            _wait(self._comm.Iallreduce(mine[span], combined[span], getattr(self._mpi, operation)))
        return combined.reshape(array.shape)

    def gather(self, array: Array, counts: Ints, everywhere: bool) -> Array:
        receives = everywhere or self.rank == 0
        out = np.empty(counts.sum() if receives else 0, array.dtype)
        self._roll_call()
        for mine, joined in self._pieces(array, out if receives else None, counts):
            if everywhere:
                self._comm.Allgatherv(mine, joined)
            else:
                self._comm.Gatherv(mine, joined, root=0)
        return out

    def scatter(self, array: Array | None, counts: Ints, out: Array) -> None:
        self._roll_call()
        for mine, joined in self._pieces(out, array, counts):
            self._comm.Scatterv(joined, mine, root=0)

    def all_to_all(self, array: Array, counts: Ints) -> tuple[Array, Ints]:
        counts, coming = counts.astype(np.int64), np.empty(self.size, np.int64)
        longest = int(self.reduce(np.array([counts.max()]), "MAX")[0]) * array.itemsize
        _wait(self._comm.Ialltoall(counts, coming))
        out = np.empty(coming.sum(), array.dtype)
        sent, received = np.ascontiguousarray(array).view(np.uint8), out.view(np.uint8)
        starts, places = offsets(counts * array.itemsize), offsets(coming * array.itemsize)
        for window in spans(longest, max(self._limit // self.size, 1)):
            runs, slots = _windows(sent, starts, window), _windows(received, places, window)
            sizes = [len(slot) for slot in slots]
            is_whole = window.stop - window.start == longest
            piece = sent if is_whole else np.concatenate(runs)
            landing = received if is_whole else np.empty(sum(sizes), np.uint8)
            _wait(self._comm.Ialltoallv([piece, [len(run) for run in runs]], [landing, sizes]))
            for slot, start in zip(
                () if is_whole else slots, offsets(np.array(sizes)), strict=False
            ):
                slot[:] = landing[start : start + len(slot)]
        return out, coming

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
            answers = self._answers(-len(message), patience)
        except TimeoutError:
            print(f"mpisub: rank {self.rank} failed:", file=sys.stderr)
            traceback.print_exception(error)
            sys.stderr.flush()
            time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
            self._comm.Abort(1)
        else:
            first = self._first_failure(answers, message)
            if isinstance(error, InputError) and str(first) != str(error):
                raise first from None

    def _roll_call(self, size: int = 0) -> Ints:
        """Return the size of each rank's next message, or raise if one of them has failed."""
        answers = self._answers(size, math.inf)
        if answers.min() < 0:
            raise self._first_failure(answers, np.empty(0, np.uint8))
        return answers

    def _answers(self, answer: int, patience: float) -> Ints:
        """A rank that has failed answers with minus the size of its error."""
        mine, answers = np.array([answer], np.int64), np.empty(self.size, np.int64)
        _wait(self._comm.Iallgather(mine, answers), patience)
        return answers

    def _first_failure(self, answers: Ints, mine: Array) -> Exception:
        self._failed = True
        culprit = int(np.argmax(answers < 0))
        return self._receive_from(culprit, mine, -answers[culprit])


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


def _wait(request: Any, patience: float = math.inf) -> None:
    """Wait without holding a core for long, as MPI's own wait would."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > patience:
            raise TimeoutError
        if waited > _SECONDS_OF_SPINNING:
            time.sleep(2e-4)
        else:
            os.sched_yield()
