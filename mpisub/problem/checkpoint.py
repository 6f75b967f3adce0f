"""The one store through which solvers save their work and resume it.

It holds a small state, which is replaced whole, and named steps of arrays. A solver is
deterministic, so it can resume by running again and skipping the steps that are saved.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core import seeds
from mpisub.core.arrays import Array, Ints, members_of
from mpisub.core.rows import Rows
from mpisub.io.checkpoint import CheckpointFolder

Arrays = dict[str, Array]

LEAST_SECONDS_BETWEEN = 1.0
# Shares of the time so far. A long run saves less often, and so does one whose saves are slow.
_MOST_TIME_LOST, _MOST_TIME_SAVING = 0.05, 0.05
#: A long step is saved in at least so many parts.
PARTS = 8
# The root holds about so much of a step at once.
_BYTES_IN_PIECE = 8 << 20


def pieces_of(numbers: Ints, count: int) -> list[Ints]:
    """Cut some rows into pieces, each spread over the ranks, however many they are."""
    return members_of((seeds.uniform(0, "piece", numbers) * count).astype(np.int64), count)


class Checkpoint:
    """All ranks hold one, and only the root writes. Without a folder it saves nothing."""

    def __init__(self, comm: Communicator, folder: CheckpointFolder | None = None) -> None:
        """Only the root passes a folder. All ranks construct it together."""
        self._comm, self._folder = comm, folder
        self.is_enabled = comm.any(folder)
        #: The state that an earlier attempt last saved, on every rank; empty if there is none.
        self.state: dict[str, Any] = {}
        self._began = time.monotonic()
        self._due = self._began + LEAST_SECONDS_BETWEEN

    def stored_run(self) -> dict[str, Any] | None:
        """Return, on every rank, the identity of the run that wrote the checkpoint, if any did."""
        return self._comm.broadcast(self._folder.stored_run if self._folder else None)

    def bind(self, run: dict[str, Any]) -> None:
        """Name this run, refuse a checkpoint of any other, and load `state`."""
        self.state = self._comm.broadcast(self._folder.resume(run) if self._folder else None) or {}

    def save(self, state: dict[str, Any]) -> None:
        """Replace the saved state, which must be plain JSON. It does not communicate."""
        if self._folder:
            with self._timed():
                self._folder.save(state)

    def is_due(self) -> bool:
        """Tell whether it is time to save work in progress. Only on the root is it ever true."""
        return self._folder is not None and time.monotonic() >= self._due

    def load_step(self, name: str) -> Arrays:
        """Return a step's saved arrays on the root; empty elsewhere, or if there are none."""
        return (self._folder and self._folder.load_step(name)) or {}

    def save_step(self, name: str, arrays: Arrays) -> None:
        if self._folder:
            with self._timed():
                self._folder.save_step(name, arrays)

    def drop_step(self, name: str) -> None:
        """Delete a step that a saved state has superseded."""
        if self._folder:
            self._folder.drop_step(name)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        now = time.monotonic()
        waits = (now - start) / _MOST_TIME_SAVING, (now - self._began) * _MOST_TIME_LOST
        self._due = now + max(LEAST_SECONDS_BETWEEN, *waits)

    def on_root(self, name: str, work: Callable[[], Arrays]) -> Arrays:
        """Do a step that the root does by itself."""
        if not (done := self.load_step(name)):
            self.save_step(name, done := work())
        return done

    def together(self, name: str, work: Callable[[], Arrays]) -> Arrays:
        """Do a step that gives all ranks the same result."""
        if self.is_enabled and self._comm.any(kept := self.load_step(name)):
            return self._comm.broadcast(kept)
        self.save_step(name, done := work())
        return done

    def by_row(
        self, name: str, rows: Rows, work: Callable[[], Arrays], common: tuple[str, ...] = ()
    ) -> Arrays:
        """Do a step that finds ascending positions `at` in `rows`, and a value for each.

        The arrays named in `common` are alike on all ranks instead.
        """
        if not self.is_enabled:
            return work()
        if not (done := self._load_by_row(name, rows, common)):
            self._save_by_row(name, rows, done := work(), common)
        return done

    def _save_by_row(self, name: str, rows: Rows, done: Arrays, common: tuple[str, ...]) -> None:
        """Send the root a piece at a time. The first is saved last, and completes the step."""
        own = {key: done[key] for key in done if key not in common}
        own["at"] = rows.numbers[own["at"]]
        [size] = self._comm.allreduce_sum(np.array([sum(array.nbytes for array in own.values())]))
        count = int(size) // _BYTES_IN_PIECE + 1
        # Pieces from two attempts may be cut differently, and must never pass for one step.
        self.drop_step(name)
        for piece in reversed(range(count)):
            sent = [array[piece::count] for array in own.values()]
            arrived = self._comm.alltoall(np.zeros(len(sent[0]), np.int64), *sent)
            arrays = dict(zip(own, arrived, strict=True))
            if not piece:
                arrays |= {key: done[key] for key in common} | {"pieces": np.array(count)}
            self.save_step(_name_of_piece(name, piece), arrays)

    def _load_by_row(self, name: str, rows: Rows, common: tuple[str, ...]) -> Arrays:
        """Return this rank's part of a step, in the order of its rows; empty if any is missing."""
        comm, parts, kept = self._comm, [], self.load_step(name)
        if not comm.any(kept):
            return {}
        count = comm.broadcast(int(kept.pop("pieces", 1)))
        done = comm.broadcast({key: kept.pop(key) for key in common if key in kept})
        for piece in range(count):
            if piece and not comm.any(kept := self.load_step(_name_of_piece(name, piece))):
                return {}
            parts.append(self._to_owners(kept, rows))
        order = np.argsort(np.concatenate([part["at"] for part in parts]))
        for key in list(parts[0]):
            done[key] = np.concatenate([part.pop(key) for part in parts])[order]
        return done | {"at": rows.find(done["at"])}

    def _to_owners(self, piece: Arrays, rows: Rows) -> Arrays:
        """Send the values in the root's piece to the ranks that have their rows now."""
        comm = self._comm
        empty = comm.broadcast({key: array[:0] for key, array in piece.items()})
        numbers: Ints = comm.broadcast(piece.get("at"))
        is_mine = np.isin(numbers, rows.numbers[rows.find(numbers)])
        owners = comm.allreduce_max(is_mine * comm.rank)
        piece, owners = (piece, owners) if comm.is_root else (empty, owners[:0])
        return dict(zip(piece, comm.alltoall(owners, *piece.values()), strict=True))


def _name_of_piece(step: str, piece: int) -> str:
    return f"{step} piece {piece}" if piece else step
