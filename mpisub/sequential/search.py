"""What the algorithms may ask one rank to do with its rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask, kth_largest
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.sequential.filters import ANY_GAIN, Filter, Threshold
from mpisub.sequential.swap import swaps

F = TypeVar("F", bound=Oracle)


class Partial(NamedTuple):
    """How far a scan or greedy has come. The rows before position `settled` need no more look."""

    solutions: list[Solution]
    settled: int = 0


class Search(ABC, Generic[F]):
    """Loops over rows for one f. Every kind of search gives the same answers, bit for bit."""

    def __init__(self, f: F) -> None:
        self.f = f
        #: Long loops call this where they could resume. A checkpoint sets it.
        self.pause: Callable[[Callable[[], Partial]], None] = lambda so_far: None

    @abstractmethod
    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float],
        k: int,
    ) -> list[Solution]:  # fmt: skip
        """Extend each solution, up to k rows, with each eligible row in turn that gains its τ."""

    @abstractmethod
    def greedy(self, rows: Rows, solution: Solution, k: int) -> Solution:
        """Extend a solution with the best row, the first among equals, until k or no gain."""

    @abstractmethod
    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        """Mark the eligible rows that meet at least one threshold."""

    def swaps(self, held: Rows, picks: Ints, seed: int, first: int = 0) -> Iterator[Ints]:
        """Yield the picks' positions after each group of swaps, from the `first` group on."""
        return swaps(self.f, held, picks, seed, first)

    def open_ceilings(self, rows: Rows, picks: Rows) -> Floats:
        """Return a copy of the ceilings, with none for the rows already picked."""
        bounds = self.f.ceilings(rows).copy()
        bounds[rows.find(picks.numbers)] = -np.inf
        return bounds

    def threshold_of_best(self, state: State, rows: Rows, at: Ints, count: int) -> Threshold:
        """Return the threshold that just the `count` best of these rows meet, if so many gain."""
        return self._threshold_within(state, rows, at, count, *self.f.bracket(state, rows, at))

    def threshold_of_largest(self, rows: Rows, at: Ints, count: int) -> Threshold:
        """Return the threshold that just the `count` of these rows with the largest f({e}) meet."""
        return self.threshold_of_best(self.f.origin, rows, at, count)

    def largest_singleton(self, rows: Rows, eligible: Mask) -> float:
        """Return the largest f({e}) of these rows, or 0 if there are none."""
        if not eligible.any():
            return 0.0
        ceilings = np.where(eligible, self.f.ceilings(rows), -np.inf)
        [likely] = self.f.gains(self.f.origin, rows, np.array([ceilings.argmax()]))
        at = np.flatnonzero(ceilings >= min(likely, ceilings.max()))
        return self.threshold_of_largest(rows, at, 1).gain

    def thresholds_along(
        self, picks: Rows, prefixes: Sequence[int], rows: Rows, at: Ints, count: int
    ) -> list[Threshold]:
        """Return `threshold_of_best` of these rows, after each of a few prefixes."""
        states = self.f.states_along(picks, prefixes)
        return [self.threshold_of_best(state, rows, at, count) for state in states]

    def _threshold_within(
        self, state: State, rows: Rows, at: Ints, count: int, low: Floats, high: Floats
    ) -> Threshold:
        if count > len(at):
            return ANY_GAIN
        above = low > kth_largest(high, count)
        close = ~above & (high >= kth_largest(low, count))
        gains, unsure = high[close], (low < high)[close]
        gains[unsure] = self.f.gains(state, rows, at[close][unsure])
        place = np.argsort(-gains, kind="stable")[count - 1 - np.count_nonzero(above)]
        if gains[place] <= 0:
            return ANY_GAIN
        return Threshold(float(gains[place]), int(rows.numbers[at[close][place]]))
