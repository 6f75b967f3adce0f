"""Costly steps, whose results a checkpoint keeps.

A run on lists is the same whenever it is repeated, so to resume is to repeat it and skip these.
"""

from collections.abc import Callable

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core import seeds
from mpisub.core.arrays import Array, Ints, members_of, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.io.checkpoint import CheckpointFolder

Arrays = dict[str, Array]

#: A long step is saved in at least so many parts.
PARTS = 8
_MACHINES_VISITED = 8


def pieces_of(numbers: Ints, count: int) -> list[Ints]:
    """Cut some rows into pieces, each spread over the ranks, however many they are."""
    return members_of((seeds.uniform(0, "piece", numbers) * count).astype(np.int64), count)


class Checkpoint:
    def __init__(self, comm: Communicator, checkpoint: CheckpointFolder | None = None) -> None:
        """Only the centre has the checkpoint."""
        self._comm, self._checkpoint = comm, checkpoint
        self._is_saving = comm.any(checkpoint)

    def _recall(self, name: str) -> Arrays:
        return (self._checkpoint and self._checkpoint.recall(name)) or {}

    def _keep(self, name: str, arrays: Arrays) -> None:
        if self._checkpoint:
            self._checkpoint.keep(name, arrays)

    def at_centre(self, name: str, work: Callable[[], Arrays]) -> Arrays:
        """Do a step that the centre does by itself."""
        if not (done := self._recall(name)):
            self._keep(name, done := work())
        return done

    def together(self, name: str, work: Callable[[], Arrays]) -> Arrays:
        """Do a step that gives all ranks the same result."""
        if self._is_saving and self._comm.any(kept := self._recall(name)):
            return self._comm.broadcast(kept)
        self._keep(name, done := work())
        return done

    def by_row(
        self, name: str, rows: Rows, work: Callable[[], Arrays], common: tuple[str, ...] = ()
    ) -> Arrays:
        """Do a step that finds positions `at` among each rank's rows, and a value for each.

        The arrays named in `common` are alike on all ranks instead.
        """
        comm = self._comm
        if not self._is_saving:
            return work()
        if not comm.any(kept := self._recall(name)):
            done = work()
            own = {key: done[key] for key in done if key not in common}
            own["at"] = rows.numbers[own["at"]]
            gathered = comm.alltoall(np.zeros(len(own["at"]), np.int64), *own.values())
            self._keep(name, done | dict(zip(own, gathered, strict=True)))
            return done
        kept = {key: comm.broadcast_array(kept.get(key)) for key in comm.broadcast(list(kept))}
        here = np.flatnonzero(np.isin(kept["at"], rows.numbers))
        here = here[np.argsort(kept["at"][here])]
        done = {key: kept[key].copy() if key in common else kept[key][here] for key in kept}
        return done | {"at": rows.find(done["at"])}

    def gathered(
        self, name: str, numbers: Ints, count: int, work: Callable[[Ints], Rows], none: Rows
    ) -> list[Rows]:
        """Give the centre a row for each of these numbers, in about `count` pieces.

        `work` gathers those at some positions. It gets several pieces at a time, so that each
        machine meets about two pieces' clients, counting those that visit it.
        """
        comm, count = self._comm, max(count, PARTS if self._is_saving else 1)
        names = [f"{name} {piece + 1} of {count}" for piece in range(count)]
        kept = [self._recall(name) for name in names]
        found = [none.from_buffers(buffers) for buffers in kept if buffers]
        left = comm.broadcast([piece for piece in range(count) if not kept[piece]])
        pieces = pieces_of(numbers, count)
        at_once = max(2 * comm.size // _MACHINES_VISITED, min(comm.size, 2))
        with progress("finding neighbours", len(left)) as advance:
            for span in spans(len(left), min(at_once, count // PARTS)):
                found.append(work(np.sort(np.concatenate([pieces[p] for p in left[span]]))))
                if self._checkpoint:
                    theirs = pieces_of(found[-1].numbers, count)
                    for piece in left[span]:
                        self._keep(names[piece], found[-1].take(theirs[piece]).buffers())
                advance(len(left[span]))
        return found
