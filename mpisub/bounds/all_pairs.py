"""A lower bound on facility location's cost that holds over every pair, for picks from any solver.

One exact search lists all the pairs within each client's floor, for the Lagrangian dual.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from mpisub.bounds.facility_location import cost_lower_bounds
from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Ints
from mpisub.graph.graph import distances_of
from mpisub.index.flat import FlatIndex
from mpisub.index.ivf import IVFIndex
from mpisub.objectives.location import Location
from mpisub.problem.location import saved_search
from mpisub.problem.problem import Problem

_MOST_EDGES, _LEAST_LENGTH, _LENGTH_A_PICK = 1 << 26, 64, 8
_PICKS_IN_REACH = 3


def least_costs(problem: Problem, location: Location, at: Ints) -> tuple[float, float]:
    """Bound the clients' weighted cost, and that less the scores, for any feasible picks.

    `at` are some picks among this rank's rows. The better they are, the tighter the bound.
    """
    comm, data, geometry = problem.comm, problem.partition, location.geometry
    numbers = np.sort(np.concatenate(comm.allgather(data.rows.numbers[at])))
    clients, candidates = location.clients(data), np.flatnonzero(problem.available)
    weights = clients.client_weights
    at = np.flatnonzero(weights)
    n = problem.count(at)
    near, to_initial = (
        FlatIndex(geometry, rows, location.n_groups).search(clients, at, count, is_exact=True)
        for rows, count in ((data.fetch(numbers), _PICKS_IN_REACH), (problem.initial_rows, 1))
    )
    radii = distances_of(np.minimum(near.nth(_PICKS_IN_REACH - 1), to_initial.nth(0)))
    length = min(_LENGTH_A_PICK * data.n // max(len(numbers), 1), _MOST_EDGES // n)
    length = min(max(length, _LEAST_LENGTH), data.n) + 1
    index = cache(
        lambda: IVFIndex(geometry, comm, data.rows, candidates, problem.seed, location.n_groups)
    )
    graph = saved_search(
        problem.checkpoint, "every pair", clients, at, n, length,
        lambda some: index().range_search(clients, at[some], radii[some], length, is_exact=True),
    )  # fmt: skip
    floors = np.minimum(radii, distances_of(graph.nth(length - 1)))
    graph = graph.keep_edges(graph.distances() < floors[graph.sources()])
    distances = floors, distances_of(near.nth(0)), distances_of(near.nth(1))
    costs = np.minimum(geometry.costs(np.minimum(distances, floors)), location.worst).T

    to_root = np.zeros(len(at), np.int64)
    graph, (weights, costs) = (
        graph.alltoall(comm, to_root),
        comm.alltoall(to_root, weights[at], costs),
    )
    everyone = comm.gather_rows(data.rows.without_entries(candidates)).ascending()
    if not comm.is_root:
        return comm.broadcast(None)
    order = np.argsort(graph.numbers)
    graph = replace(graph, numbers=np.argsort(order))
    reverse = graph.transpose(Communicator.single(), everyone.numbers.max(initial=0) + 1)
    reverse = reverse.take(everyone.numbers)
    rows = replace(
        everyone,
        n_columns=n,
        indptr=reverse.indptr,
        indices=reverse.edges.astype(np.int32),
        values=geometry.costs(reverse.distances()),
    )
    picks, (floors, nearest, second) = everyone.find(numbers), costs[order].T.copy()
    return comm.broadcast(
        cost_lower_bounds(rows, weights[order], floors, nearest, second, picks, problem.constraint)
    )
