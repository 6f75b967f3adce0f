"""A lower bound on facility location's cost that holds over every pair, for picks from any solver.

One exact search lists all the pairs within each client's floor, for the Lagrangian dual.
"""

from dataclasses import replace

import numpy as np

from mpisub.bounds.spread_dual import ClientCosts, cost_lower_bounds
from mpisub.cluster.route import Directory
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sums import exact_sum
from mpisub.graph.graph import Graph, distances_of
from mpisub.graph.halo import Halo
from mpisub.graph.kernels import NO_EDGE
from mpisub.graph.placement import Placement, bound_of
from mpisub.index.flat import FlatIndex
from mpisub.index.ivf import Cells
from mpisub.objectives.location import Location
from mpisub.problem.checkpoint import pieces_of
from mpisub.problem.location import distances_to_initial, saved_search
from mpisub.problem.problem import Problem

_MOST_EDGES, _LEAST_LENGTH, _LENGTH_A_PICK = 1 << 26, 64, 8
_PICKS_IN_REACH = 3
_PICKS_AT_ONCE = 8192


def least_costs(problem: Problem, location: Location, at: Ints) -> tuple[float, float]:
    """Bound the clients' weighted cost, and that less the scores, for any feasible picks.

    `at` are some picks among this rank's rows. The better they are, the tighter the bound.
    """
    comm, rows, geometry = problem.comm, problem.partition.rows, location.geometry
    clients, among = location.clients(problem.partition), np.flatnonzero(problem.available)
    served = np.flatnonzero(clients.client_weights)
    cells = Cells.of(geometry, comm, rows, among, problem.seed, location.n_groups)
    near = _distances_to_picks(problem, location, clients, served, at)
    graph, floors = _pairs_in_reach(problem, clients, served, among, cells, near, at)

    placement = Placement(comm, rows, among, cells.labels, graph)
    indptr, edges, ghosts = placement.transpose(graph)
    del graph
    n_clients, edges = bound_of(comm, clients.numbers), edges[: indptr[-1]]
    halo = Halo(comm, ghosts, n_clients)
    candidates = replace(
        placement.candidates,
        n_columns=len(halo),
        indptr=indptr,
        indices=edges.astype(np.int32),
        values=geometry.costs(distances_of(edges)),
    )
    del edges

    distances = np.minimum([floors, near[:, 0], near[:, 1]], floors)
    columns = clients.client_weights[served], *np.minimum(geometry.costs(distances), location.worst)
    directory = Directory(comm, clients.numbers[served], n_clients)
    costs = ClientCosts(*(directory.put(column.astype(np.float64), 0) for column in columns))
    scores = 0.0 if rows.scores is None else exact_sum(rows.scores[at], comm)
    return cost_lower_bounds(comm, candidates, halo, costs, scores, problem.constraint)


def _distances_to_picks(
    problem: Problem, location: Location, clients: Rows, served: Ints, picks: Ints
) -> Floats:
    """Return each client's distances to its nearest few picks, which visit a piece at a time."""
    rows, lists = problem.partition.rows, np.full((len(served), _PICKS_IN_REACH), NO_EDGE)
    for piece in pieces_of(rows.numbers[picks], problem.count(picks) // _PICKS_AT_ONCE + 1):
        visitors = problem.comm.allgather_rows(rows.take(picks[piece]))
        index = FlatIndex(location.geometry, visitors, location.n_groups)
        found = index.search(clients, served, _PICKS_IN_REACH, is_exact=True)
        lists = np.sort(np.hstack([lists, found.as_lists(_PICKS_IN_REACH)]))[:, :_PICKS_IN_REACH]
    return distances_of(lists)


def _pairs_in_reach(
    problem: Problem, clients: Rows, served: Ints, among: Ints, cells: Cells, near: Floats,
    picks: Ints,
) -> tuple[Graph, Floats]:  # fmt: skip
    """Return each client's floor, after a graph of all the candidates that are nearer than it."""
    data, n = problem.partition, problem.count(served)
    radii = np.minimum(near[:, -1], distances_to_initial(problem, clients, served))
    length = min(_LENGTH_A_PICK * data.n // max(problem.count(picks), 1), _MOST_EDGES // n)
    length = min(max(length, _LEAST_LENGTH), data.n) + 1
    graph = saved_search(
        problem, "every pair", clients, served, radii, among, length, None, True, cells
    )
    floors = np.minimum(radii, distances_of(graph.nth(length - 1)))
    return graph.keep_edges(graph.distances() < np.repeat(floors, graph.degrees)), floors
