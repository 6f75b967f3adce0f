"""Quicker searches under a limit for some objectives, and which serves which."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.facility_in_groups import SmallGroups
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.objectives.within_groups import WithinGroups, by_group
from mpisub.sequential.limit_kernels import loops, queue_rows
from mpisub.sequential.limit_search import Challenge, LimitSearch, Rule, Used
from mpisub.sequential.table import search_for

_CUT_STEP = 0.9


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
        constraint, (surcharge, target) = self.constraint, self.rule
        costs = None if constraint.budget is None and surcharge is None else rows.costs
        terms = [-1.0 if surcharge is None else surcharge, target, constraint.allowance]
        groups = None if constraint.caps is None else rows.groups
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


class TableLimitSearch(LimitSearch[SmallGroups]):
    """The compiled loops, on each row's line of the table."""

    @cached_property
    def _on_lines(self) -> ColumnLimitSearch:
        return ColumnLimitSearch(self.f.columns, self.constraint, self.rule)

    def extend(
        self, rows: Rows, at: Ints, bounds: Floats, state: State, used: Used, room: int
    ) -> tuple[Ints, Floats]:
        return self._on_lines.extend(self.f.lines(rows), at, bounds, state, used, room)

    def challenge(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> Challenge:
        path = Solution(self.f.lines(path.rows), path.gains)
        return self._on_lines.challenge(self.f.lines(rows), eligible, path, start)


class GroupLimitSearch(LimitSearch[WithinGroups]):
    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        """Where only the caps bind, each group gets its objective's own search."""
        caps = self.constraint.caps
        if caps is None or self.constraint.k_binds or self.constraint.budget is not None:
            return super().greedy(rows, solution)
        done, found = dict(by_group(solution.rows, solution.rows.positions)), [solution.first(0)]
        for group, at in by_group(rows, rows.positions):
            own = done.get(group, np.empty(0, np.int64))
            start = Solution(solution.rows.take(own), solution.gains[own])
            path = search_for(self.f.alone(group)).greedy(rows.take(at), start, int(caps[group]))
            found.append(Solution(path.rows.span(len(own), len(path)), path.gains[len(own) :]))
        picks = concatenate(each.rows for each in found)
        new = merged(Solution(picks, np.concatenate([each.gains for each in found])))
        return solution.plus(new.rows, new.rows.positions, new.gains)


def merged(picks: Solution) -> Solution:
    """Put independent groups' greedy paths in the order of one greedy over them all."""
    gains = picks.gains.copy()
    for _, at in by_group(picks.rows, picks.rows.positions):
        gains[at] = np.minimum.accumulate(gains[at])  # rounding must not reorder a group
    order = np.lexsort((picks.rows.numbers, -gains))
    return Solution(picks.rows.take(order), picks.gains[order])


def limit_search(f: Oracle, constraint: Constraint, rule: Rule) -> LimitSearch[Any]:
    if type(f) is Columnwise:
        return ColumnLimitSearch(f, constraint, rule)
    if isinstance(f, SmallGroups):
        return TableLimitSearch(f, constraint, rule)
    if isinstance(f, WithinGroups):
        return GroupLimitSearch(f, constraint, rule)
    return LimitSearch(f, constraint, rule)
