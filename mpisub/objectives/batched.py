"""The oracle's loops in NumPy, for objectives that evaluate rows a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask, largest, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Bar, Hurdles, Oracle, Solution, State, by_path

_FIRST_BATCH = 16
_STALE, _BRACKETED, _EXACT = range(3)


@dataclass
class _Scan:
    """One threshold's pass over the rows."""

    state: State
    threshold: float
    room: int
    is_open: Mask
    at: list[int] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)


class Test(NamedTuple):
    state: State
    bar: Bar
    #: Bounds on every row's gain, shared by the tests along one path.
    bounds: Floats


class Batched(Oracle):
    """Rows go by in chunks, and every state sees a chunk before the next is touched."""

    chunk_rows = 4096
    states_at_once = 32

    def prefetch(self, rows: Rows, at: Ints) -> None:
        """Prepare for many questions about these rows."""

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float],
        k: int,
    ) -> list[Solution]:  # fmt: skip
        extended, at = [], np.flatnonzero(eligible)
        for group in spans(len(solutions), self.states_at_once):
            scans = [
                _Scan(
                    self.state_of(g.rows), tau, k - len(g), self.open_ceilings(rows, g.rows) >= tau
                )
                for g, tau in zip(solutions[group], taus[group], strict=True)
            ]
            for chunk in (at[span] for span in spans(len(at), self.chunk_rows)):
                live = [scan for scan in scans if scan.room > 0]
                if live:
                    wanted = np.any([scan.is_open[chunk] for scan in live], axis=0)
                    self.prefetch(rows, chunk[wanted])
                for scan in live:
                    self._scan_chunk(scan, rows, chunk[scan.is_open[chunk]])
            pairs = zip(solutions[group], scans, strict=True)
            extended += [g.plus(rows, scan.at, scan.gains) for g, scan in pairs]
        return extended

    def _scan_chunk(self, scan: _Scan, rows: Rows, at: Ints) -> None:
        # A pick outdates the rest of its batch, so batches restart small after each.
        size = len(at) if scan.at else _FIRST_BATCH
        while len(at) and scan.room:
            batch, at, size = at[:size], at[size:], 4 * size
            batch = batch[self.bracket(scan.state, rows, batch)[1] >= scan.threshold]
            for place, row in enumerate(batch[:, None]):
                [gain] = self.gains(scan.state, rows, row)
                if gain >= scan.threshold:
                    self.add(scan.state, rows, row)
                    scan.at.append(row[0])
                    scan.gains.append(gain)
                    scan.room -= 1
                    at, size = np.append(batch[place + 1 :], at), _FIRST_BATCH
                    break

    def greedy(self, rows: Rows, solution: Solution, k: int) -> Solution:
        room = min(k - len(solution), len(rows))
        if room <= 0:
            return solution
        state, bounds = self.state_of(solution.rows), self.open_ceilings(rows, solution.rows)
        at: list[int] = []
        gains = []
        with progress("picking", room) as advance:
            while len(at) < room and (row := self._best_row(state, rows, bounds)) is not None:
                at.append(row)
                gains.append(bounds[row])
                self.add(state, rows, np.array([row]))
                bounds[row] = -np.inf
                advance(1)
        return solution.plus(rows, at, gains)

    def _best_row(self, state: State, rows: Rows, bounds: Floats) -> int | None:
        """Tighten the highest bounds, in growing batches, until the highest is exact."""
        known = np.full(len(rows), _STALE, np.int8)
        sizes = {_STALE: _FIRST_BATCH, _BRACKETED: 1}
        floor = 0.0  # the best row gains at least this
        while bounds[top := int(bounds.argmax())] > 0:
            level = int(known[top])
            if level == _EXACT:
                return top
            at = np.flatnonzero((known == level) & (bounds >= min(floor, bounds[top])))
            at = at[largest(bounds[at], sizes[level])]
            sizes[level] *= 2
            if level == _STALE:
                low, high = self.bracket(state, rows, at)
            else:
                low = high = self.gains(state, rows, at)
            bounds[at], known[at] = high, np.where(low == high, _EXACT, _BRACKETED)
            floor = max(floor, low.max())
        return None

    def bars_along(self, picks: Rows, prefixes: Sequence[int], rows: Rows, count: int) -> list[Bar]:
        states = [self.copy(state) for state in self.states_along(picks, prefixes)]
        brackets = np.empty((len(states), 2, len(rows)))
        for chunk in spans(len(rows), self.chunk_rows):
            for state, bracket in zip(states, brackets, strict=True):
                bracket[:, chunk] = self.bracket(state, rows, rows.everywhere[chunk])
        return [
            self._bar_within(state, rows, rows.everywhere, count, *bracket)
            for state, bracket in zip(states, brackets, strict=True)
        ]

    def clearing(self, rows: Rows, eligible: Mask, courses: Sequence[Hurdles]) -> Mask:
        cleared = np.zeros(len(rows), bool)
        if not courses or not eligible.any():
            return cleared
        ceilings = self.ceilings(rows)
        at = np.flatnonzero(eligible & (ceilings >= min(c.lowest for c in courses)))
        tests = self._tests(courses, ceilings)
        while group := list(islice(tests, self.states_at_once)):
            with progress("filtering", len(at)) as advance:
                for chunk in spans(len(at), self.chunk_rows):
                    self._clear_chunk(rows, at[chunk][~cleared[at[chunk]]], group, cleared)
                    advance(chunk.stop - chunk.start)
        return cleared

    def _tests(self, courses: Sequence[Hurdles], ceilings: Floats) -> Iterator[Test]:
        """Yield the tests in order along each path."""
        for course in by_path(courses):
            bounds = ceilings.copy()
            states = self.states_along(course.picks, course.prefixes)
            for state, bar in zip(states, course.bars, strict=True):
                yield Test(self.copy(state), bar, bounds)

    def _clear_chunk(self, rows: Rows, at: Ints, tests: list[Test], cleared: Mask) -> None:
        for state, bar, bounds in tests if len(at) else ():
            tried = at[bar.cleared_by(bounds[at], rows.numbers[at])]
            if len(tried):
                numbers = rows.numbers[tried]
                low, high = self.bracket(state, rows, tried)
                unsure = bar.cleared_by(high, numbers) & ~bar.cleared_by(low, numbers)
                if unsure.any():
                    high[unsure] = self.gains(state, rows, tried[unsure])
                bounds[tried], cleared[tried] = high, bar.cleared_by(high, numbers)
                at = at[~cleared[at]]
