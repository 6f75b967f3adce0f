"""Rows in clusters, which show the central ones and the ones that a sample must not miss."""

from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.cluster import scan
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums, exact_sum
from mpisub.graph.graph import edges_to, neighbours_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.index import kmeans
from mpisub.index.index import groups_of
from mpisub.index.inverted_lists import NearestEdges
from mpisub.index.ivf import index_of_centroids
from mpisub.problem.location import LocationProblem

_SAMPLED_A_CENTROID, _LLOYD_STEPS = 100, 6
_MOST_CENTROIDS = 2048


class Clustering:
    """Centroids of the clients, and every row's nearest of them."""

    def __init__(self, problem: LocationProblem, sample: Rows, centroids: Rows, steps: int) -> None:
        """Take Lloyd's steps from this rank's centroids."""
        location, comm, rows = problem.location, problem.comm, problem.partition.rows
        indexed = partial(
            index_of_centroids, location.geometry, comm, problem.seed, location.n_groups
        )
        centroids = kmeans.lloyd(location.geometry, comm, sample, centroids, indexed, steps)
        self._problem, self._index = problem, indexed(centroids)
        self._size = problem.count(centroids.numbers)
        self._labels, self._distances = kmeans.assign(self._index, rows, rows.positions)

    @staticmethod
    def for_picks(problem: LocationProblem, picks: Ints) -> "Clustering":
        """Cluster by k-means, with about a centroid for each pick of each group."""
        comm, rows = problem.comm, problem.location.clients(problem.partition)
        at = np.flatnonzero(rows.client_weights)
        counts = np.ceil(picks * min(_MOST_CENTROIDS / max(picks.max(), 1), 1)).astype(np.int64)
        groups = groups_of(rows, at, len(picks))
        sizes = comm.allreduce_sum(np.bincount(groups, minlength=len(picks)))
        chances = _SAMPLED_A_CENTROID * counts / np.maximum(sizes, 1)
        sample = kmeans.sample_of(rows, at, chances, problem.seed, "clusters")
        centroids = kmeans.random_centroids(comm, sample, counts, problem.seed)
        return Clustering(problem, sample, centroids, _LLOYD_STEPS)

    @staticmethod
    def around(
        problem: LocationProblem, picks: Ints, at: Ints, weights: Floats, steps: int
    ) -> "Clustering":
        """Cluster by Lloyd's steps from this rank's rows `picks`, on the clients `at`."""
        comm, rows, n_groups = problem.comm, problem.partition.rows, problem.location.n_groups
        sample = replace(problem.location.clients(problem.partition).take(at), weights=weights)
        numbers = scan.places(comm, groups_of(rows, picks, n_groups), rows.numbers[picks])
        centroids = kmeans.as_centroids(comm, rows, picks, numbers, n_groups)
        return Clustering(problem, sample, centroids, steps)

    def central(self, total: float) -> Ints:
        """Return the positions here of about so many rows in all, each near its centroid."""
        comm, rows = self._problem.comm, self._problem.partition.rows
        count, radii = max(round(total / max(self._size, 1)), 1), np.full(self._size, np.inf)
        kept = np.flatnonzero(self._problem.eligible & (self._labels >= 0))
        edges = edges_to(rows.numbers[kept], self._distances[kept])
        mine = NearestEdges(radii, count).offer(self._labels[kept], edges[:, None]).lists()
        labels = np.arange(self._size)
        theirs = comm.alltoall(labels % comm.size, labels, mine)
        least = comm.allreduce_min(NearestEdges(radii, count).offer(*theirs).lists())
        return rows.find(np.unique(neighbours_of(least[least != NO_EDGE])))

    def importance(self, picks: int) -> Floats:
        """Return each client's chance to be a sample's only one: more, if far or lonely."""
        comm, location = self._problem.comm, self._problem.location
        clients = location.clients(self._problem.partition)
        weights, labels, distances = clients.client_weights, self._labels, self._distances
        if location.target is not None:
            labels, distances = kmeans.assign(self._index, clients, clients.positions)
        if labels.min(initial=0) < 0:  # in a group that has no centroid
            labels, distances = labels % (self._size + 1), np.where(labels < 0, 0, distances)
        sizes = ExactSums(self._size + 1).add(weights, labels).allreduce(comm).values()
        costs = np.minimum(location.geometry.costs(distances), location.worst)
        costs *= weights
        # The costliest few may be picked themselves, and must not hide the rest.
        usual = exact_sum(np.minimum(costs, max(comm.kth_largest(costs, picks), 0)), comm)
        shares = 0.5 / sizes.sum() + 0.1 / (self._size + 1) / np.where(sizes > 0, sizes, 1)
        costs *= 0.4 / usual if usual else 0
        costs += weights * shares[labels]
        return costs
