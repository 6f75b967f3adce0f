"""Clients' lists of candidates: made across the ranks, and kept at the root."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.graph.graph import Graph, distances_of, edges_to
from mpisub.index.flat import FlatIndex
from mpisub.index.index import groups_of
from mpisub.index.ivf import IVFIndex
from mpisub.problem.location import LocationProblem, saved_search

_BYTES_AN_EDGE = 44  # at the root, which keeps a few arrangements of the lists


class Clients(NamedTuple):
    """Some of this rank's rows, with what each counts for."""

    at: Ints
    weights: Floats
    #: The distance to the nearest initial row, beyond which no candidate is of use.
    radii: Floats

    @staticmethod
    def of(problem: LocationProblem, at: Ints, weights: Floats) -> "Clients":
        initial = FlatIndex(
            problem.location.geometry, problem.initial_rows, problem.location.n_groups
        )
        nearest = initial.search(problem.partition.rows, at, 1, is_exact=True)
        return Clients(at, weights, distances_of(nearest.nth(0)))

    def part(self, chosen: Array) -> "Clients":
        return Clients(self.at[chosen], self.weights[chosen], self.radii[chosen])


@dataclass(frozen=True)
class Lists:
    """A row for each client, with an edge to each candidate that costs less than its floor."""

    graph: Graph
    #: What a client costs if none of its list is picked.
    floors: Floats
    weights: Floats

    def places_of(self, numbers: Ints) -> Ints:
        order = np.argsort(self.graph.numbers)
        return order[np.searchsorted(self.graph.numbers, numbers, sorter=order)]


def make_lists(
    problem: LocationProblem, clients: Clients, candidates: Ints, length: int, n_probes: int,
    name: str,
) -> Lists:  # fmt: skip
    """Give the root every client's list. Neighbouring clients come together, for the caches."""
    comm, rows, location = problem.comm, problem.partition.rows, problem.location
    geometry, n_groups = location.geometry, location.n_groups
    groups = groups_of(rows, candidates, n_groups)
    count = problem.count(clients.at)
    # The one beyond the list gives its floor.
    length = (
        max(min(length, int(comm.allreduce_sum(np.bincount(groups, minlength=n_groups)).max())), 1)
        + 1
    )
    if comm.is_root:
        comm.check_own_room(
            _BYTES_AN_EDGE * count * length,
            f"lists of {length - 1:,} neighbours for {count:,} rows",
            "Lower --neighbours, or give rank 0 more memory.",
        )
    index = cache(
        lambda: IVFIndex(geometry, comm, rows, candidates, problem.seed, n_groups, n_probes)
    )
    is_exact = problem.constraint.cover is not None
    graph = saved_search(
        problem.checkpoint, name, rows, clients.at, count, length,
        lambda at: index().range_search(rows, clients.at[at], clients.radii[at], length, is_exact),
    )  # fmt: skip
    index.cache_clear()
    floors = np.minimum(distances_of(graph.nth(length - 1)), clients.radii)
    floors = np.minimum(geometry.costs(floors), location.worst)
    costs = geometry.costs(graph.distances())
    graph = replace(graph, edges=edges_to(graph.neighbours(), costs))
    graph = graph.keep_edges(costs < np.repeat(floors, graph.degrees))
    to_root = np.zeros(len(graph), np.int64)
    graph, (floors, weights) = (
        graph.alltoall(comm, to_root),
        comm.alltoall(to_root, floors, clients.weights),
    )
    lowest = np.minimum.reduceat(np.append(graph.neighbours(), 1 << 32), graph.indptr[:-1])
    order = np.lexsort((graph.numbers, lowest * (graph.degrees > 0)))
    return Lists(graph.take(order), floors[order], weights[order])


def joined(parts: list[Lists], floors: Floats) -> Lists:
    """Merge lists for the first part's clients, and keep what is below these floors."""
    first, graphs = parts[0], [part.graph for part in parts]
    owners = np.concatenate([np.repeat(first.places_of(g.numbers), g.degrees) for g in graphs])
    merged = Graph.concatenate(graphs)
    _, kept = np.unique(owners << 32 | merged.neighbours(), return_index=True)
    kept = kept[merged.distances()[kept] < floors[owners[kept]]]
    indptr = offsets(np.bincount(owners[kept], minlength=len(floors)))
    return Lists(Graph(first.graph.numbers, indptr, merged.edges[kept]), floors, first.weights)
