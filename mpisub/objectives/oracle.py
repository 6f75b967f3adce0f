"""What a solver may ask of an objective.

`gains` is the reference: it must give the same bits for a row whatever else is in the batch, so
that no answer depends on how rows are spread over ranks. All else is a way to need it less.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows, concatenate

State = Any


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


class Oracle(ABC):
    """A monotone submodular f, measured from the initial rows. Row scores are part of f."""

    #: No set is worth more.
    supremum = np.inf
    #: How many clients f drew, if it only estimates the user's objective from them.
    sampled_clients: int | None = None
    #: Whether a gain costs little more than reading the row.
    is_cheap = False
    #: How many marginal gains this rank has worked out.
    calls = 0
    #: How many rows are worth evaluating together, and how many states fit in memory.
    chunk_rows = 4096
    states_at_once = 32

    def __init__(self, empty: State) -> None:
        self.initial_state = empty
        #: What it takes to build this oracle again, for the result.
        self.settings: dict[str, Any] = {}
        self._singleton_bounds: WeakKeyDictionary[Rows, Floats] = WeakKeyDictionary()

    @property
    def is_estimate(self) -> bool:
        """If so, nothing is proven."""
        return self.sampled_clients is not None

    @abstractmethod
    def gains(self, state: State, rows: Rows, at: Ints) -> Floats:
        """Return the marginal gains of the rows at these positions, and count them in `calls`."""

    @abstractmethod
    def add(self, state: State, rows: Rows, at: Ints) -> None:
        """Add rows to a state, in place and in order."""

    def gain_bounds(self, state: State, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        """Return bounds below and above `gains`, if they come cheaper."""
        gains = self.gains(state, rows, at)
        return gains, gains

    def prefetch(self, rows: Rows, at: Ints) -> None:  # noqa: B027
        """Prepare for many questions about these rows."""

    def start_from(self, initial: Rows) -> None:
        self.initial_state = self.state_of(initial)
        self._singleton_bounds.clear()

    def copy(self, state: State) -> State:
        return copy.deepcopy(state)

    def state_of(self, picks: Rows) -> State:
        state = self.copy(self.initial_state)
        self.add(state, picks, picks.positions)
        return state

    def states_along(self, picks: Rows, prefixes: Iterable[int]) -> Iterator[State]:
        """Yield the state after each of some ascending prefixes. It is one state, that moves on."""
        state, added = self.copy(self.initial_state), 0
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

    def singleton_bounds(self, rows: Rows) -> Floats:
        """Return a bound on every gain that each row can ever have. Do not write to it."""
        if rows not in self._singleton_bounds:
            self._singleton_bounds[rows] = self._find_singleton_bounds(rows)
        return self._singleton_bounds[rows]

    def _find_singleton_bounds(self, rows: Rows) -> Floats:
        return self.gain_bounds(self.initial_state, rows, rows.positions)[1]


def with_scores(gains: Floats, rows: Rows, at: Ints) -> Floats:
    return gains if rows.scores is None else gains + rows.scores[at]
