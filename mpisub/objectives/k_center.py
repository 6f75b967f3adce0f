"""k-center: the largest distance from a row to its nearest pick, which is the radius.

Its value is C − radius, where C exceeds every distance. That is monotone but not submodular, so
it has no oracle. A row's *gap* is minus its similarity to its nearest pick: farther is more.
"""

from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows
from mpisub.index.index import groups_of
from mpisub.index.running_nearest import RunningNearest
from mpisub.metrics.geometry import Geometry
from mpisub.objectives.definition import Context
from mpisub.objectives.location import Location


def k_center(context: Context, metric: str, n_groups: int = 1) -> Location:
    """For `euclidean`, C is twice the largest distance from the first row. `worst` is C."""
    data = context.data
    geometry = Geometry.of(data, metric, context.weights, None, context.seed, context.against)
    if not geometry.metric.is_euclidean:
        return Location(geometry, 2.0, n_groups)
    first, farthest = geometry.points(first_row(data)), 0.0
    for block in data.rows.blocks():
        found = geometry.similarities(first, geometry.points(block), block.positions)
        farthest = max(farthest, -found.min())
    return Location(geometry, 2 * data.comm.allreduce_max(np.array([farthest]))[0] ** 0.5, n_groups)


def first_row(data: Partition, is_eligible: Any = slice(None)) -> Rows:
    """Give every rank the eligible row of the lowest number, if there is one."""
    numbers = data.rows.numbers[is_eligible]
    lowest = data.comm.allreduce_min(np.array([numbers.min(initial=np.iinfo(np.int64).max)]))
    return data.comm.allgather_rows(data.rows.take(data.rows.find(lowest)))


def radii(location: Location, gaps: Any) -> Any:
    """Turn gaps into distances, not squared. Where there is no pick yet, the distance is C."""
    found = np.sqrt(np.abs(gaps)) if location.geometry.metric.is_euclidean else 1 + gaps
    return np.where(np.isinf(gaps), location.worst, found)


def in_group(location: Location, rows: Rows, group: int) -> Ints:
    return np.flatnonzero(groups_of(rows, rows.positions, location.n_groups) == group)


class CentreDistances:
    """How far one group's rows are from its picks. All ranks make each call."""

    def __init__(self, location: Location, data: Partition, initial: Rows, group: int) -> None:
        #: The positions of the group's rows among this rank's.
        self.at = in_group(location, data.rows, group)
        rows, self.geometry = data.rows.view_or_take(self.at), location.geometry
        self.data = Partition(
            data.comm, rows, int(data.comm.allreduce_sum(np.array([len(rows)]))[0])
        )
        self.initial = initial.take(in_group(location, initial, group))
        self.nearest = RunningNearest(self.geometry, rows)
        self.is_client = np.ones(len(rows), bool) if rows.weights is None else rows.weights > 0
        self.is_zero = self._are_zero(rows)
        #: The gap between a row and itself.
        self.no_gap = 0.0 - self.geometry.offset
        #: The picks' numbers, and the widest gap just before each.
        self.numbers, self.before = np.empty(0, np.int64), np.empty(0)
        self.nearest.update(self.initial)
        self._serve_zeros(self.initial)

    def by_row(self) -> Floats:
        return np.where(self.is_client, -self.nearest.best, self.no_gap)

    def widest(self) -> float:
        mine = self.by_row().max(initial=self.no_gap)
        return float(self.data.comm.allreduce_max(np.array([mine]))[0])

    def extend(self, picks: Rows, before: Floats | None = None) -> None:
        """Add picks. A traversal already knows the widest gap before each."""
        if before is None:
            before = self._add_in_turn(picks)
        else:
            self.nearest.update(picks)
            self._serve_zeros(picks)
        self.numbers = np.append(self.numbers, picks.numbers)
        self.before = np.append(self.before, before)

    def _add_in_turn(self, picks: Rows) -> Floats:
        closed, first = np.full(len(picks) + 1, self.no_gap), self.nearest.n_points
        for at, steps, was, _ in self.nearest.improvements(picks):
            counts = self.is_client[at]
            np.maximum.at(closed, steps[counts] - first, -was[counts])
        np.maximum.at(closed, *self._serve_zeros(picks))
        closed[-1] = self.by_row().max(initial=self.no_gap)
        # A gap that a pick closes was open at all the picks before it.
        return np.maximum.accumulate(self.data.comm.allreduce_max(closed)[::-1])[:0:-1]

    def _serve_zeros(self, picks: Rows) -> tuple[Ints, Floats]:
        """Let the first zero pick serve the zero rows. Return its place, and the gap of each.

        By angle or by Tanimoto's ratio they are like nothing, but they are copies of one row.
        """
        nearest, places = self.nearest, np.flatnonzero(self._are_zero(picks))[:1]
        at = np.flatnonzero(self.is_zero & (-nearest.best > self.no_gap)) if len(places) else places
        gaps = np.where(self.is_client[at], -nearest.best[at], self.no_gap)
        nearest.best[at], nearest.owners[at] = -self.no_gap, nearest.n_points - len(picks) + places
        return places.repeat(len(at)), gaps

    def _are_zero(self, rows: Rows) -> Mask:
        if self.geometry.metric.is_euclidean or not len(rows):
            return np.zeros(len(rows), bool)
        return np.concatenate([self.geometry.points(x).squared_norms == 0 for x in rows.blocks()])
