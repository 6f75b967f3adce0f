"""The search for sums over columns: compiled loops, fused with each formula."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest, largest, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.threads import mapped_ahead
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Solution
from mpisub.sequential.column_kernels import loops, queue_rows
from mpisub.sequential.filters import Filter, Threshold, by_path
from mpisub.sequential.search import Partial, Search

_CUT_STEP = 0.9
_ROWS_IN_SPAN = 1 << 16
_ENTRIES_WORTH_THREADS = 1 << 20
_ROWS_WORTH_SWEEPING = 1000
#: Quantiles of the rows' ceilings. Each tier below one is evaluated at a state of its own.
_TIERS = (0.6, 0.85, 0.95)
#: For the formulas whose states fall as rows are added.
_LEAST_ADVANCED: dict[str, Any] = {
    "coverage": np.bitwise_or,
    "probabilistic": np.maximum,
    "saturated": np.maximum,
}


class ColumnSearch(Search[Columnwise]):
    def __init__(self, f: Columnwise) -> None:
        super().__init__(f)
        self._loops = loops(f.formula)

    def threshold_of_best(self, state: Array, rows: Rows, at: Ints, count: int) -> Threshold:
        if 16 * count < len(at):  # the rows with the highest ceilings rule most others out
            ceilings = self.f.ceilings(rows)[at]
            likely = self.f.gains(state, rows, at[largest(ceilings, 4 * count)])
            at = at[ceilings >= kth_largest(likely, count)]
        return super().threshold_of_best(state, rows, at, count)

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float],
        k: int,
    ) -> list[Solution]:  # fmt: skip
        ceilings = np.where(eligible, self.f.ceilings(rows), -np.inf)
        highest = ceilings.max(initial=-np.inf)

        def extended(task: tuple[Solution, float]) -> Solution:
            solution, tau = task
            room = min(k - len(solution), len(rows))
            if room <= 0 or highest < tau:
                return solution
            picks, gains, count = np.empty(room, np.int64), np.empty(room), 0
            state, is_open = self.f.state_of(solution.rows), ~rows.mask(solution.rows.numbers)
            for span in spans(len(rows), _ROWS_IN_SPAN):  # a low τ fills up on the first few
                if count < room:
                    at = span.start + np.flatnonzero((ceilings[span] >= tau) & is_open[span])
                    rest = picks[count:], gains[count:]
                    count += self._loops.scan(*self.f.block(rows), state, at, float(tau), *rest)
            return solution.plus(rows, picks[:count], gains[:count])

        tasks = list(zip(solutions, taus, strict=True))
        done: list[Solution] = []
        # A scan makes the same picks at any higher τ that they all reach: many low rungs are one.
        while len(done) < len(tasks):
            start, lowest = tasks[len(done)]
            found = extended((start, lowest))
            reach = found.gains[len(start) :].min(initial=np.inf)
            alike = [s is start and lowest <= tau <= reach for s, tau in tasks[len(done) :]]
            count = [*alike, False].index(False)
            done += [found] * count
            if count == 1:
                break
        is_long = rows.n_entries > _ENTRIES_WORTH_THREADS
        with progress("scanning", len(tasks) - len(done)) as advance:
            for found in (mapped_ahead if is_long else map)(extended, tasks[len(done) :]):
                done.append(found)
                advance(1)
        return done

    def greedy(self, rows: Rows, solution: Solution, k: int) -> Solution:
        """Lower a cut step by step, so that the heap holds just the few rows that gain as much."""
        room = min(k - len(solution), len(rows))
        if room <= 0:
            return solution
        picks, gains, count, step = np.empty(room, np.int64), np.empty(room), 0, _CUT_STEP
        state, bounds = self.f.state_of(solution.rows), self.open_ceilings(rows, solution.rows)

        def so_far() -> Partial:
            return Partial([solution.plus(rows, picks[:count], gains[:count])])

        with progress("picking", room) as advance:
            while count < room and (top := bounds.max()) > 0:
                cut = top * step or top
                heap = np.flatnonzero(bounds >= cut)
                # Finding the rows takes a pass over all, so steps that find few must grow.
                step = step * _CUT_STEP if 256 * len(heap) < max(len(rows), 1 << 16) else _CUT_STEP
                rest = picks[count:], gains[count:]
                added = self._loops.greedy(*self.f.block(rows), state, bounds, cut, heap, *rest)
                count += added
                advance(added)
                self.pause(so_far)
        return so_far().solutions[0]

    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        passed, ceilings = np.zeros(len(rows), bool), self.f.ceilings(rows)
        filters = by_path(filters)
        lowest = min((each.lowest for each in filters), default=np.inf)
        at = np.flatnonzero(eligible & (ceilings >= lowest))
        bounds = ceilings[at]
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
        steps = np.diff(limits)
        rises = np.flatnonzero((steps > 0) | ((steps == 0) & (np.diff(ties) < 0))) + 1
        numbers, links = rows.numbers[at], np.empty_like(at)
        state, added, batch = self.f.copy(self.f.origin), 0, np.empty((2, 1024), np.int64)
        for start, stop in pairwise([0, *rises, len(limits)]):
            thresholds = limits[start:stop], ties[start:stop]
            heads = np.full(stop - start + 1, -1)
            queue_rows(bounds, numbers, *thresholds, heads, links)
            for step, prefix in enumerate(path.prefixes[start:stop]):
                if heads[step] >= 0:
                    self.f.add(state, path.picks, np.arange(added, added := prefix))
                    waiting = at, bounds, numbers, *thresholds, heads, links, batch
                    self._loops.try_threshold(*self.f.block(rows), state, step, *waiting, passed)
