"""What the algorithms may ask one rank to do with its rows."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.constraints.rule import Rule
from mpisub.constraints.usage import Usage, prefix_sums
from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.sequential import path_check
from mpisub.sequential.filters import ANY_GAIN, Filter, Threshold
from mpisub.sequential.lazy_greedy import Picked
from mpisub.sequential.path_check import PathCheck, Steps

F = TypeVar("F", bound=Oracle)

#: A loop that yields, after each step, all the arrays that it needs to start from there.
Resumable = Callable[[Sequence[Array]], Iterator[Sequence[Array]]]


class Partial(NamedTuple):
    """How far a scan or greedy has come. The rows before position `settled` need no more look."""

    solutions: list[Solution]
    settled: int = 0


def joined(found: Iterable[Picked]) -> Picked:
    at, gains = zip((np.empty(0, np.int64), np.empty(0)), *found, strict=True)
    return np.concatenate(at), np.concatenate(gains)


class Search(ABC, Generic[F]):
    """Loops over rows for one f, constraint and rule. Every kind of search gives the same answers.

    `scan` and `passing` are the paper's, which go by gains and know no constraint but k.
    """

    def __init__(self, f: F, constraint: Constraint, rule: Rule) -> None:
        self.f, self.constraint, self.rule = f, constraint, rule
        #: Long loops call this where they could resume. A checkpoint sets it.
        self.pause: Callable[[Callable[[], Partial]], None] = lambda so_far: None

    @abstractmethod
    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float]
    ) -> list[Solution]:
        """Extend each solution, up to k rows, with each eligible row in turn that gains its τ."""

    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        """Extend a solution with the row of best key, the first among equals, while any fits."""
        usage = Usage.of(self.constraint, solution.rows, prefix_sums(solution.gains)[-1])
        if (room := min(usage.room, len(rows))) <= 0:
            return solution
        keys = self.rule.keys(self.f.singleton_bounds(rows), rows.costs, usage.value)
        keys[rows.find(solution.rows.numbers)] = -np.inf
        found: list[Picked] = []

        def so_far() -> Partial:
            return Partial([solution.plus(rows, *joined(found))])

        with progress("picking", room) as advance:
            for picked in self.pick_lazily(rows, keys, self.f.state_of(solution.rows), usage):
                found.append(picked)
                advance(len(picked[0]))
                self.pause(so_far)
        return so_far().solutions[0]

    @abstractmethod
    def pick_lazily(self, rows: Rows, keys: Floats, state: State, usage: Usage) -> Iterator[Picked]:
        """Yield greedy's next picks, a few at a time, and add them to `state`.

        `keys` bounds each row's key, and is overwritten. A bound of -inf leaves a row out.
        """

    @abstractmethod
    def check_path(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> PathCheck:
        """Find the eligible rows that greedy would have preferred to a pick, from `start` on."""

    def steps(self, path: Solution) -> Steps:
        return path_check.steps_of(path, self.constraint, self.rule)

    def last_feasible_prefix(self, steps: Steps, rows: Rows, at: Ints) -> Ints:
        return path_check.last_feasible_prefix(steps, self.constraint, rows, at)

    @contextmanager
    def borrowing(self, state: State, rows: Rows, at: Ints) -> Iterator[State]:
        """Lend a state to which these rows may be added, without lasting change to `state`."""
        yield self.f.copy(state)

    @abstractmethod
    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        """Mark the eligible rows that meet at least one threshold."""

    def iterate(
        self, key: tuple[Any, ...], start: Sequence[Array], loop: Resumable
    ) -> Sequence[Array]:
        """Run a loop to its end. A checkpoint saves its steps under `key`."""
        return deque(chain([start], loop(start)), maxlen=1)[0]

    def threshold_of_best(self, state: State, rows: Rows, at: Ints, count: int) -> Threshold:
        """Return the threshold that just the `count` best of these rows meet, if so many gain."""
        return self._threshold_within(state, rows, at, count, *self.f.gain_bounds(state, rows, at))

    def threshold_of_largest(self, rows: Rows, at: Ints, count: int) -> Threshold:
        """Return the threshold that just the `count` of these rows with the largest f({e}) meet."""
        return self.threshold_of_best(self.f.initial_state, rows, at, count)

    def largest_singleton(self, rows: Rows, eligible: Mask) -> float:
        """Return the largest f({e}) of these rows, or 0 if there are none."""
        if not eligible.any():
            return 0.0
        singletons = np.where(eligible, self.f.singleton_bounds(rows), -np.inf)
        [likely] = self.f.gains(self.f.initial_state, rows, np.array([singletons.argmax()]))
        at = np.flatnonzero(singletons >= min(likely, singletons.max()))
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
