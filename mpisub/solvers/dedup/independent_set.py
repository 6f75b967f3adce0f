"""The first maximal independent set of a graph whose edges lead to earlier rows, in supersteps.

A row is kept once all its earlier neighbours are dropped. Each rank takes a run of the order and
decides its rows in turn, so even a chain of duplicates takes no more supersteps than ranks.
"""

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.cluster.route import Directory, Route
from mpisub.core.arrays import Array, Ints, Mask, offsets
from mpisub.graph.graph import Graph, distances_of, edges_to, neighbours_of
from mpisub.graph.kernels import NO_EDGE, ROW_BITS
from mpisub.graph.placement import bound_of
from mpisub.index.nearest import distances_to
from mpisub.metrics.geometry import Geometry
from mpisub.problem.problem import Work
from mpisub.solvers.dedup import kernels
from mpisub.solvers.dedup.kernels import DROPPED


class EarlierGraph:
    """Each pair in some rows' lists, as an edge from its later row. All ranks make each call."""

    def __init__(
        self, geometry: Geometry, data: Partition, at: Ints, lists: Graph, length: int, work: Work
    ) -> None:
        """The rows of `data` are numbered in their order. `lists` are for those `at`."""
        self._geometry, self._data, self._work = geometry, data, work
        comm, places = data.comm, data.rows.numbers
        self._run = run = -(-bound_of(comm, places) // comm.size)
        self._rows = self._directory(places)
        #: The last edge of each row's list, if that is full.
        self._ends = np.full(len(places), NO_EDGE)
        self._ends[at] = lists.nth(length - 1)
        sources = at.repeat(lists.degrees)
        is_pair = lists.neighbours() != places[sources]
        self._sources, self._listed = sources[is_pair], lists.edges[is_pair]
        pairs = places[self._sources], neighbours_of(self._listed)
        self._route = Route(comm, np.maximum(*pairs) // run)
        later, edges = self._route.there(
            np.maximum(*pairs), self._listed & ~ROW_BITS | np.minimum(*pairs)
        )
        self._order, first = np.lexsort((edges, later)), comm.rank * run
        self._indptr, edges = offsets(np.bincount(later - first, minlength=run)), edges[self._order]
        # A neighbour's slot is in this rank's run, or else that of a ghost after it.
        slots = neighbours_of(edges) - first
        self._ghost_places, ghosts = np.unique(slots[slots < 0] + first, return_inverse=True)
        slots[slots < 0] = run + ghosts
        self._edges, self._ghosts = edges & ~ROW_BITS | slots, self._directory(self._ghost_places)

    def _directory(self, places: Ints) -> Directory:
        size, (owners, slots) = self._data.comm.size, np.divmod(places, self._run)
        return Directory(self._data.comm, slots * size + owners, self._run * size)

    def nearest_distances(self) -> Array:
        return distances_of(self._edges[self._indptr[:-1][np.diff(self._indptr) > 0]])

    def settled(self, states: Array, radius: float) -> tuple[Array, Ints]:
        """Decide the open rows. Return all the states, and the twin of each that this dropped."""
        comm, run = self._data.comm, self._run
        cut = edges_to(np.array(ROW_BITS), np.array(radius))
        is_full, is_within = self._rows.put(self._ends <= cut, False), self._within(radius, cut)
        mine = np.append(self._rows.put(states, DROPPED), np.zeros(len(self._ghost_places), "u1"))
        twins, n_waiting = np.full(run, -1), 1
        while comm.any(n_waiting):
            mine[run:] = self._ghosts.get(mine[:run])
            n_waiting = kernels.settle(self._indptr, self._edges, is_within, is_full, mine, twins)
            self._work.supersteps += 1
        places = np.append(comm.rank * run + np.arange(run), self._ghost_places)
        twins = np.where((mine[:run] == DROPPED) & (twins >= 0), places[twins], -1)
        return self._rows.get(mine[:run]), self._rows.get(twins)

    def _within(self, radius: float, cut: Ints) -> Mask:
        """An edge keeps 20 bits of its distance, so those too close to call are measured again."""
        listed, data = self._listed, self._data
        close = np.flatnonzero(listed | ROW_BITS == cut) if radius else np.empty(0, np.int64)
        if not data.comm.any(len(close)):
            return self._edges <= cut
        is_within, pairs = listed <= cut, (self._sources[close], neighbours_of(listed[close]))
        is_within[close] = distances_to(self._geometry, data, data.rows, *pairs) <= radius
        return self._route.there(is_within)[0][self._order]
