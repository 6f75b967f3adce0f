"""Swaps between a candidate and a pick that share no client: the best for the least missed."""

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Route
from mpisub.core.arrays import Floats, Ints
from mpisub.solvers.graph_greedy.remaining import Remaining

_COST_LEVELS = 16


class Pools:
    """The picks, in pools of those that the same candidates may replace.

    Each group has a pool for each level of cost, and so have all groups together, as group -1.
    All ranks make each call but `best_for`.
    """

    def __init__(self, comm: Communicator, room: Remaining, picks: Ints, losses: Floats) -> None:
        self._comm, costs = comm, room.costs[picks]
        n_groups, n_levels = len(room.by_group) + 1, _COST_LEVELS if room.has_budget else 1
        levels, self._level_costs = np.zeros(len(picks), np.int64), np.zeros(1)
        if room.has_budget:
            levels = scan.places(comm, costs, picks, np.full(len(picks), comm.rank))
            starts = np.full(n_levels, np.inf)
            [count] = comm.allreduce_sum(np.array([len(picks)]))
            np.minimum.at(starts, levels * n_levels // max(count, 1), costs)
            #: The least cost in each level. Equal costs share one, so the ranks do not matter.
            self._level_costs = np.unique(comm.allreduce_min(starts))
            levels = np.searchsorted(self._level_costs, costs, "right") - 1
        groups = np.append(room.groups[picks], np.full(len(picks), n_groups - 1))
        self._picks, self._losses = np.tile(picks, 2), np.tile(losses, 2)
        self._pools = groups * n_levels + np.tile(levels, 2)
        least = np.full(n_groups * n_levels, np.inf)
        np.minimum.at(least, self._pools, self._losses)
        self._least = comm.allreduce_min(least).reshape(n_groups, n_levels)

    def best_for(self, groups: Ints, least_costs: Floats) -> tuple[Ints, Floats]:
        """Return the pool of the least missed pick open to each candidate, and that loss."""
        n_groups, n_levels = self._least.shape
        if n_levels == 1:
            return groups % n_groups, self._least[groups, 0]
        # From each level up: the least loss, and the level that has it.
        losses = np.minimum.accumulate(self._least[:, ::-1], axis=1)[:, ::-1]
        own = np.where(losses == self._least, np.arange(n_levels), n_levels)
        levels = np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1]
        first = np.searchsorted(self._level_costs, least_costs)
        is_open, first = first < n_levels, np.minimum(first, n_levels - 1)
        pools = groups % n_groups * n_levels + levels[groups, first]
        return pools, np.where(is_open, losses[groups, first], np.inf)

    def partners(
        self, pools: Ints, gains: Floats, numbers: Ints, all_numbers: Ints
    ) -> tuple[Ints, Floats]:
        """Pair the i-th best candidate for a pool with its i-th least missed pick.

        Return those picks' addresses and losses, which are infinite for a candidate with none.
        """
        comm, count = self._comm, self._least.size
        highest = np.zeros(count)
        np.maximum.at(highest, pools, gains)
        if not (highest := comm.allreduce_max(highest)).any():
            return np.zeros(len(pools), np.int64), np.full(len(pools), np.inf)
        is_weak = self._losses < highest[self._pools]
        picks, losses, theirs = self._picks[is_weak], self._losses[is_weak], self._pools[is_weak]
        offered = scan.places_in_groups(comm, theirs, count, losses, all_numbers[picks])
        wanted = scan.places_in_groups(comm, pools, count, -gains, numbers)
        # The two sides of a pair meet on the rank that their place names.
        offers, addresses, losses = comm.alltoall(
            (offered + theirs) % comm.size,
            offered * count + theirs,
            picks | comm.rank << 32,
            losses,
        )
        route = Route(comm, (wanted + pools) % comm.size)
        [wishes] = route.there(wanted * count + pools)
        _, met, among = np.intersect1d(wishes, offers, assume_unique=True, return_indices=True)
        found = np.full((len(wishes), 2), [0, np.inf])
        found[met] = np.column_stack([addresses[among], losses[among]])
        found = route.back(found)
        return found[:, 0].astype(np.int64), found[:, 1]
