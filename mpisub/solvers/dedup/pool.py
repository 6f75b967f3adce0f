"""The rows in their order, and the verdict on each at any radius.

Each row lists a few of its nearest rows, and that settles most. Where a neighbourhood is too dense
for its lists, rows are blocked. Those go on in batches that grow: a batch meets the rows kept
since, which drops nearly all, and the rest list their nearest earlier rows. So the edges stay few.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.route import Directory
from mpisub.core.arrays import Array, Ints, Mask
from mpisub.core.notes import warn
from mpisub.graph.graph import Graph
from mpisub.graph.placement import bound_of
from mpisub.index.ivf import Cells, IVFIndex
from mpisub.index.nearest import nearest_rows
from mpisub.problem.checkpoint import Arrays, Checkpoint
from mpisub.problem.location import LocationProblem, in_saved_steps
from mpisub.solvers.dedup.copies import first_copies
from mpisub.solvers.dedup.independent_set import EarlierGraph
from mpisub.solvers.dedup.kernels import BLOCKED, DROPPED, KEPT, OPEN

_LENGTH, _GROWTH, _MOST_LENGTH, _FIRST_BATCH = 16, 8, 4096, 1024
#: Longer lists are for fewer rows at a time: they have as many entries as the first, or so many.
_LEAST_ENTRIES = 1 << 22
#: At first either row of a pair may find the other. Later only the later one may, in more cells.
_CELLS_PROBED, _ROWS_OF_A_HUB = 12, 4


class Verdicts(NamedTuple):
    """For each of this rank's rows."""

    states: Array
    #: The place of the kept row that a row was dropped for, or a number of --against, or -1.
    twins: Ints

    def drop(self, at: Ints, twins: Ints) -> None:
        """Drop those of some rows that have a twin."""
        self.states[at[twins >= 0]], self.twins[at[twins >= 0]] = DROPPED, twins[twins >= 0]


class DedupPool:
    """All ranks make each call."""

    def __init__(
        self, problem: LocationProblem, reach: float, is_exhaustive: bool, only_against: bool
    ) -> None:
        """Find the pairs that serve any radius up to `reach`."""
        self.problem, self._is_exhaustive, comm = problem, is_exhaustive, problem.comm
        self._geometry, self._n_groups = problem.location.geometry, problem.location.n_groups
        rows = problem.partition.rows
        self.places = rows.numbers
        if rows.scores is not None or len(problem.initial):
            merits = np.zeros(len(rows)) if rows.scores is None else rows.scores
            self.places = scan.places(comm, problem.available, -merits, rows.numbers)
        groups = rows.groups if self._n_groups > 1 else None
        ranked = replace(rows.without_sides(), numbers=self.places, groups=groups)
        #: The rows, numbered by their places in the order. The initial ones come first.
        self.data, self._n = replace(problem.partition, rows=ranked), bound_of(comm, self.places)
        #: The rows that may have a duplicate, and the first copy of each row that is a later one.
        self._is_compared, self._firsts = ~self._zeros(), np.full(len(rows), -1)
        self.graph, self._to_against = None, np.full(len(rows), np.inf)
        if not only_against:
            with comm.stage("copies"):
                at = np.flatnonzero(self._is_compared)
                self._firsts[at] = first_copies(self._geometry, self.data, at, self._n_groups)
                self._firsts[~problem.available] = -1
        at = np.flatnonzero(self._is_compared & (self._firsts < 0))
        if problem.against is not None:
            with comm.stage("against"):
                found = problem.checkpoint.by_row("against", rows, lambda: self._against(at, reach))
                self._nearest_against = np.full(len(rows), -1)
                self._nearest_against[at], self._to_against[at] = found["twins"], found["distances"]
        if not only_against:
            with comm.stage("lists"):
                self.graph = self._graph_of(at, reach, _LENGTH, is_first=True)

    def _zeros(self) -> Mask:
        """By angle or by Tanimoto's ratio, a row of zeros is like no other."""
        rows, is_zero = self.problem.partition.rows, np.zeros(len(self.places), bool)
        if not self._geometry.metric.is_euclidean and len(rows):
            blocks = map(self._geometry.points, rows.blocks())
            is_zero = np.concatenate([points.squared_norms == 0 for points in blocks])
        if count := self.problem.count(np.flatnonzero(is_zero)):
            warn(f"rows of zeros are like no other by this metric, so all {count:,} are kept")
        return is_zero

    def _against(self, at: Ints, reach: float) -> Arrays:
        against = self.problem.against
        assert against is not None
        twins, distances = nearest_rows(
            self._geometry, against, against.rows.positions, self.data.rows, at, reach,
            self.problem.seed, self._is_exhaustive,
        )  # fmt: skip
        return {"at": at, "twins": twins, "distances": distances}

    def _graph_of(self, at: Ints, radius: float, length: int, is_first: bool) -> EarlierGraph:
        problem, rows = self.problem, self.data.rows
        problem = problem if is_first else replace(problem, checkpoint=Checkpoint(problem.comm))
        among = self._geometry, problem.comm, rows, at, problem.seed, self._n_groups
        n_probes = None if self._is_exhaustive else _CELLS_PROBED * (1 if is_first else 2)

        @cache
        def index() -> IVFIndex:
            return IVFIndex(*among, n_probes, Cells.of(*among, n_probes or 1), not is_first)

        def search(places: Ints) -> Graph:
            radii = np.full(len(places), radius)
            return index().range_search(rows, at[places], radii, length, is_exact=True)

        lists = Graph.from_lists(at, np.empty((len(at), 0), np.int64))
        if problem.count(at) > 1:
            lists = in_saved_steps(
                problem, "duplicates", problem.partition.rows, at, length, search
            )
        index.cache_clear()
        return EarlierGraph(self._geometry, self.data, at, lists, length, problem.work)

    def turns(self, radius: float) -> Iterator[Verdicts]:
        """Yield ever more verdicts, until no row is open. Later copies get no twin yet."""
        states = np.where(self.problem.available, OPEN, KEPT).astype(np.uint8)
        states[self._firsts >= 0] = DROPPED
        found = Verdicts(states, np.full(len(states), -1))
        if self.problem.against is not None:
            at = np.flatnonzero((states == OPEN) & (self._to_against <= radius))
            found.drop(at, self._nearest_against[at])
        if self.graph is None:
            states[states == OPEN] = KEPT
        else:
            self._settle(self.graph, found, states == OPEN, radius)
        yield found
        # The first lists had every pair with a row that they kept. The other kept rows are unmet.
        is_unmet, size, length = ~self.problem.available, _FIRST_BATCH, _LENGTH
        n_open = n_listed = 0
        while self.problem.count(batch := self._first(np.flatnonzero(states == OPEN), size)):
            self.drop_twins_of(is_unmet, found, batch, radius)
            before, n_open = n_open, self.problem.count(np.flatnonzero(states == OPEN))
            is_slow = n_listed and 2 * (before - n_open) < n_listed
            length = min(length * _GROWTH, _MOST_LENGTH) if is_slow else length
            most = max(_LENGTH * self.data.n, _LEAST_ENTRIES) // length
            batch, size = self._first(batch[states[batch] == OPEN], most), min(size * _GROWTH, most)
            n_listed, is_listed = self.problem.count(batch), np.zeros(len(states), bool)
            is_listed[batch] = True
            if n_listed:
                self._settle(self._graph_of(batch, radius, length, False), found, is_listed, radius)
            is_unmet |= is_listed & (states == KEPT)
            yield found

    def _first(self, at: Ints, count: int) -> Ints:
        return at[-self.places[at] >= self.problem.comm.kth_largest(-self.places[at], count)]

    def _settle(self, graph: EarlierGraph, found: Verdicts, is_listed: Mask, radius: float) -> None:
        states, twins = graph.settled(found.states, radius)
        found.states[is_listed] = np.where(states == BLOCKED, OPEN, states)[is_listed]
        found.twins[is_listed] = twins[is_listed]
        if not self._is_exhaustive and graph is not self.graph:
            self._reopen_false_hubs(found, np.flatnonzero(is_listed & (twins >= 0)), radius)

    def _reopen_false_hubs(self, found: Verdicts, dropped: Ints, radius: float) -> None:
        """A crowd of near-copies fills more cells than a row visits, and so has several firsts.

        So the rows that many were dropped for meet each other, and the later ones are tried again.
        """
        comm, rows = self.problem.comm, self.data.rows
        own = Directory(comm, self.places, self._n)
        distinct, slots, counts = np.unique(found.twins[dropped], False, True, True)
        twins = Directory(comm, distinct, self._n)
        counts = own.get(twins.reduce(np.add, counts, np.zeros(own.n_owned, np.int64)))
        hubs, is_false = np.flatnonzero(counts >= _ROWS_OF_A_HUB), np.zeros(len(rows), bool)
        is_false[hubs] = self._twins_among(hubs, hubs, radius) >= 0
        is_false &= self.problem.available
        is_false[dropped] = twins.get(own.put(is_false, False))[slots]
        found.states[is_false], found.twins[is_false] = OPEN, -1

    def drop_twins_of(self, is_kept: Mask, found: Verdicts, at: Ints, radius: float) -> None:
        """Drop each of the rows `at` that has an earlier duplicate among some kept rows."""
        found.drop(at, self._twins_among(np.flatnonzero(is_kept & self._is_compared), at, radius))

    def _twins_among(self, among: Ints, at: Ints, radius: float) -> Ints:
        return nearest_rows(
            self._geometry, self.data, among, self.data.rows, at, radius, self.problem.seed,
            self._is_exhaustive, self._n_groups, only_earlier=True,
        )[0]  # fmt: skip

    def stand_ins(self, found: Verdicts) -> Ints:
        """Return the row that stands for each: itself, its twin, or that of its first copy."""
        comm, numbers = self.problem.comm, self.problem.partition.rows.numbers
        by_place = Directory(comm, self.places, self._n)

        def looked_up(values: Ints, places: Ints) -> Ints:
            distinct, slots = np.unique(places, return_inverse=True)
            return Directory(comm, distinct, self._n).get(by_place.put(values, -1))[slots]

        stand_ins = np.where(found.states == KEPT, numbers, found.twins)
        at = np.flatnonzero((found.twins >= 0) & (found.twins < self._n))
        stand_ins[at] = looked_up(numbers, found.twins[at])
        at = np.flatnonzero(self._firsts >= 0)
        stand_ins[at] = looked_up(stand_ins, self._firsts[at])
        return stand_ins
