"""The facility-location problem that a run on lists solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows
from mpisub.neighbours.anchors import Anchors, groups_of
from mpisub.neighbours.space import Space
from mpisub.neighbours.tally import total_of


@dataclass
class Location:
    partition: Partition
    space: Space
    seed: int
    #: The count of groups if a pick serves only its own, else 1.
    n_groups: int
    #: The rows that were chosen beforehand, on every rank.
    initial: Rows

    @property
    def comm(self) -> Communicator:
        return self.partition.comm

    @property
    def rows(self) -> Rows:
        return self.partition.rows

    @cached_property
    def weights(self) -> Floats:
        given = self.rows.weights
        return np.broadcast_to(1.0, len(self.rows)) if given is None else given

    @cached_property
    def are_points(self) -> Mask:
        return self.space.are_points(self.rows)

    @cached_property
    def clients(self) -> Ints:
        """The positions of this rank's rows that a pick can serve, and that count."""
        return np.flatnonzero(self.are_points & (self.weights > 0))

    @cached_property
    def available(self) -> Mask:
        return ~self.rows.mask(self.initial.numbers)

    def count(self, at: Ints) -> int:
        """Return how many positions the ranks have in all."""
        return int(self.comm.allreduce_sum(np.array([len(at)]))[0])

    def total(self, terms: Floats) -> float:
        return total_of(self.comm, terms)

    def anchors(self, rows: Rows, space: Space | None = None) -> tuple[Anchors, Ints]:
        """Return some rows as anchors, in their order within each group, and which each is."""
        space, at = space or self.space, np.flatnonzero(self.space.are_points(rows))
        at = at[np.argsort(groups_of(rows, at, self.n_groups), kind="stable")]
        return Anchors(space, space.points(rows.take(at)), self.n_groups), at

    def to_initial(self, at: Ints, space: Space | None = None) -> Floats:
        """Return the squared distances from some rows to the nearest initial one."""
        return self.anchors(self.initial, space)[0].nearest(self.rows, at, "reading --initial")[1]
