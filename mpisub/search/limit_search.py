"""Greedy under a limit, on one machine's rows, and the test of which rows would change its picks.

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

from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.facility import Facility
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.search.batched import BatchedSearch
from mpisub.search.limit import ROUNDING, Limit
from mpisub.search.limit_groups import WithinGroups, by_group
from mpisub.search.limit_kernels import LEAST_COST, loops, queue_rows
from mpisub.search.search import F
from mpisub.search.table import search_for

_CUT_STEP = 0.9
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


def rules_for(limit: Limit) -> list[Rule]:
    """Return the rules worth trying under quotas, a budget or both."""
    if limit.budget is None:
        return [Rule(None)]
    if limit.caps is None and not limit.k_binds:
        return [Rule(0.0)]
    # Either the money or the places may run out first, or both at once.
    return [Rule(0.0), Rule(limit.budget / max(limit.k, 1)), Rule(None)]


@dataclass
class Used:
    """What some picks have used of a limit, and reached."""

    spent: float
    value: float
    #: What is left of each group's cap.
    rooms: Ints | None

    @staticmethod
    def by(solution: Solution, limit: Limit) -> "Used":
        rows, rooms = solution.rows, limit.caps
        if rooms is not None and rows.groups is not None:
            rooms = rooms - np.bincount(rows.groups, minlength=len(rooms))
        return Used(running_costs(rows)[-1], running(solution.gains)[-1], rooms)

    def plus(self, rows: Rows, at: Ints, value: float) -> "Used":
        """Return this with some more picks, which bring the value to `value`."""
        rooms, cost = self.rooms, 0.0 if rows.costs is None else rows.costs[at].sum()
        if rooms is not None and rows.groups is not None:
            rooms = rooms - np.bincount(rows.groups[at], minlength=len(rooms))
        return Used(self.spent + cost, value, rooms)

    def admits(self, limit: Limit, rows: Rows, at: Ints) -> Mask:
        is_open = np.ones(len(at), bool)
        if limit.budget is not None and rows.costs is not None:
            is_open &= self.spent + rows.costs[at] <= limit.allowance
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

    def __init__(self, f: F, limit: Limit, rule: Rule) -> None:
        self.f, self.limit, self.rule = f, limit, rule

    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        """Add the row with the best key, the first among equals, while any key is above 0."""
        if isinstance(self.f, Facility) and self.limit.k - len(solution) > 1:
            self.f.prefetch_all(rows)
        unpicked = np.flatnonzero(~rows.mask(solution.rows.numbers))
        at, gains = self.extend(
            rows,
            unpicked,
            self.f.ceilings(rows)[unpicked],
            self.f.state_of(solution.rows),
            Used.by(solution, self.limit),
            self.limit.k - len(solution),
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
        rows, limit, rule = path.rows, self.limit, self.rule
        values, closes = running(path.gains), None
        keys, numbers = rule.keys(path.gains, rows.costs, values[:-1]), rows.numbers
        if len(path) < limit.k and values[-1] < rule.enough:
            keys, numbers = np.append(keys, _ANY_KEY), np.append(numbers, _ANY_NUMBER)
        if limit.caps is not None and rows.groups is not None:
            closes = np.full(len(limit.caps), -1)
            np.maximum.at(closes, rows.groups, rows.everywhere)
            closes[np.bincount(rows.groups, minlength=len(closes)) < limit.caps] = len(path)
        return Steps(keys, numbers, running_costs(rows), values, closes)

    def last_open(self, steps: Steps, rows: Rows, at: Ints) -> Ints:
        """Return the last step at which the limit had room for each row, or -1."""
        last = np.full(len(at), len(steps.spent) - 1)
        if self.limit.budget is not None and rows.costs is not None:
            costs, allowance = rows.costs[at], self.limit.allowance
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
        last = np.where(eligible, self.last_open(steps, rows, rows.everywhere), -1)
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
        costs, bar = None if rows.costs is None else rows.costs[at], steps.keys[step]
        low, high = self.f.bracket(state, rows, at)
        # Cheap bounds may differ in their last bits from one batch to another.
        unsure = (self.rule.keys(high, costs, steps.values[step]) >= bar) & (low < high)
        gains = high.copy()
        gains[unsure] = self.f.gains(state, rows, at[unsure])
        keys = self.rule.keys(gains, costs, steps.values[step])
        return keys, (keys > bar) | ((keys == bar) & (rows.numbers[at] < steps.numbers[step]))


class _Keyed(Oracle):
    """Offers the keys as gains, for one run of a search, and notes the true gains of its picks."""

    def __init__(self, search: LimitSearch[Any], bounds: Floats, state: State, used: Used) -> None:
        super().__init__(None)
        self._f, self._limit, self._rule = search.f, search.limit, search.rule
        self._bounds, self._state, self._used = bounds, state, used
        self.picked: list[int] = []
        self.gained: list[float] = []

    def _keys(self, rows: Rows, at: Ints, find: Any) -> Floats:
        """`find` gives two arrays of gains for the rows that still have room."""
        keys, used = np.zeros((2, len(at))), self._used
        is_open = used.admits(self._limit, rows, at) & (used.value < self._rule.enough)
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
        keys = self._keys(rows, rows.everywhere, lambda at: np.maximum(self._bounds[at], 0))[0]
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


class ColumnLimitSearch(LimitSearch[Columnwise]):
    """The same answers from compiled loops, fused with each formula."""

    @contextmanager
    def borrowing(self, state: State, rows: Rows, at: Ints) -> Iterator[State]:
        """A few sparse rows touch little of a wide state, so only that is put back."""
        if rows.is_sparse and len(state) == rows.n_columns > 4096 + 256 * len(at):
            saved = state[touched := rows.take(at).columns()]
            yield state
            state[touched] = saved
        else:
            yield self.f.copy(state)

    def _sides(self, rows: Rows) -> tuple[Any, ...]:
        """Return the kernels' arguments about the rule and the limit."""
        limit, (surcharge, target) = self.limit, self.rule
        costs = None if limit.budget is None and surcharge is None else rows.costs
        terms = [-1.0 if surcharge is None else surcharge, target, limit.allowance]
        groups = None if limit.caps is None else rows.groups
        return np.empty(0) if costs is None else costs, _or_empty(groups), np.array(terms)

    def extend(
        self, rows: Rows, at: Ints, bounds: Floats, state: State, used: Used, room: int
    ) -> tuple[Ints, Floats]:
        """Lower a cut step by step, so that the heap holds just the few rows that reach it."""
        room, keys = max(min(room, len(at)), 0), np.zeros(len(rows))
        keys[at] = self.rule.keys(bounds, None if rows.costs is None else rows.costs[at])
        picks, gains, count, step = np.empty(room, np.int64), np.empty(room), 0, _CUT_STEP
        so_far = np.array([used.spent, used.value, self.rule.enough])
        fixed = *self.f.block(rows), state, *self._sides(rows), _or_empty(used.rooms), so_far, keys
        while count < room and so_far[1] < so_far[2] and (top := keys.max()) > 0:
            cut = top * step or top
            heap = np.flatnonzero(keys >= cut)
            step = step * step if 64 * len(heap) < max(len(rows), 1 << 16) else _CUT_STEP
            count += loops(self.f.formula).greedy(*fixed, cut, heap, picks[count:], gains[count:])
        return picks[:count], gains[:count]

    def challenge(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> Challenge:
        steps, keys, nearness = self.steps(path), np.zeros(len(rows)), np.zeros(len(rows))
        if start >= len(steps.keys):
            return Challenge(keys, nearness, len(path))
        heads, links = np.full(len(steps.keys), -1), np.empty(len(rows), np.int64)
        path_facts = *steps[:-1], _or_empty(steps.closes)
        waiting = *self._sides(rows), *path_facts, rows.numbers, heads, links, nearness
        queue_rows(self.f.ceilings(rows), eligible, start, *waiting)
        state, picks = self.f.state_of(path.rows.span(0, start)), self.f.block(path.rows)[:3]
        batch = np.empty(1024, np.int64)
        standing = loops(self.f.formula).challenge(
            *self.f.block(rows), state, *picks, start, *waiting, batch, keys
        )
        return Challenge(keys, nearness, standing)


def _or_empty(array: Ints | None) -> Ints:
    return np.empty(0, np.int64) if array is None else array


class GroupLimitSearch(LimitSearch[WithinGroups]):
    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        """Where only the caps bind, each group gets its objective's own search."""
        caps = self.limit.caps
        if caps is None or self.limit.k_binds or self.limit.budget is not None:
            return super().greedy(rows, solution)
        done, found = dict(by_group(solution.rows, solution.rows.everywhere)), [solution.first(0)]
        for group, at in by_group(rows, rows.everywhere):
            own = done.get(group, np.empty(0, np.int64))
            start = Solution(solution.rows.take(own), solution.gains[own])
            path = search_for(self.f.parts[group]).greedy(rows.take(at), start, int(caps[group]))
            found.append(Solution(path.rows.span(len(own), len(path)), path.gains[len(own) :]))
        picks = concatenate(each.rows for each in found)
        new = merged(Solution(picks, np.concatenate([each.gains for each in found])))
        return solution.plus(new.rows, new.rows.everywhere, new.gains)


def merged(picks: Solution) -> Solution:
    """Put independent groups' greedy paths in the order of one greedy over them all."""
    gains = picks.gains.copy()
    for _, at in by_group(picks.rows, picks.rows.everywhere):
        gains[at] = np.minimum.accumulate(gains[at])  # rounding must not reorder a group
    order = np.lexsort((picks.rows.numbers, -gains))
    return Solution(picks.rows.take(order), picks.gains[order])


def limit_search(f: Oracle, limit: Limit, rule: Rule) -> LimitSearch[Any]:
    if type(f) is Columnwise:
        return ColumnLimitSearch(f, limit, rule)
    if isinstance(f, WithinGroups):
        return GroupLimitSearch(f, limit, rule)
    return LimitSearch(f, limit, rule)
