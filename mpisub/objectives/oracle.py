"""What the algorithms may ask of an objective.

`gains` is the one truth: it must give the same bits for a row whatever else is in the batch, so
that no answer depends on how rows are spread over machines. All else is a way to need it less.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.duals import Dual

State = Any
ANY_ROW = np.iinfo(np.int64).max


class Data(Protocol):
    """The whole input, as one of the processes that hold it sees it."""

    @property
    def rows(self) -> Rows: ...
    @property
    def n(self) -> int: ...
    def total(self, array: Array) -> Array: ...
    def maximum(self, array: Array) -> Array: ...
    def share(self, rows: Rows) -> Rows: ...


@dataclass(frozen=True)
class Solution:
    """Rows in the order picked, with each one's marginal gain."""

    rows: Rows
    gains: Floats

    @staticmethod
    def empty(like: Rows) -> "Solution":
        return Solution(like.take([]), np.empty(0))

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def value(self) -> float:
        return float(self.gains.sum())

    def plus(self, rows: Rows, at: Sequence[int] | Ints, gains: Any) -> "Solution":
        if len(at) == 0:
            return self
        return Solution(concatenate([self.rows, rows.take(at)]), np.append(self.gains, gains))

    def first(self, count: int) -> "Solution":
        return Solution(self.rows.span(0, count), self.gains[:count])


class Bar(NamedTuple):
    """A row clears the bar with a higher gain, or the same gain and a row number no higher."""

    gain: float
    number: int = ANY_ROW

    def cleared_by(self, gains: Any, numbers: Any) -> Mask:
        return (gains > self.gain) | ((gains == self.gain) & (numbers <= self.number))


ANY_GAIN = Bar(0.0, -1)


@dataclass(frozen=True)
class Hurdles:
    """Bars for a row's gain over ever longer prefixes of `picks`."""

    picks: Rows
    prefixes: Sequence[int]
    bars: Sequence[Bar]

    @property
    def lowest(self) -> float:
        return min(bar.gain for bar in self.bars)

    def first_within(self, gain: float) -> int | None:
        """Return the shortest prefix whose bar is no higher than `gain`."""
        within = (p for p, bar in zip(self.prefixes, self.bars, strict=True) if bar.gain <= gain)
        return next(within, None)

    @staticmethod
    def after(picks: Rows, bar: Bar) -> "Hurdles":
        return Hurdles(picks, [len(picks)], [bar])


def by_path(courses: Sequence[Hurdles]) -> list[Hurdles]:
    """Merge the courses that share their picks, keeping each prefix's lowest bar."""
    paths: dict[bytes, tuple[Rows, dict[int, Bar]]] = {}
    for course in courses:
        _, bars = paths.setdefault(course.picks.numbers.tobytes(), (course.picks, {}))
        for prefix, bar in zip(course.prefixes, course.bars, strict=True):
            bars[prefix] = min(bar, bars.get(prefix, bar), key=lambda b: (b.gain, -b.number))
    return [
        Hurdles(picks, sorted(bars), [bars[prefix] for prefix in sorted(bars)])
        for picks, bars in paths.values()
    ]


class Oracle(ABC):
    """A monotone submodular f, measured from the initial rows. Row scores are part of f."""

    #: No set is worth more.
    supremum = np.inf
    #: Whether f is only an estimate of the user's objective, so that nothing is proven.
    is_estimate = False
    #: Whether a gain costs little more than reading the row.
    is_cheap = False

    def __init__(self, empty: State) -> None:
        self.origin = empty
        #: What it takes to build this oracle again, for the result.
        self.settings: dict[str, Any] = {}
        self._ceilings: WeakKeyDictionary[Rows, Floats] = WeakKeyDictionary()

    @abstractmethod
    def gains(self, state: State, rows: Rows, at: Ints) -> Floats:
        """Return the marginal gains of the rows at these positions."""

    @abstractmethod
    def add(self, state: State, rows: Rows, at: Ints) -> None:
        """Add rows to a state, in place and in order."""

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
    def clearing(self, rows: Rows, eligible: Mask, courses: Sequence[Hurdles]) -> Mask:
        """Mark the eligible rows that clear at least one bar."""

    def bracket(self, state: State, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        """Return bounds below and above `gains`, if they come cheaper."""
        gains = self.gains(state, rows, at)
        return gains, gains

    def dual(self, picks: Rows) -> Dual | None:
        """Return the dual bound, set up near a good solution, if f has one."""
        return None

    def report(self, solution: Solution, data: Data) -> tuple[Floats, dict[str, Any]]:
        """Return the gains under the user's objective, and more fields for the result."""
        return solution.gains, {}

    def start_from(self, initial: Rows) -> None:
        self.origin = self.state_of(initial)
        self._ceilings.clear()

    def copy(self, state: State) -> State:
        return copy.deepcopy(state)

    def state_of(self, picks: Rows) -> State:
        state = self.copy(self.origin)
        self.add(state, picks, picks.everywhere)
        return state

    def states_along(self, picks: Rows, prefixes: Iterable[int]) -> Iterator[State]:
        """Yield the state after each of some ascending prefixes. It is one state, that moves on."""
        state, added = self.copy(self.origin), 0
        for prefix in prefixes:
            self.add(state, picks, np.arange(added, prefix))
            added = prefix
            yield state

    def replay(self, picks: Rows) -> Solution:
        """Return the solution that picks these rows in this order."""
        gains = np.empty(len(picks))
        for at, state in enumerate(self.states_along(picks, range(len(picks)))):
            [gains[at]] = self.gains(state, picks, np.array([at]))
        return Solution(picks, gains)

    def ceilings(self, rows: Rows) -> Floats:
        """Return a bound on every gain that each row can ever have. Do not write to it."""
        if rows not in self._ceilings:
            self._ceilings[rows] = self._find_ceilings(rows)
        return self._ceilings[rows]

    def _find_ceilings(self, rows: Rows) -> Floats:
        return self.bracket(self.origin, rows, rows.everywhere)[1]

    def open_ceilings(self, rows: Rows, picks: Rows) -> Floats:
        """Return a copy of the ceilings, with none for the rows already picked."""
        bounds = self.ceilings(rows).copy()
        bounds[rows.find(picks.numbers)] = -np.inf
        return bounds

    def bar_of_best(self, state: State, rows: Rows, at: Ints, count: int) -> Bar:
        """Return the bar that just the `count` best of these rows clear, if so many gain."""
        return self._bar_within(state, rows, at, count, *self.bracket(state, rows, at))

    def bars_along(self, picks: Rows, prefixes: Sequence[int], rows: Rows, count: int) -> list[Bar]:
        """Return `bar_of_best` of all the rows, after each of a few prefixes."""
        states = self.states_along(picks, prefixes)
        return [self.bar_of_best(state, rows, rows.everywhere, count) for state in states]

    def _bar_within(
        self, state: State, rows: Rows, at: Ints, count: int, low: Floats, high: Floats
    ) -> Bar:
        if count > len(at):
            return ANY_GAIN
        above = low > kth_largest(high, count)
        close = ~above & (high >= kth_largest(low, count))
        gains, unsure = high[close], (low < high)[close]
        gains[unsure] = self.gains(state, rows, at[close][unsure])
        place = np.argsort(-gains, kind="stable")[count - 1 - np.count_nonzero(above)]
        if gains[place] <= 0:
            return ANY_GAIN
        return Bar(float(gains[place]), int(rows.numbers[at[close][place]]))


def with_scores(gains: Floats, rows: Rows, at: Ints) -> Floats:
    return gains if rows.scores is None else gains + rows.scores[at]
