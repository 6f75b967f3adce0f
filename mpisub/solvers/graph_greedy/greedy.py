"""Sequential greedy's picks, found in supersteps.

A threshold falls step by step, as in Liu and Vondrák's Algorithm 5, and the rows that reach it
are active. In a superstep each client names the best active row that would improve it, and a row
that all its clients name is picked. Gains only fall, so sequential greedy would pick that row
too, at that same gain. The constraint then cuts the threshold's picks in greedy's order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisub.cluster import scan
from mpisub.constraints.constraint import ROUNDING, Constraint
from mpisub.constraints.rule import BY_GAIN, BY_GAIN_PER_COST, Rule, rules_for
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.notes import progress
from mpisub.core.sums import exact_sum
from mpisub.solvers.graph_greedy.instance import Instance
from mpisub.solvers.graph_greedy.remaining import Remaining

#: Each threshold is this share of the highest key.
RATIO = 0.8
# Along a chain of ever smaller gains, a superstep makes one pick. After so many supersteps that
# each retire under a tenth of the active rows, a hash leads instead: that is ThresholdGreedy.
_PATIENCE, _SLOW = 25, 0.9


class Picks(NamedTuple):
    """The picks among this rank's candidates, beyond those that greedy started from."""

    at: Ints
    gains: Floats
    #: Sorting all ranks' picks by these puts them in the order picked.
    order: tuple[Array, ...]
    value: float
    #: Whether they are sequential greedy's, the hash having never led.
    is_sequential: bool

    def added_to(self, is_picked: Mask) -> Mask:
        is_picked = is_picked.copy()
        is_picked[self.at] = True
        return is_picked


def greedy(
    instance: Instance, constraint: Constraint, seed: int, start: Mask, target: float = math.inf,
    among: Mask | None = None,
) -> Picks:  # fmt: skip
    """Add to the picks in `start`, `among` some candidates or all.

    A cover stops once the new picks are worth `target`.
    """
    is_open = ~start if among is None else among

    def run(rule: Rule) -> Picks:
        return _Greedy(instance, constraint, rule, seed, start, target).run(is_open)

    rules = rules_for(constraint) if constraint.cover is None else [BY_GAIN_PER_COST]
    found = [run(rule) for rule in rules]
    if constraint.budget is not None and BY_GAIN not in rules:
        # Gain per cost may spend a little of the budget, and then not afford the one best row.
        at = Remaining(instance, constraint, start).admitted(np.flatnonzero(is_open))
        singletons = instance.gains(instance.ghost_costs(start), at)
        if instance.comm.any(singletons.max(initial=0) > found[0].value):
            found.append(run(BY_GAIN))
    return max(found, key=lambda picks: picks.value)


class _Greedy:
    def __init__(
        self, instance: Instance, constraint: Constraint, rule: Rule, seed: int, start: Mask,
        target: float,
    ) -> None:  # fmt: skip
        self._instance, self._constraint, self._rule = instance, constraint, rule
        self._comm, self._rows = instance.comm, instance.candidates
        self._seed, self._start, self._target = seed, start, target
        self._is_picked, self._value = start.copy(), 0.0
        #: Exact for a pick, as of when it was made, and an upper bound for any other row.
        self._gains, self._keys = np.zeros((2, len(start)))
        #: Picks of a later epoch come later, whatever their keys. Only the hash starts a new one.
        self._epochs, self._epoch = np.zeros(len(start), np.int32), 0

    def run(self, is_open: Mask) -> Picks:
        with progress("picking", self._constraint.k) as advance:
            while self._until_cut(is_open, advance):
                pass
        at = np.flatnonzero(self._is_picked & ~self._start)
        return Picks(at, self._gains[at], self._order(at), self._value, not self._epoch)

    def _order(self, at: Ints) -> tuple[Array, ...]:
        return self._epochs[at], -self._keys[at], self._rows.numbers[at]

    def _until_cut(self, is_open: Mask, advance: Callable[[float], None]) -> bool:
        """Lower the threshold until the constraint binds. Return whether other rows may fit."""
        room = Remaining(self._instance, self._constraint, self._is_picked)
        if room.picks <= 0:
            return False
        self._costs = self._instance.ghost_costs(self._is_picked)
        self._evaluate(left := room.admitted(np.flatnonzero(is_open & ~self._is_picked)))
        while room.picks > 0 and self._value < self._target * (1 - ROUNDING):
            keys = self._keys[left]
            [highest] = self._comm.allreduce_max(np.array([keys.max(initial=0)]))
            if highest <= 0:
                return False
            picks = self._above(RATIO * highest, left[keys >= RATIO * highest], room)
            is_kept = self._within(picks, room)
            self._is_picked[picks[is_kept]] = True
            self._value += exact_sum(self._gains[picks[is_kept]], self._comm)
            if self._comm.any(not is_kept.all()):
                return self._constraint.budget is not None
            advance(room.spend(picks))
            left = room.admitted(left[(self._keys[left] > 0) & ~self._is_picked[left]])
        return False

    def _evaluate(self, at: Ints) -> Floats:
        costs = None if self._rows.costs is None else self._rows.costs[at]
        self._gains[at] = gains = self._instance.gains(self._costs, at)
        self._keys[at] = keys = self._rule.keys(gains, costs)
        return keys

    def _above(self, threshold: float, active: Ints, room: Remaining) -> Ints:
        """Pick rows until no other reaches the threshold, within the quotas, and return them."""
        instance, picks, n_slow, before = self._instance, [active[:0]], 0, math.inf
        quotas = room.without_budget()
        while True:
            active = quotas.admitted(active)
            active = active[self._evaluate(active) >= threshold]
            if not (count := instance.count(active)):
                return np.concatenate(picks)
            n_slow, before = n_slow + (count > _SLOW * before), count
            keys, numbers = self._keys[active], self._rows.numbers[active]
            if n_slow >= _PATIENCE:
                keys, self._epoch = seeds.uniform(self._seed, "superstep", numbers), self._epoch + 1
            is_won = instance.winners(self._costs, active, keys)
            is_won &= quotas.fits_quotas_in_turn(room.groups[active], -keys, numbers)
            picks.append(won := active[is_won])
            instance.serve(self._costs, won)
            if room.has_quotas:
                quotas.spend(won)
            self._epochs[won], active = self._epoch, active[~is_won]
            instance.work.supersteps += 1

    def _within(self, picks: Ints, room: Remaining) -> Mask:
        """Mark the longest prefix of a threshold's picks that the constraint allows."""
        comm, order, is_kept = self._comm, self._order(picks), np.ones(len(picks), bool)
        if self._instance.count(picks) > room.picks:
            is_kept &= scan.places(comm, *order) < room.picks
        is_kept &= room.fits_budget_in_turn(room.costs[picks], *order)
        missing = self._target * (1 - ROUNDING) - self._value
        if missing < math.inf and exact_sum(self._gains[picks], comm) > missing:
            is_kept &= scan.shares_before(comm, self._gains[picks], missing, *order) < 1
        return is_kept
