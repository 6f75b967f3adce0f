"""The oracle of every objective that is a sum over columns."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest, largest, spans
from mpisub.core.rows import Rows
from mpisub.core.sums import column_totals
from mpisub.core.threads import mapped_ahead
from mpisub.objectives.column_kernels import loops, packed, queue_for_bars, unpacked
from mpisub.objectives.definition import Context
from mpisub.objectives.duals import CappedDual, Dual, MaximumDual, TangentDual
from mpisub.objectives.options import CONCAVE
from mpisub.objectives.oracle import Bar, Hurdles, Oracle, Solution, by_path, with_scores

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


class Columnwise(Oracle):
    """f(S) = Σ_j w_j · (a formula of column j's entries in S). The state is a number a column."""

    is_cheap = True

    def __init__(self, formula: str, empty: Array, weights: Floats | None) -> None:
        super().__init__(packed(formula, empty))
        self.formula, self.weights, self._width = formula, weights, len(empty)
        self._loops = loops(formula)
        self._counts_entries = formula in ("coverage", "sqrt") and weights is None
        if formula in ("coverage", "probabilistic", "saturated"):
            self.supremum = float(np.sum(empty if weights is None else empty * weights))

    def _block(self, rows: Rows) -> tuple[Any, ...]:
        return rows.indptr, rows.indices, rows.values, rows.scores, self.weights

    def start_from(self, initial: Rows) -> None:
        super().start_from(initial)
        self._counts_entries = False

    def copy(self, state: Array) -> Array:
        return state.copy()

    def gains(self, state: Array, rows: Rows, at: Ints) -> Floats:
        out = np.empty(len(at))
        self._loops.gains(*self._block(rows), state, at, out)
        return out

    def add(self, state: Array, rows: Rows, at: Ints) -> None:
        self._loops.add(rows.indptr, rows.indices, rows.values, state, at)

    def bracket(self, state: Array, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        known = state is self.origin
        gains = self.ceilings(rows)[at] if known else self.gains(state, rows, at)
        return gains, gains

    def bar_of_best(self, state: Array, rows: Rows, at: Ints, count: int) -> Bar:
        if 16 * count < len(at):  # the rows with the highest ceilings rule most others out
            ceilings = self.ceilings(rows)[at]
            likely = self.gains(state, rows, at[largest(ceilings, 4 * count)])
            at = at[ceilings >= kth_largest(likely, count)]
        return super().bar_of_best(state, rows, at, count)

    def dual(self, picks: Rows) -> Dual:
        weights = np.ones(self._width) if self.weights is None else self.weights
        origin, final = (
            unpacked(self.formula, state, self._width)
            for state in (self.origin, self.state_of(picks))
        )
        if self.formula == "maximum":
            return MaximumDual(origin, weights, final)
        if self.formula in CONCAVE:
            return TangentDual(self.formula, origin * 1.0, weights, final * 1.0)
        return CappedDual(self.formula, origin, weights, final)

    def _find_ceilings(self, rows: Rows) -> Floats:
        if self._counts_entries and rows.values is None:
            lengths = np.subtract(rows.indptr[1:], rows.indptr[:-1], dtype=np.float64)
            return lengths if rows.scores is None else with_scores(lengths, rows, rows.everywhere)
        return self.gains(self.origin, rows, rows.everywhere)

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float],
        k: int,
    ) -> list[Solution]:  # fmt: skip
        ceilings = np.where(eligible, self.ceilings(rows), -np.inf)
        highest = ceilings.max(initial=-np.inf)

        def extended(task: tuple[Solution, float]) -> Solution:
            solution, tau = task
            room = min(k - len(solution), len(rows))
            if room <= 0 or highest < tau:
                return solution
            picks, gains, count = np.empty(room, np.int64), np.empty(room), 0
            state, is_open = self.state_of(solution.rows), ~rows.mask(solution.rows.numbers)
            for span in spans(len(rows), _ROWS_IN_SPAN):  # a low τ fills up on the first few
                if count < room:
                    at = span.start + np.flatnonzero((ceilings[span] >= tau) & is_open[span])
                    rest = picks[count:], gains[count:]
                    count += self._loops.scan(*self._block(rows), state, at, float(tau), *rest)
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
        return [*done, *(mapped_ahead if is_long else map)(extended, tasks[len(done) :])]

    def greedy(self, rows: Rows, solution: Solution, k: int) -> Solution:
        """Lower a cut step by step, so that the heap holds just the few rows that gain as much."""
        room = min(k - len(solution), len(rows))
        if room <= 0:
            return solution
        picks, gains, count, step = np.empty(room, np.int64), np.empty(room), 0, _CUT_STEP
        state, bounds = self.state_of(solution.rows), self.open_ceilings(rows, solution.rows)
        while count < room and (top := bounds.max()) > 0:
            cut = top * step or top
            heap = np.flatnonzero(bounds >= cut)
            # Finding the rows takes a pass over all, so steps that find few must grow.
            step = step * _CUT_STEP if 256 * len(heap) < max(len(rows), 1 << 16) else _CUT_STEP
            rest = picks[count:], gains[count:]
            count += self._loops.greedy(*self._block(rows), state, bounds, cut, heap, *rest)
        return solution.plus(rows, picks[:count], gains[:count])

    def clearing(self, rows: Rows, eligible: Mask, courses: Sequence[Hurdles]) -> Mask:
        cleared, ceilings = np.zeros(len(rows), bool), self.ceilings(rows)
        courses = by_path(courses)
        lowest = min((course.lowest for course in courses), default=np.inf)
        at = np.flatnonzero(eligible & (ceilings >= lowest))
        bounds = ceilings[at]
        if len(at) > _ROWS_WORTH_SWEEPING and sum(len(course.bars) for course in courses) > 1:
            self._tighten(rows, at, bounds, courses)
            at, bounds = at[bounds >= lowest], bounds[bounds >= lowest]
        # High bars are the quickest to try, and a row that clears one needs no other.
        for course in sorted(courses, key=lambda course: -course.lowest):
            tried = np.flatnonzero((bounds >= course.lowest) & ~cleared[at])
            if len(tried):
                self._run_course(rows, at[tried], bounds[tried], course, cleared)
        return cleared

    def _tighten(self, rows: Rows, at: Ints, bounds: Floats, courses: list[Hurdles]) -> None:
        """Bound most rows' gains at all the bars within their reach, with one evaluation each.

        Low rows reach only low bars, which come late. Column by column, the least advanced of the
        states at those bars gives a gain no lower than any of them does.
        """
        probe = np.sort(bounds[:: len(at) // 1000 + 1])
        tops = np.unique(probe[(len(probe) * np.array(_TIERS)).astype(int)])
        tiers = sum((bounds > top).view(np.uint8) for top in tops)
        least_advanced = _LEAST_ADVANCED.get(self.formula, np.minimum)
        for tier, top in enumerate(tops):
            starts = [(course.picks, course.first_within(top)) for course in courses]
            if all(prefix != 0 for _, prefix in starts):
                states = (
                    self.state_of(picks.span(0, prefix)) for picks, prefix in starts if prefix
                )
                members = np.flatnonzero(tiers == tier)
                bounds[members] = self.gains(reduce(least_advanced, states), rows, at[members])

    def _run_course(
        self, rows: Rows, at: Ints, bounds: Floats, course: Hurdles, cleared: Mask
    ) -> None:
        """Take the bars in falling runs, so that a binary search finds where a row must wait."""
        bar_gains = np.array([bar.gain for bar in course.bars], np.float64)
        bar_numbers = np.array([bar.number for bar in course.bars], np.int64)
        steps = np.diff(bar_gains)
        rises = np.flatnonzero((steps > 0) | ((steps == 0) & (np.diff(bar_numbers) < 0))) + 1
        numbers, links = rows.numbers[at], np.empty_like(at)
        state, added, batch = self.copy(self.origin), 0, np.empty((2, 1024), np.int64)
        for start, stop in pairwise([0, *rises, len(bar_gains)]):
            bars = bar_gains[start:stop], bar_numbers[start:stop]
            heads = np.full(stop - start + 1, -1)
            queue_for_bars(bounds, numbers, *bars, heads, links)
            for bar, prefix in enumerate(course.prefixes[start:stop]):
                if heads[bar] >= 0:
                    self.add(state, course.picks, np.arange(added, added := prefix))
                    waiting = at, bounds, numbers, *bars, heads, links, batch
                    self._loops.try_bar(*self._block(rows), state, bar, *waiting, cleared)


def coverage(context: Context) -> Columnwise:
    return Columnwise("coverage", np.ones(context.data.rows.n_columns, np.uint8), context.weights)


def probabilistic_coverage(context: Context) -> Columnwise:
    return Columnwise("probabilistic", np.ones(context.data.rows.n_columns), context.weights)


def saturated_coverage(context: Context, cap: float | str) -> Columnwise:
    """`cap` is a number, or a share of each column's total such as "10%"."""
    data, width = context.data, context.data.rows.n_columns
    if isinstance(cap, str):
        caps = column_totals(data.rows.blocks, width, data) * float(cap[:-1]) / 100
    else:
        caps = np.full(width, cap)
    return Columnwise("saturated", caps, context.weights)


def feature_based(context: Context, concave: str) -> Columnwise:
    rows = context.data.rows
    sums = np.zeros(rows.n_columns, np.uint32 if rows.values is None else np.float64)
    return Columnwise(concave, sums, context.weights)
