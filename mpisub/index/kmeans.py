"""Lloyd's k-means on a sample that stays spread over the ranks.

Centroids are rows in the input's layout, on every rank, numbered from 0 and sorted by group.
"""

from dataclasses import replace

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, largest, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.graph.graph import distances_of, neighbours_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.index.flat import FlatIndex
from mpisub.index.index import groups_of
from mpisub.index.kmeans_kernels import add_rows
from mpisub.metrics.geometry import Geometry

_ENTRIES_IN_SPARSE_CENTROID = 512


def sample_of(rows: Rows, at: Ints, chances: Floats, seed: int, purpose: str) -> Rows:
    """Draw from some rows, with a chance for each group."""
    draws = seeds.uniform(seed, purpose, rows.numbers[at])
    return rows.take(at[draws < chances[groups_of(rows, at, len(chances))]])


def as_centroids(rows: Rows, n_groups: int) -> Rows:
    groups = groups_of(rows, rows.positions, n_groups)
    rows = rows.take(np.argsort(groups, kind="stable"))
    fields = rows.positions, rows.n_columns, rows.indptr, rows.indices, rows.entries()
    return Rows(*fields, groups=np.sort(groups))


def random_centroids(comm: Communicator, sample: Rows, counts: Ints, seed: int) -> Rows:
    """Draw a count of rows from each group of a sample."""
    groups = groups_of(sample, sample.positions, len(counts))
    totals = comm.allreduce_sum(np.bincount(groups, minlength=len(counts)))
    chances = (counts + 6 * counts**0.5 + 10) / np.maximum(totals, 1)
    drawn = comm.allgather_rows(sample_of(sample, sample.positions, chances, seed, "centres"))
    groups = groups_of(drawn, drawn.positions, len(counts))
    order = np.lexsort((seeds.uniform(seed, "centres", drawn.numbers), groups))
    places = drawn.positions - offsets(np.bincount(groups, minlength=len(counts)))[groups[order]]
    return as_centroids(drawn.take(order[places < counts[groups[order]]]), len(counts))


def assign(
    geometry: Geometry, centroids: Rows, n_groups: int, rows: Rows, at: Ints
) -> tuple[Ints, Floats]:
    """Return each row's nearest centroid and about how far it is; or -1 if its group has none."""
    edges = FlatIndex(geometry.for_centroids, centroids, n_groups).search(rows, at, 1).nth(0)
    return np.where(edges == NO_EDGE, -1, neighbours_of(edges)), distances_of(edges)


def lloyd(
    geometry: Geometry, comm: Communicator, sample: Rows, centroids: Rows, n_groups: int, steps: int
) -> Rows:
    """Move each centroid to the weighted mean of the rows nearest to it, so many times."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    weights = weights / (float(comm.allreduce_max(np.array([weights.max(initial=0)]))[0]) or 1)
    factors, clustering = weights, geometry.for_centroids
    if clustering.metric.is_angular:
        factors = weights * clustering.points(sample).inverse_norms
    with progress("clustering", steps) as advance:
        for _ in range(steps if len(centroids) else 0):
            labels, _ = assign(geometry, centroids, n_groups, sample, sample.positions)
            # A centroid's owner adds its rows up in order of number, so the ranks do not matter.
            at = np.flatnonzero(labels >= 0)
            owners = labels[at] % comm.size
            members = comm.alltoall_rows(sample, at, owners)
            terms = comm.alltoall(owners, labels[at] // comm.size, weights[at], factors[at])
            mine = centroids.take(centroids.positions[comm.rank :: comm.size])
            centroids = comm.allgather_rows(_means(mine, members, *terms))
            advance(1)
    return centroids


def _means(centroids: Rows, members: Rows, labels: Ints, weights: Floats, factors: Floats) -> Rows:
    """A centroid with no members stays where it is."""
    order, dtype = np.argsort(members.numbers), centroids.entries().dtype
    totals = np.bincount(labels[order], weights[order], len(centroids))
    factors, is_empty = factors / np.where(totals > 0, totals, 1)[labels], (totals == 0)[:, None]
    if not members.is_sparse:
        sums = np.multiply(centroids.matrix(), is_empty, dtype=np.float64)
        add_rows(members.matrix(), order, labels, factors, sums)
        return replace(centroids, values=sums.astype(dtype).reshape(-1))
    from scipy.sparse import csr_array

    shape = len(centroids), len(members)
    shares = csr_array((factors[order], (labels[order], members.positions)), shape)
    means = csr_array(shares @ members.take(order).csr() + centroids.csr().multiply(is_empty))
    means.sort_indices()
    # Only the largest entries are kept, or the means would be dense.
    most = np.full(len(centroids), _ENTRIES_IN_SPARSE_CENTROID)
    np.maximum.at(most, labels, members.row_nnz)
    kept = [
        start + largest(np.abs(means.data[start:stop]), count)
        for start, stop, count in zip(means.indptr, means.indptr[1:], most, strict=False)
    ]
    at = np.concatenate([np.empty(0, np.int64), *kept])
    return replace(
        centroids,
        indptr=offsets(np.array([len(part) for part in kept], np.int64)),
        indices=means.indices[at].astype(np.int32),
        values=means.data[at].astype(dtype),
    )
