"""Two estimates from samples: the recall of the lists, and the distance of random picks.

All ranks make each call. A sample of clients goes to every rank, and the candidates stay put.
"""

import math
from dataclasses import replace

import numpy as np

from mpisub.cluster.selection import cuts_of_groups
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, members_of
from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.core.sums import exact_sum
from mpisub.graph.graph import Graph, distances_of, edges_to
from mpisub.graph.kernels import NO_EDGE
from mpisub.index.flat import search_in_blocks
from mpisub.index.index import groups_of
from mpisub.problem.location import LocationProblem, distances_to_initial
from mpisub.solvers.lists.clients import Clients

_CLIENTS_FOR_RECALL, LEAST_RECALL = 100, 0.5
# The larger sample is drawn only if the smaller would lead to a warning.
_CLIENTS_FOR_DISTANCE = 250, 4000
_SHARE_OF_PICKS = 0.25


def estimated_recall(
    problem: LocationProblem, clients: Clients, among: Ints, graph: Graph
) -> float | None:
    """Return the mean share of a client's true m nearest that its list of m has, and warn if low.

    Candidates at one distance count as one, so that neither ties nor copies are missed.
    """
    comm, rows = problem.comm, problem.partition.rows
    geometry, places = problem.location.geometry.ranking, np.flatnonzero(graph.degrees)
    draws = seeds.uniform(problem.seed, "recall", graph.numbers[places])
    places = places[draws >= comm.kth_largest(draws, _CLIENTS_FOR_RECALL)]
    sample = comm.allgather_rows(clients.rows.take(clients.at[places]))
    if not len(sample):
        return None
    lists = Graph.concatenate(comm.allgather(graph.take(places)))
    lists = lists.take(np.argsort(lists.numbers))
    # A list's distances may be rough, so each rank measures the pairs whose candidate it has.
    is_here, listed = np.isin(lists.neighbours(), rows.numbers), np.zeros(len(lists.edges))
    points, queries = geometry.points(rows.take(rows.find(lists.neighbours()))), lists.sources()
    listed[is_here] = geometry.offset - geometry.listed(
        points, points.rows.positions, geometry.points(sample), queries[is_here]
    )
    listed = distances_of(edges_to(np.array(0), comm.allreduce_max(listed)))
    radii = np.maximum.reduceat(listed, lists.indptr[:-1])
    found = _nearest_here(problem, sample, among, radii, int(lists.degrees.max()))
    queries, columns = np.nonzero(found != NO_EDGE)
    queries, edges = comm.alltoall(queries % comm.size, queries, found[queries, columns])
    shares = []
    for query, at in list(enumerate(members_of(queries, len(sample))))[comm.rank :: comm.size]:
        own = listed[lists.indptr[query] : lists.indptr[query + 1]]
        true = np.unique(distances_of(np.sort(edges[at])[: len(own)]))
        shares.append(np.isin(true, own).mean() if len(true) else 1.0)
    recall = exact_sum(np.array(shares), comm) / len(sample)
    if recall < LEAST_RECALL:
        is_given = problem.graph_files is not None and problem.graph_files.name is not None
        cure = "Is --graph of these rows, in this order, by this --metric?"
        warn(
            f"the lists have only an estimated {recall:.0%} of the true nearest neighbours. "
            f"{cure if is_given else 'The picks may suffer; --finish swap searches more widely.'}"
        )
    return recall


def estimated_random_distance(problem: LocationProblem, picks: Ints) -> float | None:
    """Return the mean distance of as many random rows, and warn if the picks do no better."""
    if not problem.count(picks):
        return None
    rivals = _random_rows(problem, picks)
    may_warn = _distance_decides(problem) and problem.count(np.setdiff1d(rivals, picks)) > 0
    for size in _CLIENTS_FOR_DISTANCE:
        sample = _sampled_clients(problem, picks, size)
        ours, theirs = (_mean_distance(problem, sample, at) for at in (picks, rivals))
        if not may_warn or ours < theirs or not ours:
            return theirs
    warn(
        f"the picks are no better than random rows: on a sample of {len(sample):,} rows their "
        f"distance is an estimated {ours:.4g}, and that of random rows {theirs:.4g}. "
        "Try --finish swap, or longer lists."
    )
    return theirs


def _distance_decides(problem: LocationProblem) -> bool:
    """Scores and costs may rightly lead to picks that are far from the clients."""
    rows, constraint = problem.partition.rows, problem.constraint
    if rows.scores is not None or constraint.budget is not None:
        return False
    return constraint.cover is None or not problem.comm.any(np.any(rows.costs != 1))


def _random_rows(problem: LocationProblem, picks: Ints) -> Ints:
    """Draw as many rows as were picked: from each group, if groups bear on the picks."""
    comm, rows, caps = problem.comm, problem.partition.rows, problem.constraint.caps
    n_groups = problem.location.n_groups if caps is None else len(caps)
    counts = comm.allreduce_sum(np.bincount(groups_of(rows, picks, n_groups), minlength=n_groups))
    at = np.flatnonzero(problem.available & (counts[groups_of(rows, rows.positions, n_groups)] > 0))
    groups = groups_of(rows, at, n_groups)
    draws = seeds.uniform(problem.seed, "random picks", rows.numbers[at])
    return at[draws >= cuts_of_groups(draws, np.ones_like(at), groups, counts, comm)[groups]]


def _sampled_clients(problem: LocationProblem, picks: Ints, size: int) -> Rows:
    """Draw about so many by weight, with weights that make up for the others.

    Picks are drawn more often: far outliers are among them, and decide what random rows cost.
    """
    comm, clients = problem.comm, problem.location.clients(problem.partition)
    weights = clients.client_weights
    chances = size * (weights / exact_sum(weights, comm))
    if problem.location.target is None:
        chances[picks] += _SHARE_OF_PICKS * size / problem.count(picks) * (weights[picks] > 0)
    at = np.flatnonzero(seeds.uniform(problem.seed, "quality", clients.numbers) < chances)
    drawn = replace(clients.take(at), weights=weights[at] / np.minimum(chances[at], 1))
    return comm.allgather_rows(drawn)


def _mean_distance(problem: LocationProblem, sample: Rows, picks: Ints) -> float:
    location, weights = problem.location, sample.client_weights
    radii = distances_to_initial(problem, sample, sample.positions)
    nearest = problem.comm.allreduce_min(_nearest_here(problem, sample, picks, radii, 1)[:, 0])
    costs = location.geometry.costs(np.minimum(distances_of(nearest), radii))
    return math.fsum(weights * np.minimum(costs, location.worst)) / math.fsum(weights)


def _nearest_here(
    problem: LocationProblem, queries: Rows, among: Ints, radii: Floats, count: int
) -> Ints:
    location, rows = problem.location, problem.partition.rows
    return search_in_blocks(
        location.geometry, rows, among, location.n_groups, queries, radii, count
    )
