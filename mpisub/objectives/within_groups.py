"""f summed over groups, each taken alone."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, State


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
        super().__init__(_States({group: part.initial_state for group, part in self.parts.items()}))
        self.supremum = sum(part.supremum for part in each)
        if any(part.is_estimate for part in each):
            self.sampled_clients = sum(parts[g].sampled_clients or data[g].n for g in parts)
        self.chunk_rows = min(part.chunk_rows for part in each)

    def copy(self, state: _States) -> _States:
        state.owned.clear()
        return _States(dict(state.each))

    def start_from(self, initial: Rows) -> None:
        for group, at in by_group(initial, initial.positions):
            self.parts[group].start_from(initial.take(at))
            self.initial_state.each[group] = self.parts[group].initial_state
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
            with self.counting(self.parts[group]) as part:
                gains[places] = part.gains(state.each[group], rows, at[places])
        return gains

    def gain_bounds(self, state: _States, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        both = np.empty((2, len(at)))
        for group, places in by_group(rows, at):
            with self.counting(self.parts[group]) as part:
                both[:, places] = part.gain_bounds(state.each[group], rows, at[places])
        return both[0], both[1]

    @contextmanager
    def counting(self, part: Oracle) -> Iterator[Oracle]:
        """Count the gains that are asked of one group's f as this one's."""
        before = part.calls
        yield part
        self.calls += part.calls - before

    def alone(self, group: int) -> Oracle:
        """Return one group's f, for a whole search in that group."""
        return self.parts[group]
