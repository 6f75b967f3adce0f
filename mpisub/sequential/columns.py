"""The search for sums over columns: compiled loops, fused with each formula."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mpisub.constraints.usage import Usage
from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest, largest, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.threads import mapped_ahead
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Solution
from mpisub.sequential.column_kernels import CALLS, VALUE, SearchLoops, loops, queue_rows
from mpisub.sequential.filters import Filter, Threshold, by_path
from mpisub.sequential.lazy_greedy import Picked, decreasing_thresholds
from mpisub.sequential.path_check import PathCheck, Steps
from mpisub.sequential.search import Search

_ROWS_IN_SPAN = 1 << 16
_ENTRIES_WORTH_THREADS = 1 << 20
_ROWS_WORTH_SWEEPING = 1000
#: Quantiles of the rows' singleton bounds. Each tier below one is evaluated at a state of its own.
_TIERS = (0.6, 0.85, 0.95)
#: For the formulas whose states fall as rows are added.
_LEAST_ADVANCED: dict[str, Any] = {
    "coverage": np.bitwise_or,
    "probabilistic": np.maximum,
    "saturated": np.maximum,
}
#: The kernels' `costs`, `groups` and `terms` for going by gains alone.
_UNCONSTRAINED = np.empty(0), np.empty(0, np.int64), np.array([-1.0, np.inf, np.inf, np.inf])


class _Walk(NamedTuple):
    """A state that the compiled filter moves along some picks."""

    picks: Rows
    state: Array
    tally: Ints


class ColumnSearch(Search[Columnwise]):
    @cached_property
    def _loops(self) -> SearchLoops:
        return loops(self.f.formula)

    def threshold_of_best(self, state: Array, rows: Rows, at: Ints, count: int) -> Threshold:
        if 16 * count < len(at):  # the rows with the highest singleton bounds rule most others out
            singletons = self.f.singleton_bounds(rows)[at]
            likely = self.f.gains(state, rows, at[largest(singletons, 4 * count)])
            at = at[singletons >= kth_largest(likely, count)]
        return super().threshold_of_best(state, rows, at, count)

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float]
    ) -> list[Solution]:
        singletons = np.where(eligible, self.f.singleton_bounds(rows), -np.inf)
        highest = singletons.max(initial=-np.inf)

        def extended(task: tuple[Solution, float]) -> tuple[Solution, int]:
            """Also return how many gains it took: threads must not add to one count."""
            solution, tau = task
            room = min(self.constraint.k - len(solution), len(rows))
            if room <= 0 or highest < tau:
                return solution, 0
            picks, gains, count, calls = np.empty(room, np.int64), np.empty(room), 0, 0
            state, is_open = self.f.state_of(solution.rows), ~rows.mask(solution.rows.numbers)
            for span in spans(len(rows), _ROWS_IN_SPAN):  # a low τ fills up on the first few
                if count < room:
                    at = span.start + np.flatnonzero((singletons[span] >= tau) & is_open[span])
                    rest = picks[count:], gains[count:]
                    count += self._loops.scan(*self.f.block(rows), state, at, float(tau), *rest)
                    calls += len(at) if count < room else int(np.searchsorted(at, picks[-1])) + 1
            return solution.plus(rows, picks[:count], gains[:count]), calls

        tasks = list(zip(solutions, taus, strict=True))
        done: list[Solution] = []
        # A scan makes the same picks at any higher τ that they all reach: many low rungs are one.
        while len(done) < len(tasks):
            start, lowest = tasks[len(done)]
            found, calls = extended((start, lowest))
            self.f.calls += calls
            reach = found.gains[len(start) :].min(initial=np.inf)
            alike = [s is start and lowest <= tau <= reach for s, tau in tasks[len(done) :]]
            count = [*alike, False].index(False)
            done += [found] * count
            if count == 1:
                break
        is_long = rows.n_entries > _ENTRIES_WORTH_THREADS
        with progress("scanning", len(tasks) - len(done)) as advance:
            for found, calls in (mapped_ahead if is_long else map)(extended, tasks[len(done) :]):
                self.f.calls += calls
                done.append(found)
                advance(1)
        return done

    def pick_lazily(self, rows: Rows, keys: Floats, state: Array, usage: Usage) -> Iterator[Picked]:
        room = min(usage.room, len(rows))
        if room <= 0 or usage.value >= self.rule.enough:
            return
        picks, gains = np.empty(room, np.int64), np.empty(room)
        rooms, totals = _or_empty(usage.group_rooms).copy(), np.array([usage.spent, usage.value, 0])
        fixed = *self.f.block(rows), state, *self._constraint_arrays(rows), rooms, totals
        for cut, heap in decreasing_thresholds(keys):
            count = self._loops.greedy(*fixed, picks, gains, keys, cut, heap)
            self.f.calls, totals[CALLS] = self.f.calls + int(totals[CALLS]), 0
            if count:
                yield picks[:count], gains[:count]
                picks, gains = picks[count:], gains[count:]
                if not len(picks) or totals[VALUE] >= self.rule.enough:
                    return

    def check_path(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> PathCheck:
        steps, keys, closeness = self.steps(path), np.zeros(len(rows)), np.zeros(len(rows))
        if start >= len(steps.keys):
            return PathCheck(keys, closeness, len(path))
        tried = None, np.where(eligible, self.f.singleton_bounds(rows), -1.0), rows.numbers
        walk = _Walk(path.rows, self.f.copy(self.f.initial_state), np.zeros(2, np.int64))
        confirmed = self._try(
            rows, (*tried, *self._constraint_arrays(rows)), walk, np.arange(len(steps.keys)), steps,
            start, closeness, keys,
        )  # fmt: skip
        return PathCheck(keys, closeness, confirmed)

    def _try(
        self, rows: Rows, tried: tuple[Any, ...], walk: _Walk, prefixes: Ints, steps: Steps,
        start: int = 0, closeness: Floats | None = None, keys: Floats | None = None,
    ) -> int:  # fmt: skip
        """Run the compiled filter. `tried` is its arguments from `at` to `terms`."""
        heads, links = np.full(len(steps.keys), -1), np.empty(len(tried[1]), np.int64)
        waiting = *tried, *steps[:-1], _or_empty(steps.closes), start, heads, links, closeness
        queue_rows(*waiting)
        path, batch = self.f.block(walk.picks)[:3], np.empty((2, 1024), np.int64)
        first_passed = self._loops.try_rows(
            *self.f.block(rows), walk.state, *path, prefixes, *waiting, keys, batch, walk.tally
        )
        self.f.calls, walk.tally[1] = self.f.calls + int(walk.tally[1]), 0
        return first_passed

    def _constraint_arrays(self, rows: Rows) -> tuple[Floats, Ints, Floats]:
        """Return the kernels' `costs`, `groups` and `terms`."""
        constraint, (surcharge, target) = self.constraint, self.rule
        costs = None if constraint.budget is None and surcharge is None else rows.costs
        groups = None if constraint.caps is None else rows.groups
        terms = -1.0 if surcharge is None else surcharge, target, constraint.allowance
        return (
            np.empty(0) if costs is None else costs,
            _or_empty(groups),
            np.array([*terms, self.rule.enough]),
        )

    @contextmanager
    def borrowing(self, state: Array, rows: Rows, at: Ints) -> Iterator[Array]:
        """A few sparse rows touch little of a wide state, so only that is put back."""
        if rows.is_sparse and len(state) >= rows.n_columns > 4096 + 256 * len(at):
            saved = state[touched := rows.take(at).columns()]
            yield state
            state[touched] = saved
        else:
            yield self.f.copy(state)

    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        passed, singletons = np.zeros(len(rows), bool), self.f.singleton_bounds(rows)
        filters = by_path(filters)
        lowest = min((each.lowest for each in filters), default=np.inf)
        at = np.flatnonzero(eligible & (singletons >= lowest))
        bounds = singletons[at]
        if len(at) > _ROWS_WORTH_SWEEPING and sum(len(each.thresholds) for each in filters) > 1:
            self._tighten(rows, at, bounds, filters)
            at, bounds = at[bounds >= lowest], bounds[bounds >= lowest]
        # High thresholds are the quickest to try, and a row that meets one needs no other.
        for each in sorted(filters, key=lambda each: -each.lowest):
            tried = np.flatnonzero((bounds >= each.lowest) & ~passed[at])
            if len(tried):
                self._run_filter(rows, at[tried], bounds[tried], each, passed)
        return passed

    def _tighten(self, rows: Rows, at: Ints, bounds: Floats, filters: list[Filter]) -> None:
        """Bound most rows' gains at every threshold in their reach, with one evaluation each.

        Low rows reach only low thresholds, which come late. Column by column, the least advanced
        of the states there gives a gain no lower than any of them does.
        """
        probe = np.sort(bounds[:: len(at) // 1000 + 1])
        tops = sorted({probe[int(len(probe) * share)] for share in _TIERS})
        tiers = sum((bounds > top).view(np.uint8) for top in tops)
        least_advanced = _LEAST_ADVANCED.get(self.f.formula, np.minimum)
        for tier, top in enumerate(tops):
            starts = [(each.picks, each.first_within(top)) for each in filters]
            if all(prefix != 0 for _, prefix in starts):
                states = (
                    self.f.state_of(picks.span(0, prefix)) for picks, prefix in starts if prefix
                )
                members = np.flatnonzero(tiers == tier)
                bounds[members] = self.f.gains(reduce(least_advanced, states), rows, at[members])

    def _run_filter(self, rows: Rows, at: Ints, bounds: Floats, path: Filter, passed: Mask) -> None:
        """Take the thresholds in falling runs, so that bisection finds where a row must wait."""
        limits = np.array([threshold.gain for threshold in path.thresholds], np.float64)
        ties = np.array([threshold.number for threshold in path.thresholds], np.int64)
        changes, prefixes = np.diff(limits), np.array(path.prefixes, np.int64)
        rises = np.flatnonzero((changes > 0) | ((changes == 0) & (np.diff(ties) < 0))) + 1
        tried = at, bounds, rows.numbers[at], *_UNCONSTRAINED
        walk = _Walk(path.picks, self.f.copy(self.f.initial_state), np.zeros(2, np.int64))
        for run in (slice(*ends) for ends in pairwise([0, *rises, len(limits)])):
            zeros = np.zeros(run.stop - run.start + 1)
            self._try(
                rows, tried, walk, prefixes[run], Steps(limits[run], ties[run], zeros, zeros, None)
            )
        passed[at[bounds < 0]] = True


def _or_empty(array: Ints | None) -> Ints:
    return np.empty(0, np.int64) if array is None else array
