"""f summed over groups, each taken alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums
from mpisub.objectives.oracle import Oracle, Solution, State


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


def group_sizes(data: Partition) -> Ints:
    groups = data.rows.groups
    assert groups is not None
    [last] = data.comm.allreduce_max(np.array([groups.max(initial=0)]))
    return data.comm.allreduce_sum(np.bincount(groups, minlength=last + 1))


def split(data: Partition) -> dict[int, Partition]:
    """Return each group that has rows as an input of its own. No row moves."""
    rows, mine = data.rows, dict(by_group(data.rows, data.rows.positions))
    return {
        group: Partition(data.comm, rows.take(mine.get(group, [])), size)
        for group, size in enumerate(group_sizes(data).tolist())
        if size
    }


def whole_groups(data: Partition, at: Ints, loads: Ints) -> Rows:
    """Send the rows at these positions so that each rank has whole groups, of even `loads`."""
    rows, size = data.rows, data.comm.size
    assert rows.groups is not None
    if size == 1 and len(at) == len(rows):
        return rows
    turns = np.argsort(np.argsort(-loads, kind="stable")) % (2 * size)
    owners = np.minimum(turns, 2 * size - 1 - turns)  # there and back
    return data.comm.alltoall_rows(rows, at, owners[rows.groups[at]]).ascending()


class WithinGroups(Oracle):
    """For the objectives that cannot simply be given each group's columns apart."""

    def __init__(self, parts: Mapping[int, Oracle], data: Mapping[int, Partition]) -> None:
        """Take each group's f, and the data that it is of."""
        self.parts, self.data, each = parts, data, parts.values()
        super().__init__(_States({group: part.origin for group, part in self.parts.items()}))
        self.supremum = sum(part.supremum for part in each)
        self.is_estimate = any(part.is_estimate for part in each)
        self.chunk_rows = min(part.chunk_rows for part in each)

    def copy(self, state: _States) -> _States:
        state.owned.clear()
        return _States(dict(state.each))

    def start_from(self, initial: Rows) -> None:
        for group, at in by_group(initial, initial.positions):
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

    def alone(self, group: int) -> Oracle:
        """Return one group's f, for a whole search in that group."""
        return self.parts[group]

    def weight_of(self, group: int) -> float:
        """Return the number of a group's rows, or their weight. All ranks ask together."""
        data = self.data[group]
        if (weights := data.rows.weights) is None:
            return data.n
        sums = ExactSums(data.comm.allreduce_max(np.array([weights.max(initial=0)])))
        sums.add_to(0, weights)
        return float(sums.totals(data.comm)[0])

    def serving(self, picks: Rows, rows: Rows) -> Ints | None:
        numbers, picked = np.full(len(rows), -1), dict(by_group(picks, picks.positions))
        held = dict(by_group(rows, rows.positions))
        for group, part in self.parts.items():
            at = held.get(group, np.empty(0, np.int64))
            if (found := part.serving(picks.take(picked.get(group, [])), rows.take(at))) is None:
                return None
            numbers[at] = found
        return numbers

    def report(self, solution: Solution, data: Partition) -> tuple[Floats, dict[str, Any]]:
        gains, picks, facts = solution.gains.copy(), solution.rows, {}
        picked, counts = dict(by_group(picks, picks.positions)), np.zeros(len(picks), object)
        for group, part in self.parts.items():
            at = picked.get(group, np.empty(0, np.int64))
            own = Solution(picks.take(at), solution.gains[at])
            gains[at], facts[group] = part.report(own, self.data[group])
            counts[at] = facts[group].get("counts", 0)
        found = self._combined(facts, picks)
        if any("counts" in own for own in facts.values()):
            found["counts"] = counts.tolist()
        if self.is_estimate:
            sampled = (own.get("sampled_clients") or self.data[g].n for g, own in facts.items())
            found["sampled_clients"] = sum(sampled)
        return gains, found

    def _combined(self, facts: dict[int, dict[str, Any]], picks: Rows) -> dict[str, Any]:
        """Return more fields for the result, given each group's."""
        return {}
