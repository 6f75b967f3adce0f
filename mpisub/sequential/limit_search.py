"""Greedy under a limit, on one rank's rows, and the test of which rows would change its picks.

A row's key is its gain for its cost, or 0 once the limit has no room for it. Keys only fall as
rows are picked, just as gains do, so one lazy greedy serves every limit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, NamedTuple

import numpy as np

from mpisub.constraints.constraint import ROUNDING, Constraint
from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.rows import Rows
from mpisub.objectives.facility import Facility
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.sequential.batched import BatchedSearch
from mpisub.sequential.search import F

_ANY_KEY, _ANY_NUMBER = 5e-324, np.iinfo(np.int64).max


class Rule(NamedTuple):
    """What greedy goes by: min(gain, what is missing to `target`) / (cost + `surcharge`)."""

    #: None for the gain alone.
    surcharge: float | None
    target: float = math.inf

    def keys(self, gains: Floats, costs: Floats | None, value: Any = 0.0) -> Floats:
        gains = np.minimum(gains, self.target - value)
        if self.surcharge is None or costs is None:
            return gains
        return np.divide(gains, np.maximum(costs + self.surcharge, LEAST_COST), gains)

    @property
    def enough(self) -> float:
        return self.target * (1 - ROUNDING)


def rules_for(constraint: Constraint) -> list[Rule]:
    """Return the rules worth trying under quotas, a budget or both."""
    if constraint.budget is None:
        return [Rule(None)]
    if constraint.caps is None and not constraint.k_binds:
        return [Rule(0.0)]
    # Either the money or the places may run out first, or both at once.
    return [Rule(0.0), Rule(constraint.budget / max(constraint.k, 1)), Rule(None)]


@dataclass
class Used:
    """What some picks have used of a limit, and reached."""

    spent: float
    value: float
    #: What is left of each group's cap.
    rooms: Ints | None

    @staticmethod
    def by(solution: Solution, constraint: Constraint) -> "Used":
        rows, rooms = solution.rows, constraint.caps
        if rooms is not None and rows.groups is not None:
            rooms = rooms - np.bincount(rows.groups, minlength=len(rooms))
        return Used(running_costs(rows)[-1], running(solution.gains)[-1], rooms)

    def plus(self, rows: Rows, at: Ints, value: float) -> "Used":
        """Return this with some more picks, which bring the value to `value`."""
        rooms, cost = self.rooms, 0.0 if rows.costs is None else rows.costs[at].sum()
        if rooms is not None and rows.groups is not None:
            rooms = rooms - np.bincount(rows.groups[at], minlength=len(rooms))
        return Used(self.spent + cost, value, rooms)

    def admits(self, constraint: Constraint, rows: Rows, at: Ints) -> Mask:
        is_open = np.ones(len(at), bool)
        if constraint.budget is not None and rows.costs is not None:
            is_open &= self.spent + rows.costs[at] <= constraint.allowance
        if self.rooms is not None and rows.groups is not None:
            is_open &= self.rooms[rows.groups[at]] > 0
        return is_open


def running(amounts: Floats) -> Floats:
    """Return the sum of each prefix, added in order as greedy adds them."""
    return np.append(0.0, np.cumsum(amounts))


def running_costs(rows: Rows) -> Floats:
    return running(np.zeros(len(rows)) if rows.costs is None else rows.costs)


class Steps(NamedTuple):
    """What a row had to beat at each step of a greedy path, and what room there was."""

    keys: Floats
    numbers: Ints
    spent: Floats
    values: Floats
    #: The last step at which each group had room.
    closes: Ints | None


class Challenge(NamedTuple):
    """How some rows fare against a greedy path."""

    #: The key with which each would have displaced a pick, or 0.
    keys: Floats
    #: For the others, the nearest that each came, as a share of the key that it had to beat.
    nearness: Floats
    #: No row displaces a pick before this step.
    standing: int


class LimitSearch(Generic[F]):
    """For any f."""

    def __init__(self, f: F, constraint: Constraint, rule: Rule) -> None:
        self.f, self.constraint, self.rule = f, constraint, rule

    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        """Add the row with the best key, the first among equals, while any key is above 0."""
        if isinstance(self.f, Facility) and self.constraint.k - len(solution) > 1:
            self.f.prefetch_all(rows)
        unpicked = np.flatnonzero(~rows.mask(solution.rows.numbers))
        at, gains = self.extend(
            rows,
            unpicked,
            self.f.ceilings(rows)[unpicked],
            self.f.state_of(solution.rows),
            Used.by(solution, self.constraint),
            self.constraint.k - len(solution),
        )
        return solution.plus(rows, at, gains)

    def extend(
        self, rows: Rows, at: Ints, bounds: Floats, state: State, used: Used, room: int
    ) -> tuple[Ints, Floats]:
        """Pick among `at`, whose gains are within `bounds`. They join `state`; `used` is spent."""
        ceilings = np.full(len(rows), -np.inf)
        ceilings[at] = bounds
        keyed = _Keyed(self, ceilings, state, used)
        BatchedSearch(keyed).greedy(rows, Solution.empty(rows), room)
        return np.array(keyed.picked, np.int64), np.array(keyed.gained)

    @contextmanager
    def borrowing(self, state: State, rows: Rows, at: Ints) -> Iterator[State]:
        """Lend a state to which these rows may be added, without lasting change to `state`."""
        yield self.f.copy(state)

    def steps(self, path: Solution) -> Steps:
        rows, constraint, rule = path.rows, self.constraint, self.rule
        values, closes = running(path.gains), None
        keys, numbers = rule.keys(path.gains, rows.costs, values[:-1]), rows.numbers
        if len(path) < constraint.k and values[-1] < rule.enough:
            keys, numbers = np.append(keys, _ANY_KEY), np.append(numbers, _ANY_NUMBER)
        if constraint.caps is not None and rows.groups is not None:
            closes = np.full(len(constraint.caps), -1)
            np.maximum.at(closes, rows.groups, rows.positions)
            closes[np.bincount(rows.groups, minlength=len(closes)) < constraint.caps] = len(path)
        return Steps(keys, numbers, running_costs(rows), values, closes)

    def last_open(self, steps: Steps, rows: Rows, at: Ints) -> Ints:
        """Return the last step at which the limit had room for each row, or -1."""
        last = np.full(len(at), len(steps.spent) - 1)
        if self.constraint.budget is not None and rows.costs is not None:
            costs, allowance = rows.costs[at], self.constraint.allowance
            last = np.searchsorted(steps.spent, allowance - costs, "right") - 1
            # Settle the edge by the very sum that greedy tests.
            spent = np.append(steps.spent, np.inf)
            while (fits := spent[last + 1] + costs <= allowance).any():
                last += fits
            while (is_over := (last >= 0) & (spent[last] + costs > allowance)).any():
                last -= is_over
        if steps.closes is not None and rows.groups is not None:
            last = np.minimum(last, steps.closes[rows.groups[at]])
        return last

    def challenge(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> Challenge:
        """Try each row from step `start` on, wherever its last known key would win."""
        steps, f = self.steps(path), self.f
        keys, nearness, standing = np.zeros(len(rows)), np.zeros(len(rows)), len(path)
        last = np.where(eligible, self.last_open(steps, rows, rows.positions), -1)
        bounds = self.rule.keys(f.ceilings(rows), rows.costs)
        along = range(start, len(steps.keys))
        states = zip(along, map(f.copy, f.states_along(path.rows, along)), strict=True)
        while block := list(islice(states, f.states_at_once)):
            live = np.flatnonzero((last >= block[0][0]) & (bounds >= steps.keys[block[-1][0]]))
            for chunk in (live[span] for span in spans(len(live), f.chunk_rows)):
                f.prefetch(rows, chunk)
                for step, state in block:
                    at = chunk[(bounds[chunk] >= steps.keys[step]) & (last[chunk] >= step)]
                    if len(at):
                        bounds[at], wins = self._try(rows, at, state, steps, step)
                        if step < len(path):
                            nearness[at] = np.maximum(nearness[at], bounds[at] / steps.keys[step])
                        keys[at[wins]], last[at[wins]] = bounds[at[wins]], -1
                        standing = min(standing, step) if wins.any() else standing
        return Challenge(keys, np.where(keys > 0, 0, nearness), standing)

    def _try(
        self, rows: Rows, at: Ints, state: State, steps: Steps, step: int
    ) -> tuple[Floats, Mask]:
        costs, to_beat = None if rows.costs is None else rows.costs[at], steps.keys[step]
        low, high = self.f.bracket(state, rows, at)
        # Cheap bounds may differ in their last bits from one batch to another.
        unsure = (self.rule.keys(high, costs, steps.values[step]) >= to_beat) & (low < high)
        gains = high.copy()
        gains[unsure] = self.f.gains(state, rows, at[unsure])
        keys = self.rule.keys(gains, costs, steps.values[step])
        wins_a_tie = rows.numbers[at] < steps.numbers[step]
        return keys, (keys > to_beat) | ((keys == to_beat) & wins_a_tie)


class _Keyed(Oracle):
    """Offers the keys as gains, for one run of a search, and notes the true gains of its picks."""

    def __init__(self, search: LimitSearch[Any], bounds: Floats, state: State, used: Used) -> None:
        super().__init__(None)
        self._f, self._constraint, self._rule = search.f, search.constraint, search.rule
        self._bounds, self._state, self._used = bounds, state, used
        self.picked: list[int] = []
        self.gained: list[float] = []

    def _keys(self, rows: Rows, at: Ints, find: Any) -> Floats:
        """`find` gives two arrays of gains for the rows that still have room."""
        keys, used = np.zeros((2, len(at))), self._used
        is_open = used.admits(self._constraint, rows, at) & (used.value < self._rule.enough)
        if len(at := at[is_open]):
            costs = None if rows.costs is None else rows.costs[at]
            keys[:, is_open] = self._rule.keys(np.asarray(find(at)), costs, used.value)
        return keys

    def gains(self, state: None, rows: Rows, at: Ints) -> Floats:
        return self._keys(rows, at, lambda at: self._f.gains(self._state, rows, at))[0]

    def bracket(self, state: None, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        low, high = self._keys(rows, at, lambda at: self._f.bracket(self._state, rows, at))
        return low, high

    def ceilings(self, rows: Rows) -> Floats:
        keys = self._keys(rows, rows.positions, lambda at: np.maximum(self._bounds[at], 0))[0]
        return np.where(keys > 0, keys, -np.inf)  # so that the search never looks at them

    def add(self, state: None, rows: Rows, at: Ints) -> None:
        for row in at[:, None]:
            [gain], used = self._f.gains(self._state, rows, row), self._used
            self._f.add(self._state, rows, row)
            self.picked.append(row[0])
            self.gained.append(gain)
            used.value += gain
            used.spent += 0.0 if rows.costs is None else rows.costs[row[0]]
            if used.rooms is not None and rows.groups is not None:
                used.rooms[rows.groups[row]] -= 1
