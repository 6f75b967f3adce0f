"""Local search in supersteps: swaps that do not interfere are made together.

A swap's gain is found as in Resende and Werneck's fast interchange, from each client's two
nearest picks. Two swaps gain at least the sum of their gains unless their new rows improve the
same client, or their old rows are one client's two nearest. So each side claims its clients.
"""

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.route import Route
from mpisub.constraints.constraint import Constraint
from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.notes import progress
from mpisub.core.sums import exact_sum
from mpisub.graph.graph import distances_of, edges_to, neighbours_of
from mpisub.graph.kernels import ROW_BITS, mark_beaten
from mpisub.objectives.oracle import with_scores
from mpisub.solvers.graph_greedy import swap_kernels as kernels
from mpisub.solvers.graph_greedy.far_swaps import Pools
from mpisub.solvers.graph_greedy.instance import Instance
from mpisub.solvers.graph_greedy.remaining import Remaining
from mpisub.solvers.graph_greedy.swap_kernels import ADDRESS, COST, GROUP, LOSS

_MOST_SUPERSTEPS = 30
# A swap must gain this share of what its new row gains.
_LEAST_NET = 1e-5
# A sweep ends at a superstep that gains so small a share of the cost, and the search at a sweep.
_IDLE_SUPERSTEP, _IDLE_SWEEP = 5e-6, 1e-4
# It also ends at one that adds so little to the sweep's gain. The next sweep takes up the rest.
_TAIL = 0.05
# After a sweep that gains this share of the cost, every candidate is tried again.
_RICH_SWEEP = 0.01


class LocalSearch:
    """Holds picks on an instance whose edges have distances. All ranks make each call."""

    def __init__(self, instance: Instance, constraint: Constraint, is_picked: Mask) -> None:
        self._instance, self._constraint, self._comm = instance, constraint, instance.comm
        self._rows, self._block = instance.candidates, (instance.indptr, instance.edges)
        self.is_picked = is_picked.copy()
        self._room = Remaining(instance, constraint, is_picked)
        #: For each pick: what the value would lose without it, and the weight of its clients.
        self.losses = with_scores(np.zeros(len(is_picked)), self._rows, self._rows.positions)
        self.served = np.zeros(len(is_picked))
        #: What each candidate would gain in place of a pick near it, when last tried; or else 0.
        self._nets = np.zeros(len(is_picked))
        size = len(instance.halo)
        self._nearest, self._tags = np.empty((size, 2), np.int64), np.full((size, 4), -1.0)
        self._costs = np.empty(size)
        self._refresh(np.arange(size))

    def swap(self, sweeps: int, retried: float = 1) -> Mask:
        """Try the candidates in place of a pick, in up to so many sweeps. Return the picks.

        All are tried once. Only a share is `retried`: those that came nearest to a swap.
        """
        cost, is_tried = self._instance.cost(self.is_picked), None
        with progress("swapping", sweeps) as advance:
            for _ in range(sweeps):
                active, total = np.flatnonzero(~self.is_picked), 0.0
                for _ in range(_MOST_SUPERSTEPS):
                    at = active if is_tried is None else active[is_tried[active]]
                    active, gained = self._superstep(at)
                    is_tried = self._most_promising(retried) if is_tried is None else is_tried
                    total += gained
                    is_idle = gained <= max(_IDLE_SUPERSTEP * cost, _TAIL * total)
                    if is_idle or not self._comm.any(len(active)):
                        break
                advance(1)
                if total <= _IDLE_SWEEP * cost:
                    break
                is_tried = None if total > _RICH_SWEEP * cost else is_tried
        return self.is_picked

    def _most_promising(self, share: float) -> Mask:
        """Mark the picks, and about this share of all the candidates besides."""
        if share >= 1:
            return ~self._instance.nothing()
        others = self._nets[~self.is_picked]
        count = int(share * self._instance.count(self._nets)) + 1
        return self.is_picked | (self._nets >= min(self._comm.kth_largest(others, count), 0))

    def prune(self, slack: float) -> Mask:
        """Drop the picks that lose least for their cost, up to `slack` in all. Return the rest."""
        assert self._rows.costs is not None
        for _ in range(_MOST_SUPERSTEPS):
            at = np.flatnonzero(self.is_picked & (self.losses <= slack))
            if not self._comm.any(len(at)):
                break
            rates = self.losses[at] / np.maximum(self._rows.costs[at], LEAST_COST)
            losses, order = self.losses[at], (rates, -self._rows.costs[at], self._rows.numbers[at])
            is_spare = losses <= slack * (1 - scan.shares_before(self._comm, losses, slack, *order))
            keys = -scan.places(self._comm, *(key[is_spare] for key in order)).astype(np.float64)
            at = at[is_spare][self._independent(at[is_spare], keys)]
            slack = max(slack - exact_sum(self.losses[at], self._comm), 0)
            self._toggle(at)
        return self.is_picked

    def _superstep(self, active: Ints) -> tuple[Ints, float]:
        """Make some swaps. Return the candidates that had to wait, and what the swaps gained."""
        room, comm = self._room, self._comm
        # A candidate of a full group can only replace a pick of that group.
        groups = np.where(room.by_group[room.groups[active]] > 0, -1, room.groups[active])
        least_costs, numbers = room.costs[active] - room.money, self._rows.numbers
        gains, losses, ghosts = self._near_swaps(active, groups, least_costs)
        picks = np.flatnonzero(self.is_picked)
        far = Pools(comm, room, picks, self.losses[picks])
        pools, far_losses = far.best_for(groups, least_costs)
        nets = gains - np.minimum(losses, far_losses)
        self._nets[active] = np.where(ghosts < 0, nets, gains - losses)
        at = np.flatnonzero(nets > _LEAST_NET * gains)
        is_won = self._instance.winners(self._costs, active[at], nets[at])
        waiting, at = active[at[~is_won]], at[is_won]
        is_far, addresses = far_losses[at] < losses[at], np.empty(len(at), np.int64)
        near, afar = at[~is_far], at[is_far]
        addresses[~is_far] = self._tags[ghosts[near], ADDRESS]
        addresses[is_far], losses[afar] = far.partners(
            pools[afar], gains[afar], numbers[active[afar]], numbers
        )
        is_good = (nets := gains[at] - losses[at]) > _LEAST_NET * gains[at]
        new, nets = active[at[is_good]], nets[is_good]
        ranks, old = np.divmod(addresses[is_good], 1 << 32)
        route = Route(comm, ranks)
        sides = np.column_stack([nets, numbers[new], room.groups[new], room.costs[new]])
        old, sides = route.there(old, sides)
        is_made = self._accepted(old, *np.ascontiguousarray(sides.T))
        self._toggle(np.append(old[is_made], new[route.back(is_made)]))
        return waiting, exact_sum(sides[is_made, 0], comm)

    def _near_swaps(
        self, at: Ints, groups: Ints, least_costs: Floats
    ) -> tuple[Floats, Floats, Ints]:
        gains, losses, ghosts = np.empty(len(at)), np.empty(len(at)), np.empty(len(at), np.int64)
        size = kernels.TABLE
        scratch = np.full(2 * size, -1), np.empty(size, np.int64), np.empty(size)
        kernels.propose(
            *self._block, at, self._nearest, self._instance.ghost_weights, self._tags, groups,
            least_costs, *scratch, gains, losses, ghosts,
        )  # fmt: skip
        self._instance.work.gains += len(at)
        return with_scores(gains, self._rows, at), losses, ghosts

    def _accepted(
        self, old: Ints, nets: Floats, numbers: Floats, groups: Floats, costs: Floats
    ) -> Mask:
        """Mark those of some proposals, to replace this rank's picks, that can all go ahead."""
        room, is_made = self._room, np.zeros(len(old), bool)
        picks, slots = np.unique(old, return_inverse=True)
        is_beaten, leaders = np.zeros(len(old), bool), np.full(len(picks), -1, np.int32)
        mark_beaten(slots.astype(np.uint32), nets, numbers.astype(np.uint32), leaders, is_beaten)
        at = np.flatnonzero(~is_beaten)
        is_made[at[self._independent(old[at], nets[at])]] = True
        at = np.flatnonzero(is_made & (groups != room.groups[old]))
        is_made[at] = room.fits_quotas_in_turn(groups[at].astype(np.int64), -nets[at], numbers[at])
        at = np.flatnonzero(is_made)
        extra = costs[at] - room.costs[old[at]]
        is_made[at] = room.fits_budget_in_turn(extra, -nets[at], numbers[at]) | (extra <= 0)
        return is_made

    def _independent(self, picks: Ints, keys: Floats) -> Mask:
        """Mark picks, by their keys, of which no two are one client's two nearest."""
        leaders, _, claimed = self._instance.scratch
        numbers, lost = self._rows.numbers[picks], np.zeros(len(picks), bool)
        count = kernels.claim_served(
            *self._block, self._nearest, picks, keys, numbers, leaders, lost, claimed
        )
        return self._instance.settle_claims(count, keys, numbers, lost)

    def _toggle(self, at: Ints) -> None:
        """Pick those of some rows that are not picked, and drop the others."""
        instance, is_stale = self._instance, np.zeros(len(self._costs), bool)
        self.is_picked[at] ^= True
        self.losses[at] = with_scores(np.zeros(len(at)), self._rows, at)
        if self._room.has_quotas or self._room.has_budget:
            self._room = Remaining(instance, self._constraint, self.is_picked)
        rows = instance.rows(at)
        ghosts, edges = rows.neighbours(), rows.edges & ~ROW_BITS
        is_near = edges | np.repeat(rows.numbers, rows.degrees) <= self._nearest[ghosts, 1]
        is_stale[ghosts[is_near]] = True
        is_stale[instance.halo.exchange(np.flatnonzero(is_stale), is_stale)[0]] = True
        self._refresh(np.flatnonzero(is_stale))
        instance.work.supersteps += 1

    def _refresh(self, ghosts: Ints) -> None:
        """Find these ghosts' two nearest picks again, and those picks' losses."""
        instance, nearest, numbers = self._instance, self._nearest, self._rows.numbers
        (_, is_stale, changed), picks = instance.scratch, np.flatnonzero(self.is_picked)
        nearest[ghosts] = edges_to(np.array(ROW_BITS), instance.ghost_floors[ghosts])[:, None]
        is_stale[ghosts], met = True, np.empty(len(picks) + 1, np.int64)
        met = met[: kernels.offer_picks(*self._block, numbers, picks, is_stale, nearest, met)]
        is_stale[ghosts] = False
        shared = instance.halo.shared(ghosts)
        served = shared[neighbours_of(nearest[shared, 0]) != ROW_BITS]
        kernels.offer_pairs(*instance.halo.exchange(served, nearest), nearest)
        self._costs[ghosts] = distances_of(nearest[ghosts, 0])
        self.losses[met] = with_scores(np.zeros(len(met)), self._rows, met)
        tags, weights = self._own_tags(met), instance.ghost_weights
        count = kernels.tag_clients(
            *self._block, numbers, met, nearest, weights, tags, self.served, self._tags, changed
        )
        self.losses[met] = tags[:, LOSS]
        ghosts, tags = instance.halo.exchange(changed[:count], self._tags)
        self._tags[ghosts] = tags

    def _own_tags(self, picks: Ints) -> Floats:
        tags = np.empty((len(picks), 4))
        tags[:, LOSS], tags[:, ADDRESS] = self.losses[picks], picks | self._comm.rank << 32
        tags[:, GROUP], tags[:, COST] = self._room.groups[picks], self._room.costs[picks]
        return tags
