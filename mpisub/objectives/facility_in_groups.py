"""Facility location in which a pick serves only its own group.

The metric's `gamma` and constant come from all the rows. Large groups each get a `Facility`. Small
ones have so few pairs that a table holds them all, and thousands of groups cost no more than one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints, offsets, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import Geometry
from mpisub.objectives.clients import choose_clients
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.definition import Context
from mpisub.objectives.facility import Facility
from mpisub.objectives.location import Location
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.within_groups import WithinGroups, group_sizes, split, whole_groups

#: A table is made where the average row's group is no larger.
_SMALL_GROUP = 128
_PAIRS_AT_ONCE = 1 << 18
_CACHE_BYTES = 512 << 20


def facility_in_groups(
    context: Context, picks: Ints, metric: str, gamma: float | None, clients: int | str | None
) -> tuple[Oracle, Location]:
    """`picks` has the most that each group is likely to get."""
    data = context.data
    geometry = Geometry.of(data, metric, context.weights, gamma, context.seed)
    spread = geometry.spread(data) if geometry.metric.is_euclidean else (np.zeros(1), 1.0)
    sizes = group_sizes(data)
    is_sampled = isinstance(clients, int) and clients < sizes.max()
    f: Oracle
    if np.square(sizes * 1.0).sum() <= _SMALL_GROUP * data.n and spread[1] and not is_sampled:
        f, most = SmallGroups(geometry, data, spread[1]), int(sizes.max())
    else:
        f = LargeGroups(context, geometry, spread, picks, clients)
        most = max(part.settings["clients"] for part in f.parts.values())
    f.settings = {"metric": metric, "clients": most} | geometry.settings()
    return f, Location.with_spread(geometry, spread[1], len(sizes))


class LargeGroups(WithinGroups):
    def __init__(
        self, context: Context, geometry: Geometry, spread: tuple[Floats, float], picks: Ints,
        clients: int | str | None,
    ) -> None:  # fmt: skip
        data = split(context.data)
        self._cache_bytes = min(_CACHE_BYTES, context.data.comm.memory_share())
        drawn = {
            group: choose_clients(own, int(picks[group]), context.seed, clients)
            for group, own in data.items()
        }
        self._makers: dict[int, Callable[[int], Facility]] = {
            group: partial(Facility, geometry, rows, *spread) for group, (rows, _) in drawn.items()
        }
        lines = self._cache_bytes // (4 * sum(len(rows) for rows, _ in drawn.values()))
        parts = {group: make(min(lines, data[group].n)) for group, make in self._makers.items()}
        for group, (rows, is_sample) in drawn.items():
            parts[group].sampled_clients = len(rows) if is_sample else None
        super().__init__(parts, data)
        self._initial = context.data.rows.take([])

    def start_from(self, initial: Rows) -> None:
        super().start_from(initial)
        self._initial = initial

    def alone(self, group: int) -> Oracle:
        """The groups take turns, so each may have the whole cache."""
        lines = self._cache_bytes // (4 * self.parts[group].settings["clients"])
        part = self._makers[group](min(lines, self.data[group].n))
        if len(initial := self._initial.take(np.flatnonzero(self._initial.groups == group))):
            part.start_from(initial)
        return part


class SmallGroups(Oracle):
    """`columns` is f on a table: a line for each row, with its similarities to its group's rows."""

    is_cheap = True

    def __init__(self, geometry: Geometry, data: Partition, farthest: float) -> None:
        width = int(data.comm.allreduce_max(np.array([data.rows.numbers.max(initial=0)]))[0]) + 1
        mine = whole_groups(data, data.rows.positions, np.square(group_sizes(data)))
        self._table = data.comm.allgather_rows(
            _similarities(replace(geometry, as_bits=False), mine, width)
        )
        self._weights, given = np.zeros(width), self._table.weights
        self._weights[self._table.numbers] = 1.0 if given is None else given
        self._worst = -4 * farthest if geometry.metric.is_unbounded else 0.0
        self.columns = Columnwise("maximum", np.full(width, self._worst), self._weights)
        self._lines: WeakKeyDictionary[Rows, Rows] = WeakKeyDictionary()
        super().__init__(self.columns.initial_state)
        self._measure_room()

    def _measure_room(self) -> None:
        room = self.columns.state_of(self._table) - self.initial_state
        self.supremum = float(np.sum(self._weights * room))

    @property
    def calls(self) -> int:  # type: ignore[override]
        return self.columns.calls

    def lines(self, rows: Rows) -> Rows:
        """Return these rows as `columns` takes them."""
        if rows not in self._lines:
            found = self._table.take(self._table.find(rows.numbers))
            sides: Any = rows.sides()
            self._lines[rows] = replace(found, **sides)
        return self._lines[rows]

    def start_from(self, initial: Rows) -> None:
        self.columns.start_from(self.lines(initial))
        self.initial_state = self.columns.initial_state
        self._measure_room()

    def copy(self, state: Floats) -> Floats:
        return state.copy()

    def gains(self, state: Floats, rows: Rows, at: Ints) -> Floats:
        return self.columns.gains(state, self.lines(rows), at)

    def add(self, state: Floats, rows: Rows, at: Ints) -> None:
        self.columns.add(state, self.lines(rows), at)


def _similarities(geometry: Geometry, rows: Rows, width: int) -> Rows:
    """Compare each row with all of its group. A column is a row's number."""
    assert rows.groups is not None
    members, sizes = np.argsort(rows.groups, kind="stable"), np.bincount(rows.groups)
    groups, points = rows.groups[members], geometry.points(rows)
    lengths, firsts = sizes[groups], offsets(sizes)[groups]
    starts = offsets(lengths)
    columns, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    with progress("comparing", len(rows)) as advance:
        for span in spans(len(rows), _PAIRS_AT_ONCE // int(sizes.max(initial=1)) + 1):
            pairs = np.arange(starts[span.start], starts[span.stop])
            others = members[pairs + np.repeat(firsts[span] - starts[span], lengths[span])]
            ones = np.repeat(members[span], lengths[span])
            columns[pairs] = rows.numbers[others]
            values[pairs] = geometry.listed(points, ones, points, others)
            advance(span.stop - span.start)
    weights = None if rows.weights is None else rows.weights[members]
    return Rows(rows.numbers[members], width, starts, columns, values, weights=weights)
