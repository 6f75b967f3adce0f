"""Clients' lists of candidates, as an instance that stays spread over the ranks.

A client with no pick in its list costs its floor. A hopeful floor is the distance to the end of
the list. That guides the first greedy well, but in a cluster that is tighter and larger than a
list it hides how far the picks are. So `extend` then adds each client's nearest picks, and raises
every floor to the worst there is. The lists are then right about these picks, and understate any
others: whatever improves on the lists improves in truth.
"""

from dataclasses import replace

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.route import Directory
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.sums import exact_sum
from mpisub.graph.graph import Graph, distances_of, edges_to, neighbours_of
from mpisub.graph.halo import Halo
from mpisub.graph.kernels import NO_EDGE
from mpisub.graph.placement import Placement, bound_of
from mpisub.solvers.graph_greedy.greedy import Picks
from mpisub.solvers.graph_greedy.instance import Instance
from mpisub.solvers.lists import hubs
from mpisub.solvers.lists.clients import Clients, Searcher
from mpisub.solvers.lists.first_lists import FirstLists

_NEAREST_PICKS = 3
# The share of the cost that hopeful floors may hide, before the lists are made to reach farther.
_MOST_HIDDEN = 0.015
_THINNING, _HUBS_A_LEVEL, _LENGTH_A_LEVEL = 8, 3, 12


class Lists:
    """All ranks make each call. Picks are a mask over `instance.candidates`."""

    def __init__(
        self, searcher: Searcher, clients: Clients, among: Ints, length: int, name: str,
        first: FirstLists | None = None,
    ) -> None:  # fmt: skip
        """List each client's nearest `length` of the rows `among`. `name` is for a checkpoint."""
        problem, comm = searcher.problem, searcher.problem.comm
        self._searcher, self.clients, self._among, self._name = searcher, clients, among, name
        self._problem, rows = problem, problem.partition.rows
        with comm.stage("lists"):
            cells = searcher.cells(clients, among)
            if first is None:
                # The one beyond the list gives its floor.
                graph = searcher.nearest(clients, among, length + 1, name, cells)
                ends = distances_of(graph.nth(length))
            else:
                graph, ends = first.find(searcher, clients, among, length, cells)
        self._are_nearest = first is None or not first.are_borrowed
        self._pick_neighbours = first and first.pick_neighbours
        with comm.stage("transpose"):
            self._nearest = graph.nth(0)
            self._hopeful = self._floors(np.minimum(ends, clients.radii))
            self.placement = Placement(comm, rows, among, cells.labels, graph)
            del cells
            indptr, edges, ghosts = self.placement.transpose(self._in_costs(graph))
            del graph
            n_clients = bound_of(comm, clients.numbers)
            self._directory = Directory(comm, clients.numbers, n_clients)
            self.instance = Instance(
                comm, problem.work, self.placement.candidates, indptr, edges, None,
                Halo(comm, ghosts, n_clients), n_clients,
                self._directory.put(self._hopeful, 0), self._directory.put(clients.weights, 0),
            )  # fmt: skip

    def rows_of(self, is_picked: Mask) -> Ints:
        """Return the positions of the picks among this rank's rows."""
        return np.flatnonzero(self.placement.by_row(is_picked))

    def picks_at(self, at: Ints) -> Mask:
        is_picked = np.zeros(len(self._problem.partition.rows), bool)
        is_picked[at] = True
        return self.placement.by_candidate(is_picked)

    def places_of(self, picks: Picks) -> Ints:
        """Return the place of each of this rank's rows in greedy's order, or -1."""
        places = np.zeros(len(self.placement.candidates), np.int64)
        places[picks.at] = scan.places(self._problem.comm, *picks.order) + 1
        return self.placement.by_row(places) - 1

    def raise_floors(self) -> None:
        floors = self._directory.put(self._floors(self.clients.radii), 0)
        self.instance = replace(self.instance, floors=floors)

    def extend(self, is_picked: Mask, turn: int, lists_are_nearest: bool = True) -> bool:
        """Add the nearest picks to each list that may lack them, and raise the floors.

        Return whether the lists had misled, so that hubs or the picks' neighbours were added too.
        """
        is_short = np.ones(len(self.clients.at), bool)
        if lists_are_nearest and self._are_nearest:
            listed = self.instance.count_picks(is_picked, self._directory.put(self._hopeful, 0))
            is_short = self._directory.get(listed) < _NEAREST_PICKS
        clients, picks = self.clients.part(is_short), self.rows_of(is_picked)
        near = self._searcher.nearest(clients, picks, _NEAREST_PICKS, f"{self._name} picks {turn}")
        nearest_picks = near.nth(0)
        self._add([near, self._pick_neighbours.of(near)] if self._pick_neighbours else [near])
        self.raise_floors()
        costs, comm = self._directory.get(self.instance.client_costs(is_picked)), self._problem.comm
        hidden = np.where(self._nearest == NO_EDGE, 0, np.maximum(costs - self._hopeful, 0))
        hidden = clients.weights * hidden[is_short]
        if exact_sum(hidden, comm) <= _MOST_HIDDEN * exact_sum(self.clients.weights * costs, comm):
            return self._pick_neighbours is not None
        self._add_hubs(is_short, hidden, nearest_picks, self._problem.count(picks), turn)
        return True

    def _add_hubs(
        self, is_short: Mask, hidden: Floats, nearest_picks: Ints, n_picks: int, turn: int
    ) -> None:
        problem, clients = self._problem, self.clients.part(is_short)
        name = f"{self._name} hubs {turn}"
        nearest = neighbours_of(self._nearest[is_short])
        drawn = hubs.random_hubs(problem, clients, hidden, nearest, n_picks, name)
        is_served = nearest_picks != NO_EDGE
        picks = neighbours_of(nearest_picks[is_served])
        central = hubs.central_hubs(problem, clients.part(is_served), picks, f"{name} central")
        central = np.intersect1d(central, self._among)
        self._add(self._by_levels(clients.part(hidden > 0), drawn, _HUBS_A_LEVEL, name))
        self._add(
            [self._searcher.nearest(clients, central, hubs.CENTRAL_A_CLUSTER, f"{name} central")]
        )

    def add_far_levels(self) -> None:
        """Let each list reach any distance, with a few candidates at each scale."""
        name = f"{self._name} far"
        among = self._thinned(self._among, name)
        self._add(self._by_levels(self.clients, among, _LENGTH_A_LEVEL, name))

    def _by_levels(self, clients: Clients, among: Ints, length: int, name: str) -> list[Graph]:
        """Return lists among ever fewer rows. One holds a few of a cluster of any size."""
        found = [self._searcher.nearest(clients, among, length, name)]
        while self._problem.count(among) > length:
            among = self._thinned(among, level := f"{name} {len(found)}")
            found.append(self._searcher.nearest(clients, among, length, level))
        return found

    def _thinned(self, among: Ints, purpose: str) -> Ints:
        numbers = self._problem.partition.rows.numbers[among]
        return among[seeds.chosen(self._problem.seed, purpose, numbers, 1 / _THINNING)]

    def _add(self, graphs: list[Graph]) -> None:
        for graph in graphs:
            self.instance = self.instance.extended(self.placement.transpose(self._in_costs(graph)))

    def _floors(self, distances: Floats) -> Floats:
        """They are rounded as edges are, so that a list's last edge gains nothing."""
        location = self._problem.location
        costs = np.minimum(location.geometry.costs(distances), location.worst)
        return distances_of(edges_to(np.array(0), costs))

    def _in_costs(self, graph: Graph) -> Graph:
        """Turn a graph's distances into costs, in place."""
        geometry = self._problem.location.geometry
        for span in spans(0 if geometry.metric.is_unbounded else len(graph.edges), 1 << 16):
            edges = graph.edges[span]
            edges[:] = edges_to(neighbours_of(edges), geometry.costs(distances_of(edges)))
        return graph
