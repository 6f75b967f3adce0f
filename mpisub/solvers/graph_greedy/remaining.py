"""What a constraint has left, given picks that are spread over the ranks."""

import copy

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.communicator import Communicator
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.sums import exact_sum
from mpisub.solvers.graph_greedy.instance import Instance


class Remaining:
    """It is the same on all ranks, which make each call but `admitted` together."""

    def __init__(self, instance: Instance, constraint: Constraint, is_picked: Mask) -> None:
        self._comm: Communicator = instance.comm
        rows, caps = instance.candidates, constraint.caps
        self.has_quotas, self.has_budget = caps is not None, constraint.budget is not None
        #: Each candidate's group and cost, as far as the constraint minds them.
        self.groups, self.costs = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        if self.has_quotas and rows.groups is not None:
            self.groups = rows.groups
        if self.has_budget and rows.costs is not None:
            self.costs = rows.costs
        self.picks, self.money = constraint.k, constraint.allowance
        self.by_group = np.array([np.iinfo(np.int64).max]) if caps is None else caps
        self.spend(np.flatnonzero(is_picked))

    def spend(self, at: Ints) -> int:
        """Take some more picks off, and return how many the ranks have in all."""
        counts = self._counts(self.groups[at])
        self.picks, self.by_group = self.picks - int(counts.sum()), self.by_group - counts
        if self.has_budget:
            self.money -= exact_sum(self.costs[at], self._comm)
        return int(counts.sum())

    def admitted(self, at: Ints) -> Ints:
        """Return those of some candidates that their group and the budget have room for."""
        at = at[self.by_group[self.groups[at]] > 0] if self.has_quotas else at
        return at[self.costs[at] <= self.money] if self.has_budget else at

    def fits_quotas_in_turn(self, groups: Ints, *order: Array) -> Mask:
        """Mark the items whose group has room, even if all those before them are picked."""
        if not self.has_quotas or (self._counts(groups) <= self.by_group).all():
            return np.ones(len(groups), bool)
        places = scan.places_in_groups(self._comm, groups, len(self.by_group), *order)
        return places < self.by_group[groups]

    def fits_budget_in_turn(self, costs: Floats, *order: Array) -> Mask:
        """Mark the items that the budget affords, with all those before them and all refunds."""
        if not self.has_budget or exact_sum(costs, self._comm) <= self.money:
            return np.ones(len(costs), bool)
        money, spent = self.money - exact_sum(costs[costs < 0], self._comm), np.maximum(costs, 0)
        return spent <= money * (1 - scan.shares_before(self._comm, spent, money, *order))

    def without_budget(self) -> "Remaining":
        """Return a copy that picks take no money from."""
        other = copy.copy(self)
        other.has_budget = False
        return other

    def _counts(self, groups: Ints) -> Ints:
        return self._comm.allreduce_sum(np.bincount(groups, minlength=len(self.by_group)))
