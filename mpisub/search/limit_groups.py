"""f summed over groups, each taken alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Data, Oracle, Solution, State


@dataclass
class _States:
    """A state for each group. Copies share them until one is added to."""

    each: dict[int, State]
    owned: set[int] = field(default_factory=set)


def by_group(rows: Rows, at: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each group among these positions, with its places in `at`, in order."""
    assert rows.groups is not None
    groups = rows.groups[at]
    order = np.argsort(groups, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(at) else ():
        yield int(groups[places[0]]), places


class WithinGroups(Oracle):
    """For the objectives that cannot simply be given each group's columns apart."""

    def __init__(self, parts: Sequence[Oracle | None], data: Sequence[Data]) -> None:
        """Take each group's f, or None for a group with no rows, and the data that it is of."""
        self.parts = {group: part for group, part in enumerate(parts) if part is not None}
        self._data, each = data, self.parts.values()
        super().__init__(_States({group: part.origin for group, part in self.parts.items()}))
        self.supremum = sum(part.supremum for part in each)
        self.is_estimate = any(part.is_estimate for part in each)
        self.chunk_rows = min(part.chunk_rows for part in each)

    def copy(self, state: _States) -> _States:
        state.owned.clear()
        return _States(dict(state.each))

    def start_from(self, initial: Rows) -> None:
        for group, at in by_group(initial, initial.everywhere):
            self.parts[group].start_from(initial.take(at))
            self.origin.each[group] = self.parts[group].origin
        self.supremum = sum(part.supremum for part in self.parts.values())

    def add(self, state: _States, rows: Rows, at: Ints) -> None:
        for group, places in by_group(rows, at):
            if group not in state.owned:
                state.each[group] = self.parts[group].copy(state.each[group])
                state.owned.add(group)
            self.parts[group].add(state.each[group], rows, at[places])

    def gains(self, state: _States, rows: Rows, at: Ints) -> Floats:
        gains = np.empty(len(at))
        for group, places in by_group(rows, at):
            gains[places] = self.parts[group].gains(state.each[group], rows, at[places])
        return gains

    def bracket(self, state: _States, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        both = np.empty((2, len(at)))
        for group, places in by_group(rows, at):
            both[:, places] = self.parts[group].bracket(state.each[group], rows, at[places])
        return both[0], both[1]

    def report(self, solution: Solution, data: Data) -> tuple[Floats, dict[str, Any]]:
        gains, picks = solution.gains.copy(), solution.rows
        for group, at in by_group(picks, picks.everywhere):
            own = Solution(picks.take(at), solution.gains[at])
            gains[at] = self.parts[group].report(own, self._data[group])[0]
        return gains, {}
