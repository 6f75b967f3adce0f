"""How much of a constraint some picks have used."""

import math
from dataclasses import dataclass

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows


@dataclass(frozen=True)
class Usage:
    constraint: Constraint
    #: What is left of k, and of each group's cap.
    room: int
    group_rooms: Ints | None
    spent: float = 0.0
    #: The picks' value, which counts towards a cover.
    value: float = 0.0

    @staticmethod
    def of(constraint: Constraint, picks: Rows, value: float) -> "Usage":
        return Usage(constraint, constraint.k, constraint.caps).plus(picks, picks.positions, value)

    def plus(self, rows: Rows, at: Ints, value: float) -> "Usage":
        """Return the usage with some more picks, which bring the value to `value`."""
        rooms, spent = self.group_rooms, self.spent
        if rooms is not None and rows.groups is not None:
            rooms = rooms - np.bincount(rows.groups[at], minlength=len(rooms))
        if rows.costs is not None:
            spent += prefix_sums(rows.costs[at])[-1]
        return Usage(self.constraint, self.room - len(at), rooms, spent, value)

    def admits(self, rows: Rows) -> Mask:
        """Mark the rows for which the budget and their group's cap have room."""
        is_open = np.ones(len(rows), bool)
        if self.constraint.budget is not None and rows.costs is not None:
            is_open &= self.spent + rows.costs <= self.constraint.allowance
        if self.group_rooms is not None and rows.groups is not None:
            is_open &= self.group_rooms[rows.groups] > 0
        return is_open


def prefix_sums(amounts: Floats) -> Floats:
    """Return the sum of each prefix, from the empty one on, added in order as greedy adds them."""
    sums = np.zeros(len(amounts) + 1)
    amounts.cumsum(out=sums[1:])
    return sums


def cost_of(rows: Rows) -> float:
    return 0.0 if rows.costs is None else math.fsum(rows.costs)
