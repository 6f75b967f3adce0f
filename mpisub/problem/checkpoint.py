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
        """Do a step that finds positions `at` among each rank's rows, and a value for each.

        The arrays named in `common` are alike on all ranks instead.
        """
        comm = self._comm
        if not self.is_enabled:
            return work()
        if not comm.any(kept := self.load_step(name)):
            done = work()
            own = {key: done[key] for key in done if key not in common}
            own["at"] = rows.numbers[own["at"]]
            gathered = comm.alltoall(np.zeros(len(own["at"]), np.int64), *own.values())
            self.save_step(name, done | dict(zip(own, gathered, strict=True)))
            return done
        kept = {key: comm.broadcast_array(kept.get(key)) for key in comm.broadcast(list(kept))}
        here = np.flatnonzero(np.isin(kept["at"], rows.numbers))
        here = here[np.argsort(kept["at"][here])]
        done = {key: kept[key].copy() if key in common else kept[key][here] for key in kept}
        return done | {"at": rows.find(done["at"])}
