"""Lloyd's k-means, on a sample and with centroids that stay spread over the ranks.

Centroids are rows in the input's layout, numbered from 0 by group; rank c mod size has c.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.communicator import Communicator
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, largest, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.graph.graph import distances_of, neighbours_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.index.index import Index, groups_of
from mpisub.index.kmeans_kernels import add_rows
from mpisub.metrics.geometry import Geometry

_ENTRIES_IN_SPARSE_CENTROID = 512


def sample_of(rows: Rows, at: Ints, chances: Floats, seed: int, purpose: str) -> Rows:
    """Draw from some rows, with a chance for each group."""
    draws = seeds.uniform(seed, purpose, rows.numbers[at])
    return rows.take(at[draws < chances[groups_of(rows, at, len(chances))]])


def as_centroids(comm: Communicator, rows: Rows, at: Ints, numbers: Ints, n_groups: int) -> Rows:
    """Make centroids of some rows, with these numbers. Return this rank's."""
    rows = rows.take(at)
    fields = numbers, rows.n_columns, rows.indptr, rows.indices, rows.entries()
    rows = Rows(*fields, groups=groups_of(rows, rows.positions, n_groups))
    return comm.alltoall_rows(rows, rows.positions, numbers % comm.size).ascending()


def random_centroids(comm: Communicator, sample: Rows, counts: Ints, seed: int) -> Rows:
    """Draw a count of rows from each group of a sample."""
    groups = groups_of(sample, sample.positions, len(counts))
    totals = comm.allreduce_sum(np.bincount(groups, minlength=len(counts)))
    draws = seeds.uniform(seed, "centres", sample.numbers)
    at = np.flatnonzero(draws * totals[groups] < (counts + 6 * counts**0.5 + 10)[groups])
    groups = groups[at]
    places = scan.places_in_groups(comm, groups, len(counts), draws[at], sample.numbers[at])
    is_kept = places < counts[groups]
    starts = offsets(comm.allreduce_sum(np.bincount(groups[is_kept], minlength=len(counts))))
    return as_centroids(comm, sample, at[is_kept], (starts[groups] + places)[is_kept], len(counts))


def assign(centroids: Index, rows: Rows, at: Ints) -> tuple[Ints, Floats]:
    """Return each row's nearest centroid and about how far it is; or -1 if its group has none."""
    edges = centroids.search(rows, at, 1).nth(0)
    return np.where(edges == NO_EDGE, -1, neighbours_of(edges)), distances_of(edges)


def lloyd(
    geometry: Geometry, comm: Communicator, sample: Rows, centroids: Rows,
    indexed: Callable[[Rows], Index], steps: int,
) -> Rows:  # fmt: skip
    """Move each centroid to the weighted mean of the rows nearest to it, so many times."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    weights = weights / (float(comm.allreduce_max(np.array([weights.max(initial=0)]))[0]) or 1)
    factors, clustering = weights, geometry.for_centroids
    if clustering.metric.is_angular:
        factors = weights * clustering.points(sample).inverse_norms
    with progress("clustering", steps) as advance:
        for _ in range(steps):
            labels, _ = assign(indexed(centroids), sample, sample.positions)
            # A centroid's owner adds its rows up in order of number, so the ranks do not matter.
            at = np.flatnonzero(labels >= 0)
            owners = labels[at] % comm.size
            members = comm.alltoall_rows(sample, at, owners)
            terms = comm.alltoall(owners, labels[at] // comm.size, weights[at], factors[at])
            centroids = _means(centroids, members, *terms) if len(centroids) else centroids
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
