"""The oracle of every objective that is a sum over columns."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.arrays import Array, Floats, Ints, Mask
from mpisub.objectives.column_kernels import loops, queue_for_bars
from mpisub.objectives.duals import CappedDual, Dual, MaximumDual, TangentDual
from mpisub.objectives.oracle import Hurdles, Oracle, Solution, by_path, with_scores
from mpisub.options import CONCAVE
from mpisub.rows import Rows


class Columnwise(Oracle):
    """f(S) = Σ_j w_j · (a formula of column j's entries in S). The state is a number a column."""

    is_cheap = True

    def __init__(self, formula: str, empty: Array, weights: Floats | None) -> None:
        super().__init__(empty)
        self.formula, self.weights = formula, weights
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

    def dual(self, picks: Rows) -> Dual:
        weights = np.ones(len(self.origin)) if self.weights is None else self.weights
        final = self.state_of(picks)
        if self.formula == "maximum":
            return MaximumDual(self.origin, weights, final)
        if self.formula in CONCAVE:
            return TangentDual(self.formula, self.origin * 1.0, weights, final * 1.0)
        return CappedDual(self.formula, self.origin, weights, final)

    def _find_ceilings(self, rows: Rows) -> Floats:
        if self._counts_entries and rows.values is None:
            lengths = rows.lengths.astype(np.float64)
            return lengths if rows.scores is None else with_scores(lengths, rows, rows.everywhere)
        return self.gains(self.origin, rows, rows.everywhere)

    def scan(
        self, rows: Rows, solutions: Sequence[Solution], thresholds: Sequence[float], k: int
    ) -> list[Solution]:
        return [
            self._extend(self._loops.scan, rows, solution, k, float(threshold))
            for solution, threshold in zip(solutions, thresholds, strict=True)
        ]

    def greedy(self, rows: Rows, solution: Solution, k: int) -> Solution:
        return self._extend(self._loops.greedy, rows, solution, k, np.arange(len(rows)))

    def _extend(self, loop: Any, rows: Rows, solution: Solution, k: int, extra: Any) -> Solution:
        room = min(k - len(solution), len(rows))
        if room <= 0:
            return solution
        at, gains = np.empty(room, np.int64), np.empty(room)
        state = self.state_of(solution.rows)
        bounds = self.open_ceilings(rows, solution.rows) if len(solution) else self.ceilings(rows)
        if loop is self._loops.greedy:
            bounds = bounds.copy()
        count = loop(*self._block(rows), state, bounds, extra, at, gains)
        return solution.plus(rows, at[:count], gains[:count])

    def clearing(self, rows: Rows, eligible: Mask, courses: Sequence[Hurdles]) -> Mask:
        cleared, ceilings = np.zeros(len(rows), bool), self.ceilings(rows)
        at = None
        # Lowest bar first, so that the rows worth a look only ever shrink.
        for course in sorted(by_path(courses), key=lambda course: course.lowest):
            lowest = course.lowest
            if at is None:
                at = np.flatnonzero(eligible & (ceilings >= lowest))
            else:
                at = at[(ceilings[at] >= lowest) & ~cleared[at]]
            if len(at):
                self._run_course(rows, at, course, cleared)
        return cleared

    def _run_course(self, rows: Rows, at: Ints, course: Hurdles, cleared: Mask) -> None:
        """Take the bars in falling runs, so that a binary search finds where a row must wait."""
        bar_gains = np.array([bar.gain for bar in course.bars], np.float64)
        bar_numbers = np.array([bar.number for bar in course.bars], np.int64)
        steps = np.diff(bar_gains)
        rises = np.flatnonzero((steps > 0) | ((steps == 0) & (np.diff(bar_numbers) < 0))) + 1
        bounds, numbers, links = self.ceilings(rows)[at], rows.numbers[at], np.empty_like(at)
        states = self.states_along(course.picks, course.prefixes)
        for start, stop in pairwise([0, *rises, len(bar_gains)]):
            bars = bar_gains[start:stop], bar_numbers[start:stop]
            queues = np.full(stop - start + 1, -1), links
            queue_for_bars(bounds, numbers, *bars, *queues)
            for bar in range(stop - start):
                block, state = self._block(rows), next(states)
                self._loops.try_bar(
                    *block, state, bar, at, bounds, numbers, *bars, *queues, cleared
                )
