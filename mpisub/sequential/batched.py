"""The search for any f: loops in NumPy, that evaluate rows a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from mpisub.constraints.usage import Usage
from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution, State
from mpisub.sequential.filters import Filter, Threshold, by_path
from mpisub.sequential.lazy_greedy import FIRST_BATCH, Picked, pick_in_batches
from mpisub.sequential.path_check import PathCheck, check_in_batches
from mpisub.sequential.search import F, Partial, Search


@dataclass
class _Scan:
    """One threshold's pass over the rows."""

    start: Solution
    state: State
    tau: float
    room: int
    is_open: Mask
    at: list[int] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)


def _so_far(scans: list[_Scan], rows: Rows, settled: int) -> Partial:
    return Partial([scan.start.plus(rows, scan.at, scan.gains) for scan in scans], settled)


class Test(NamedTuple):
    """One threshold of a filter, with the state that it applies to."""

    state: State
    threshold: Threshold
    #: Bounds on every row's gain, shared by the tests along one path.
    bounds: Floats


class BatchedSearch(Search[F]):
    """Rows go by in chunks, and every state sees a chunk before the next is touched."""

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float]
    ) -> list[Solution]:
        extended, at = [], np.flatnonzero(eligible)
        groups = list(spans(len(solutions), self.f.states_at_once))
        with progress("scanning", len(groups) * len(at)) as advance:
            for group in groups:
                scans = [
                    self._begin(rows, g, tau)
                    for g, tau in zip(solutions[group], taus[group], strict=True)
                ]
                for chunk in (at[span] for span in spans(len(at), self.f.chunk_rows)):
                    live = [scan for scan in scans if scan.room > 0]
                    if live:
                        wanted = np.any([scan.is_open[chunk] for scan in live], axis=0)
                        self.f.prefetch(rows, chunk[wanted])
                    for scan in live:
                        self._scan_chunk(scan, rows, chunk[scan.is_open[chunk]])
                    advance(len(chunk))
                    if len(groups) == 1:
                        self.pause(partial(_so_far, scans, rows, chunk[-1] + 1))
                extended += _so_far(scans, rows, len(rows)).solutions
        return extended

    def _begin(self, rows: Rows, start: Solution, tau: float) -> _Scan:
        is_open = (self.f.singleton_bounds(rows) >= tau) & ~rows.mask(start.rows.numbers)
        return _Scan(
            start, self.f.state_of(start.rows), tau, self.constraint.k - len(start), is_open
        )

    def _scan_chunk(self, scan: _Scan, rows: Rows, at: Ints) -> None:
        # A pick outdates the rest of its batch, so batches restart small after each.
        size = len(at) if scan.at else FIRST_BATCH
        while len(at) and scan.room:
            batch, at, size = at[:size], at[size:], 4 * size
            batch = batch[self.f.gain_bounds(scan.state, rows, batch)[1] >= scan.tau]
            for place, row in enumerate(batch[:, None]):
                [gain] = self.f.gains(scan.state, rows, row)
                if gain >= scan.tau:
                    self.f.add(scan.state, rows, row)
                    scan.at.append(row[0])
                    scan.gains.append(gain)
                    scan.room -= 1
                    at, size = np.append(batch[place + 1 :], at), FIRST_BATCH
                    break

    def pick_lazily(self, rows: Rows, keys: Floats, state: State, usage: Usage) -> Iterator[Picked]:
        return pick_in_batches(self.f, self.rule, rows, keys, state, usage)

    def check_path(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> PathCheck:
        return check_in_batches(self.f, self.constraint, self.rule, rows, eligible, path, start)

    def thresholds_along(
        self, picks: Rows, prefixes: Sequence[int], rows: Rows, at: Ints, count: int
    ) -> list[Threshold]:
        states = [self.f.copy(state) for state in self.f.states_along(picks, prefixes)]
        brackets = np.empty((len(states), 2, len(at)))
        for chunk in spans(len(at), self.f.chunk_rows):
            for state, bracket in zip(states, brackets, strict=True):
                bracket[:, chunk] = self.f.gain_bounds(state, rows, at[chunk])
        return [
            self._threshold_within(state, rows, at, count, *bracket)
            for state, bracket in zip(states, brackets, strict=True)
        ]

    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        passed = np.zeros(len(rows), bool)
        if not filters or not eligible.any():
            return passed
        singletons = self.f.singleton_bounds(rows)
        at = np.flatnonzero(eligible & (singletons >= min(each.lowest for each in filters)))
        tests = self._tests(filters, singletons)
        while group := list(islice(tests, self.f.states_at_once)):
            with progress("filtering", len(at)) as advance:
                for chunk in spans(len(at), self.f.chunk_rows):
                    self._pass_chunk(rows, at[chunk][~passed[at[chunk]]], group, passed)
                    advance(chunk.stop - chunk.start)
        return passed

    def _tests(self, filters: Sequence[Filter], singletons: Floats) -> Iterator[Test]:
        """Yield the tests in order along each path."""
        for each in by_path(filters):
            bounds = singletons.copy()
            states = self.f.states_along(each.picks, each.prefixes)
            for state, threshold in zip(states, each.thresholds, strict=True):
                yield Test(self.f.copy(state), threshold, bounds)

    def _pass_chunk(self, rows: Rows, at: Ints, tests: list[Test], passed: Mask) -> None:
        for state, threshold, bounds in tests if len(at) else ():
            tried = at[threshold.met_by(bounds[at], rows.numbers[at])]
            if len(tried):
                numbers = rows.numbers[tried]
                low, high = self.f.gain_bounds(state, rows, tried)
                unsure = threshold.met_by(high, numbers) & ~threshold.met_by(low, numbers)
                if unsure.any():
                    high[unsure] = self.f.gains(state, rows, tried[unsure])
                bounds[tried], passed[tried] = high, threshold.met_by(high, numbers)
                at = at[~passed[at]]
