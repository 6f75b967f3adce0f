"""Costly steps, whose results a checkpoint keeps.

A run on lists is the same whenever it is repeated, so to resume is to repeat it and skip these.
"""

from collections.abc import Callable

from mpisub.cluster.machines import Machines
from mpisub.core.arrays import Array
from mpisub.core.rows import Rows
from mpisub.io.checkpoint import Checkpoint

Arrays = dict[str, Array]


class Steps:
    def __init__(self, machines: Machines, checkpoint: Checkpoint | None) -> None:
        """Only the centre has the checkpoint."""
        self._machines, self._checkpoint = machines, checkpoint

    def arrays(self, name: str, work: Callable[[], Arrays], otherwise: Arrays) -> Arrays:
        """Do a step on all machines, unless it was done before: the others then get `otherwise`."""
        kept = self._checkpoint and self._checkpoint.recall(name)
        if self._machines.anywhere(kept):
            return kept or otherwise
        done = work()
        if self._checkpoint:
            self._checkpoint.keep(name, done)
        return done

    def rows(self, name: str, work: Callable[[], Rows], none: Rows) -> Rows:
        return none.from_buffers(self.arrays(name, lambda: work().buffers(), none.buffers()))

    def at_centre(self, name: str, work: Callable[[], Arrays]) -> Arrays:
        """Do a step that the centre does by itself."""
        return Steps(Machines.single(), self._checkpoint).arrays(name, work, {})
