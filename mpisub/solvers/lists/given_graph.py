"""From a graph that another search made to lists for this run. All ranks make each call."""

from dataclasses import replace

import numpy as np

from mpisub.cluster.route import Directory, Route
from mpisub.core.arrays import Floats, Ints, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph, distances_of, edges_to, neighbours_of
from mpisub.graph.kernels import NO_EDGE, ROW_BITS
from mpisub.index.index import groups_of
from mpisub.metrics.geometry import Points
from mpisub.problem.location import LocationProblem
from mpisub.solvers.lists.clients import Clients

_BYTES_AT_ONCE, _BYTES_A_PAIR = 32 << 20, 100
_NEIGHBOURS_OF_PICK = 10


def measured(problem: LocationProblem, pairs: Graph, n: int) -> Graph:
    """Take bare row numbers, below n, for some of this rank's clients. Return sorted edges.

    Pairs are dropped that cross groups, or name a row which was left out of the input.
    """
    comm, rows = problem.comm, problem.partition.rows
    clients = problem.location.clients(problem.partition)
    points = problem.location.geometry.points(rows)
    holders = Directory(comm, rows.numbers, n).put(np.full(len(rows), comm.rank), -1)
    positions = clients.find(pairs.numbers)
    # A client is copied to every rank that has one of its neighbours.
    copies = np.minimum(pairs.degrees, comm.size)
    sizes = offsets(12 * clients.row_nnz[positions] * copies + _BYTES_A_PAIR * pairs.degrees)[:-1]
    count = int(comm.allreduce_max(np.array([sizes.max(initial=0)]))[0]) // _BYTES_AT_ONCE + 1
    cuts, parts = np.searchsorted(sizes, np.arange(count + 1) * _BYTES_AT_ONCE), []
    with progress("measuring the graph", count) as advance:
        for piece in range(count):
            at = np.arange(cuts[piece], cuts[piece + 1])
            block = pairs.take(at)
            owners = Directory(comm, block.edges, n).get(holders)
            block, owners = block.keep_edges(owners >= 0), owners[owners >= 0]
            sources = positions[at][block.sources()]
            distances = _distances(problem, points, clients, sources, block, owners)
            block = replace(block, edges=edges_to(block.edges, distances))
            parts.append(_tidied(block.keep_edges(distances < np.inf)))
            advance(1)
    return Graph.concatenate(parts)


def _distances(
    problem: LocationProblem, points: Points, clients: Rows, at: Ints, pairs: Graph, owners: Ints
) -> Floats:
    """Measure each pair where its neighbour is. `at` has the position of each pair's client."""
    comm, geometry, rows = problem.comm, problem.location.geometry.ranking, points.rows
    visits = np.divmod(np.unique(at * comm.size + owners), comm.size)
    visitors, route = comm.alltoall_rows(clients, *visits), Route(comm, owners)
    numbers, neighbours = route.there(clients.numbers[at], pairs.edges)
    order, places = np.argsort(visitors.numbers), rows.find(neighbours)
    lines = order[np.searchsorted(visitors.numbers[order], numbers)]
    distances = geometry.offset - geometry.listed(geometry.points(visitors), lines, points, places)
    n_groups = problem.location.n_groups
    distances[groups_of(visitors, lines, n_groups) != groups_of(rows, places, n_groups)] = np.inf
    return route.back(distances)


def fitted(
    problem: LocationProblem, whole: Graph, n: int, clients: Clients, among: Ints, most: int | None
) -> tuple[Graph, Floats]:
    """Return these clients' lists of the rows `among`, and the distance at which each list ends.

    `whole` has a sorted list for each of this rank's possible clients. A row joins its own list.
    """
    comm, rows, geometry = problem.comm, problem.partition.rows, problem.location.geometry.ranking
    is_candidate = Directory(comm, rows.numbers[among], n).put(np.ones(len(among), bool), False)
    best_copies, parts, ends = _best_copies(problem, whole, n), [], []
    for block in (whole if len(clients.at) == len(whole) else whole.take(clients.at)).blocks(comm):
        places = np.searchsorted(clients.numbers, block.numbers)
        if best_copies is not None:
            copies = Directory(comm, block.neighbours(), n).get(best_copies)
            block = replace(block, edges=block.edges & ~ROW_BITS | copies)
        if problem.location.target is None:
            points = geometry.points(rows.view_or_take(clients.at[places]))
            own = edges_to(block.numbers, geometry.offset - geometry.with_themselves(points))
            edges = np.insert(block.edges, block.indptr[:-1], own)
            block = _tidied(Graph(block.numbers, offsets(block.degrees + 1), edges))
        if most is not None:
            depths = np.arange(len(block.edges)) - block.indptr[block.sources()]
            block = block.keep_edges(depths < most)
        # One edge says nothing of how far the other rows are.
        last = np.append(block.edges, NO_EDGE)[block.indptr[1:] - 1]
        ends.append(distances_of(np.where(block.degrees > 1, last, NO_EDGE)))
        is_near = block.distances() <= clients.radii[places][block.sources()]
        is_listed = Directory(comm, block.neighbours(), n).get(is_candidate)
        parts.append(block.keep_edges(is_near & is_listed))
    return Graph.concatenate(parts), np.concatenate(ends)


class PickNeighbours:
    """Where a pick serves more rows than a list holds, most of them see no row to move it to.

    So each client is shown the nearest neighbours of its pick. The clients are the input's rows.
    """

    def __init__(self, problem: LocationProblem, lists: Graph, n: int) -> None:
        self._problem, self._n = problem, n
        directory = Directory(problem.comm, lists.numbers, n)
        columns = (directory.put(lists.nth(1 + at), NO_EDGE) for at in range(_NEIGHBOURS_OF_PICK))
        self._table = np.column_stack(list(columns))

    def of(self, nearest_picks: Graph) -> Graph:
        served = nearest_picks.take(np.flatnonzero(nearest_picks.degrees))
        picks = Directory(self._problem.comm, neighbours_of(served.nth(0)), self._n)
        pairs = Graph.from_lists(served.numbers, picks.get(self._table))
        return measured(self._problem, replace(pairs, edges=pairs.neighbours()), self._n)


def _best_copies(problem: LocationProblem, whole: Graph, n: int) -> Ints | None:
    """A graph may list only the first of equal rows. Let the best scored or cheapest stand for it.

    Return a row number for each slot of a `Directory`, or None if copies cannot differ.
    """
    comm, rows = problem.comm, problem.partition.rows
    merits = rows.scores if rows.scores is not None or rows.costs is None else -rows.costs
    if merits is None or problem.location.target is not None:
        return None
    is_own = whole.neighbours() == np.repeat(whole.numbers, whole.degrees)
    nearest, merits = whole.nth(0), np.where(problem.eligible, merits, -np.inf)
    is_copy = (distances_of(nearest) == 0) & (whole.keep_edges(is_own).degrees == 0)
    firsts = Directory(comm, np.where(is_copy, neighbours_of(nearest), rows.numbers), n)
    best = firsts.get(firsts.reduce(np.maximum, merits, np.full(firsts.n_owned, -np.inf)))
    bids = np.where(merits == best, rows.numbers, n)
    found = firsts.reduce(np.minimum, bids, np.full(firsts.n_owned, n))
    return np.where(found < n, found, np.arange(comm.rank, n, comm.size))


def _tidied(graph: Graph) -> Graph:
    """Keep the first edge to each neighbour, and sort each list."""
    sources = graph.sources() << 32
    _, kept = np.unique(sources | graph.neighbours(), return_index=True)
    sources, edges = sources[kept], graph.edges[kept]
    indptr = offsets(np.bincount(sources >> 32, minlength=len(graph)))
    return Graph(graph.numbers, indptr, edges[np.argsort(sources | edges >> 32, kind="stable")])
