"""k-center: the largest distance from a row to its nearest pick, which is the radius.

Its value is C − radius, where C exceeds every distance. That is monotone but not submodular, so
no search asks it for gains.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import progress, warn
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums
from mpisub.objectives.definition import Context
from mpisub.objectives.geometry import Geometry
from mpisub.objectives.nearest import Nearest
from mpisub.objectives.oracle import Oracle, Solution, State


def first_row(data: Partition, is_eligible: Any = slice(None)) -> Rows:
    """Give every process the eligible row of the lowest number, if there is one."""
    numbers = data.rows.numbers[is_eligible]
    lowest = data.comm.allreduce_min(np.array([numbers.min(initial=np.iinfo(np.int64).max)]))
    return data.comm.allgather_rows(data.rows.take(data.rows.find(lowest)))


class Reach:
    """How far some rows are from the picks. A gap is minus a similarity, so farther is more."""

    def __init__(self, geometry: Geometry, data: Partition, initial: Rows) -> None:
        self.geometry, self.data, self.initial = geometry, data, initial
        self.nearest, weights = Nearest(geometry, data.rows), data.rows.weights
        self.is_client = np.ones(len(data.rows), bool) if weights is None else weights > 0
        #: The gap between a row and itself.
        self.no_gap = 0.0 if geometry.by_distance else -1.0
        #: The picks' numbers, and the widest gap just before each.
        self.numbers, self.before = np.empty(0, np.int64), np.empty(0)
        self.nearest.meet(initial)
        self._serve_themselves(initial)

    def gaps(self) -> Floats:
        return np.where(self.is_client, -self.nearest.best, self.no_gap)

    def widest(self) -> float:
        return float(
            self.data.comm.allreduce_max(np.array([self.gaps().max(initial=self.no_gap)]))[0]
        )

    def extend(self, picks: Rows, before: Floats | None = None) -> None:
        """Meet more picks. A traversal knows the widest gap before each."""
        if before is None:
            before = self._meet_in_turn(picks)
        else:
            self.nearest.meet(picks)
            self._serve_themselves(picks)
        self.numbers = np.append(self.numbers, picks.numbers)
        self.before = np.append(self.before, before)

    def _meet_in_turn(self, picks: Rows) -> Floats:
        closed, first = np.full(len(picks) + 1, self.no_gap), self.nearest.met
        with progress("valuing", len(self.data.rows) * len(picks)) as advance:
            for at, steps, was, _ in self.nearest.improvements(picks, advance):
                counts = self.is_client[at]
                np.maximum.at(closed, steps[counts] - first, -was[counts])
        np.maximum.at(closed, *self._serve_themselves(picks))
        closed[-1] = self.gaps().max(initial=self.no_gap)
        # A gap that a pick closes was open at all the picks before it.
        return np.maximum.accumulate(self.data.comm.allreduce_max(closed)[::-1])[:0:-1]

    def _serve_themselves(self, picks: Rows) -> tuple[Ints, Floats]:
        """A zero row is like no row, itself included. Return such picks' places, and their gaps."""
        nearest, numbers = self.nearest, self.data.rows.numbers
        places = np.flatnonzero(np.isin(picks.numbers, numbers[self.data.rows.find(picks.numbers)]))
        at = np.searchsorted(numbers, picks.numbers[places])
        is_unserved = -nearest.best[at] > self.no_gap
        places, at = places[is_unserved], at[is_unserved]
        gaps = np.where(self.is_client[at], -nearest.best[at], self.no_gap)
        nearest.best[at], nearest.owners[at] = -self.no_gap, nearest.met - len(picks) + places
        return places, gaps


class KCenter(Oracle):
    #: No picks within the limit have a lower radius, once a traversal has shown so.
    least_radius: float | None = None

    def __init__(self, geometry: Geometry, data: Partition) -> None:
        super().__init__(None)
        self.geometry, self._data, self._initial = geometry, data, data.rows.take([])
        self._n_groups: int | None = None
        self._reaches: dict[int, Reach] = {}
        self.centre = geometry.points(first_row(data))
        #: C: for `euclidean`, twice the largest distance from the first row.
        self.ceiling = 2 * self._farthest_from_centre() if geometry.by_distance else 2.0

    def _farthest_from_centre(self) -> float:
        least = 0.0
        for block in self._data.rows.blocks():
            points = self.geometry.points(block)
            found = self.geometry.similarities(self.centre, points, block.positions)
            least = min(least, found.min())
        return float(self._data.comm.allreduce_max(np.array([abs(least)]))[0]) ** 0.5

    def distances(self, gaps: Any) -> Any:
        """Where there is no pick yet, the distance counts as C."""
        found = np.sqrt(np.abs(gaps)) if self.geometry.by_distance else 1 + gaps
        return np.where(np.isinf(gaps), self.ceiling, found)

    def keep_groups_apart(self) -> None:
        groups = self._data.rows.groups
        assert groups is not None
        self._n_groups = (
            int(self._data.comm.allreduce_max(np.array([groups.max(initial=0)]))[0]) + 1
        )

    def start_from(self, initial: Rows) -> None:
        self._initial = initial

    def groups(self) -> range:
        """All rows are one group, unless the groups are kept apart."""
        return range(self._n_groups or 1)

    def places_in(self, group: int, rows: Rows) -> Ints:
        return rows.positions if self._n_groups is None else np.flatnonzero(rows.groups == group)

    def start(self, group: int) -> Reach:
        """Return a group with no picks yet. Picks that it is given need no valuing later."""
        data, initial = self._data, self._initial.take(self.places_in(group, self._initial))
        if self._n_groups is not None:
            rows = data.rows.take(self.places_in(group, data.rows))
            data = Partition(
                data.comm, rows, int(data.comm.allreduce_sum(np.array([len(rows)]))[0])
            )
        self._reaches[group] = Reach(self.geometry, data, initial)
        return self._reaches[group]

    def _reached(self, picks: Rows) -> Iterator[tuple[Ints, Reach]]:
        """Yield each group's places among the picks, and how near these come to its rows."""
        for group in self.groups():
            at, reach = self.places_in(group, picks), self._reaches.get(group)
            if reach is None or not np.array_equal(reach.numbers, picks.numbers[at]):
                (reach := self.start(group)).extend(picks.take(at))
            yield at, reach

    def gains(self, state: State, rows: Rows, at: Ints) -> Floats:
        raise NotImplementedError("k-center is not submodular")

    def add(self, state: State, rows: Rows, at: Ints) -> None:
        raise NotImplementedError("k-center is not submodular")

    def replay(self, picks: Rows) -> Solution:
        """The gains take every process, and so wait for `report`."""
        return Solution(picks, np.zeros(len(picks)))

    def report(self, solution: Solution, data: Partition) -> tuple[Floats, dict[str, Any]]:
        picks, weights, is_squared = solution.rows, data.rows.weights, self.geometry.by_distance
        gains, radii, weight, left_out = np.zeros(len(picks)), [], 0.0, 0
        counts = np.zeros(len(picks), np.int64 if weights is None else np.float64)
        heaviest = data.comm.allreduce_max(
            np.array([1.0 if weights is None else weights.max(initial=0)])
        )
        sums = ExactSums(2 * heaviest * (self.ceiling**2 or 1))
        for at, reach in self._reached(picks):
            widest = reach.widest()
            if not reach.nearest.met:
                left_out += widest == np.inf
                continue
            along = self.distances(np.append(reach.before, widest))
            gains[at] = along[:-1] - along[1:]
            counts[at], served = reach.nearest.counts(data.comm, len(reach.initial))
            radii.append(float(along[-1]))
            weight, own = weight + served, reach.data.rows.weights
            sums.add_to(0, (reach.gaps() - reach.no_gap) * (1.0 if own is None else own))
        if left_out and self._n_groups is not None:
            warn(f"groups that have no pick are left out of the radius: {left_out:,} of them")
        [total] = sums.totals(data.comm)
        mean = float(total / weight) if weight else None
        facts = {"radius": max(radii, default=None), "counts": counts.tolist()}
        facts["distance_lower_bound"] = self.least_radius if radii else None
        facts |= {"mean_distance": mean, "mean_squared_distance": mean if is_squared else None}
        return gains, facts

    def serving(self, picks: Rows, rows: Rows) -> Ints:
        numbers = np.full(len(self._data.rows), -1)
        for group, (_, reach) in enumerate(self._reached(picks)):
            numbers[self.places_in(group, self._data.rows)] = reach.nearest.owner_numbers()
        return numbers[self._data.rows.find(rows.numbers)]


def k_center(context: Context, metric: str) -> KCenter:
    data = context.data
    return KCenter(Geometry.of(data, metric, context.weights, None, context.seed), data)
