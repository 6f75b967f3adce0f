"""The first maximal independent set of a graph whose edges lead to earlier rows, in supersteps.

A row is kept once all its earlier neighbours are dropped. Each rank takes a run of the order and
decides its rows in turn, so even a chain of duplicates takes no more supersteps than ranks.
"""

from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.cluster.route import Directory
from mpisub.core.arrays import Array, Ints, Mask
from mpisub.graph.graph import Graph, distances_of, edges_to
from mpisub.graph.kernels import ROW_BITS
from mpisub.graph.placement import bound_of
from mpisub.index.nearest import distances_to
from mpisub.metrics.geometry import Geometry
from mpisub.problem.problem import Work
from mpisub.solvers.dedup import kernels
from mpisub.solvers.dedup.kernels import DROPPED, KEPT, OPEN


class EarlierGraph:
    """Some rows' nearest earlier rows, `length` at most. All ranks make each call."""

    def __init__(
        self, geometry: Geometry, data: Partition, at: Ints, lists: Graph, length: int, work: Work
    ) -> None:
        """The rows of `data` are numbered in their order. `lists` are for those `at`."""
        self._geometry, self._data, self._length, self._work = geometry, data, length, work
        comm, places = data.comm, data.rows.numbers
        self._run = -(-bound_of(comm, places) // comm.size)
        self._rows = self._directory(places)
        listed = np.flatnonzero(lists.degrees)
        self._at, self._lists = at[listed], replace(lists.take(listed), numbers=places[at[listed]])
        graph = self._to_owners(self._lists)
        # A neighbour's slot is in this rank's run, or else that of a ghost after it.
        slots = graph.neighbours() - comm.rank * self._run
        ghosts, slots[slots < 0] = np.unique(graph.neighbours()[slots < 0], return_inverse=True)
        slots[graph.neighbours() < comm.rank * self._run] += self._run
        self._graph = replace(graph, edges=graph.edges & ~ROW_BITS | slots)
        self._ghosts, self._ghost_places = self._directory(ghosts), ghosts

    def _directory(self, places: Ints) -> Directory:
        size, (owners, slots) = self._data.comm.size, np.divmod(places, self._run)
        return Directory(self._data.comm, slots * size + owners, self._run * size)

    def _to_owners(self, lists: Graph) -> Graph:
        arrived = lists.alltoall(self._data.comm, lists.numbers // self._run)
        return arrived.take(np.argsort(arrived.numbers))

    def nearest_distances(self) -> Array:
        return distances_of(self._lists.nth(0))

    def settled(self, states: Array, radius: float) -> tuple[Array, Ints]:
        """Decide the open rows. Return all the states, and the twin of each that this dropped."""
        comm, graph, run = self._data.comm, self._graph, self._run
        cut = edges_to(np.array(ROW_BITS), np.array(radius))
        is_full = (graph.degrees == self._length) & (graph.edges[graph.indptr[1:] - 1] <= cut)
        is_within, slots = self._within(radius, cut), graph.numbers - comm.rank * run
        mine = np.append(self._rows.put(states, DROPPED), np.zeros(len(self._ghost_places), "u1"))
        is_alone, twins = mine[:run] == OPEN, np.full(run, -1)
        is_alone[slots] = False
        mine[:run][is_alone] = KEPT
        n_waiting = 1
        while comm.any(n_waiting):
            mine[run:] = self._ghosts.get(mine[:run])
            n_waiting = kernels.settle(
                graph.indptr, graph.edges, is_within, slots, is_full, mine, twins
            )
            self._work.supersteps += 1
        places = np.append(comm.rank * run + np.arange(run), self._ghost_places)
        twins = np.where((mine[:run] == DROPPED) & (twins >= 0), places[twins], -1)
        return self._rows.get(mine[:run]), self._rows.get(twins)

    def _within(self, radius: float, cut: Ints) -> Mask:
        """An edge keeps 20 bits of its distance, so those too close to call are measured again."""
        lists, data = self._lists, self._data
        close = np.flatnonzero(lists.edges | ROW_BITS == cut) if radius else np.empty(0, np.int64)
        if not data.comm.any(len(close)):
            return self._graph.edges <= cut
        at = self._at[np.searchsorted(lists.indptr, close, "right") - 1]
        distances = distances_to(self._geometry, data, data.rows, at, lists.edges[close] & ROW_BITS)
        is_within = (lists.edges <= cut).astype(np.int64)
        is_within[close] = distances <= radius
        return self._to_owners(replace(lists, edges=is_within)).edges > 0
