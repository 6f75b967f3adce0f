"""Rows in clusters, which show the central ones and the ones that a sample must not miss."""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums, exact_sum
from mpisub.graph.graph import edges_to, neighbours_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.index import kmeans
from mpisub.index.index import groups_of
from mpisub.index.inverted_lists import NearestEdges
from mpisub.problem.location import LocationProblem

_SAMPLED_A_CENTROID, _LLOYD_STEPS = 100, 6
_MOST_CENTROIDS = 2048


class Clustering:
    """Centroids of the clients, and every row's nearest of them."""

    def __init__(self, problem: LocationProblem, centroids: Rows) -> None:
        self._problem, self._centroids, self._size = problem, centroids, len(centroids)
        self._labels, self._distances = self._assign(problem.partition.rows)

    def _assign(self, rows: Rows) -> tuple[Ints, Floats]:
        location = self._problem.location
        return kmeans.assign(
            location.geometry, self._centroids, location.n_groups, rows, rows.positions
        )

    @staticmethod
    def for_picks(problem: LocationProblem, picks: Ints) -> "Clustering":
        """Cluster by k-means, with about a centroid for each pick of each group."""
        comm, geometry = problem.comm, problem.location.geometry
        rows = problem.location.clients(problem.partition)
        at = np.flatnonzero(rows.client_weights)
        counts = np.ceil(picks * min(_MOST_CENTROIDS / max(picks.max(), 1), 1)).astype(np.int64)
        groups = groups_of(rows, at, len(picks))
        sizes = comm.allreduce_sum(np.bincount(groups, minlength=len(picks)))
        chances = _SAMPLED_A_CENTROID * counts / np.maximum(sizes, 1)
        sample = kmeans.sample_of(rows, at, chances, problem.seed, "clusters")
        centroids = kmeans.random_centroids(comm, sample, counts, problem.seed)
        centroids = kmeans.lloyd(geometry, comm, sample, centroids, len(picks), _LLOYD_STEPS)
        return Clustering(problem, centroids)

    @staticmethod
    def around(
        problem: LocationProblem, picks: Rows, at: Ints, weights: Floats, steps: int
    ) -> "Clustering":
        """Cluster by Lloyd's steps from some picks, on the clients `at`."""
        geometry, n_groups = problem.location.geometry, problem.location.n_groups
        sample = replace(problem.location.clients(problem.partition).take(at), weights=weights)
        centroids = kmeans.as_centroids(picks, n_groups)
        centroids = kmeans.lloyd(geometry, problem.comm, sample, centroids, n_groups, steps)
        return Clustering(problem, centroids)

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
            labels, distances = self._assign(clients)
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
