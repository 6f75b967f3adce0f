"""Which sets of rows may be picked."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpisub.constraints.relaxation import Items, Room, best_total
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sums import NoOthers, Reducer

#: Costs of 0.1 and 0.2 fit a budget of 0.3, and a value of 7 reaches 70% of 10.
ROUNDING = 1e-12


class Cover(NamedTuple):
    """The value to reach: a number, or a share of f(all rows)."""

    amount: float
    is_share: bool


@dataclass(frozen=True, eq=False)
class Constraint:
    """All of it applies to the new picks: initial rows use none of it up.

    It stores nothing per row, so it serves any rows that carry their `costs` and `groups`.
    """

    #: No set that keeps the limit has more rows.
    k: int
    #: The most picks from each group.
    caps: Ints | None = None
    budget: float | None = None
    #: With a cover there is no other limit, and the aim is the least cost.
    cover: Cover | None = None
    within_groups: bool = False
    #: False where the caps alone, or the budget alone, allow no more than k rows.
    k_binds: bool = True
    #: With a budget, how many of the cheapest rows it buys, and how many of average cost.
    most_bought: int = 0
    usually_bought: int = 0

    @property
    def is_cardinality(self) -> bool:
        """Whether "at most k rows" is all there is to it."""
        return self.caps is None and self.budget is None and self.cover is None

    @property
    def allowance(self) -> float:
        """What the costs may add up to, with a margin for rounding."""
        return math.inf if self.budget is None else self.budget * (1 + ROUNDING)

    @property
    def likely_picks(self) -> int:
        """Estimate the number of picks, to size samples by. For a cover it is arbitrary."""
        if self.cover is not None:
            return min(self.k, 100)
        return self.k if self.budget is None else min(self.k, max(self.usually_bought, 1))

    def best_total(self, values: Floats, rows: Rows) -> tuple[float, Floats]:
        """Bound the sum of `values` over any set of these rows that keeps the limit.

        Also return the fraction of each row that the bound takes. The bound is that of the linear
        relaxation: exact but for the one row that a budget splits.
        """
        fractions = np.zeros(len(values))
        bound, at, shares = best_total(self._items(values, rows), self._room(), NoOthers())
        fractions[at] = shares
        return bound, fractions

    def best_total_of_all(self, values: Floats, rows: Rows, comm: Reducer) -> float:
        """The same bound over every rank's rows, by reductions. It ignores who holds which."""
        return best_total(self._items(values, rows), self._room(), comm)[0]

    def _items(self, values: Floats, rows: Rows) -> Items:
        costs = None if self.budget is None else rows.costs
        return Items(values, costs, None if self.caps is None else rows.groups)

    def _room(self) -> Room:
        k = self.k if self.k_binds or self.is_cardinality else None
        return Room(k, self.caps, self.allowance, self.most_bought)
