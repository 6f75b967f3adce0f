"""Lloyd's k-means, on a sample and with centroids that stay spread over the ranks.

Centroids are rows in the input's layout, numbered from 0 by group; rank c mod size has c.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Directory
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, largest, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.graph.graph import distances_of, padded_neighbours_of
from mpisub.index.index import Index, groups_of
from mpisub.index.kmeans_kernels import add_rows, largest_entries
from mpisub.metrics.geometry import Geometry

_ENTRIES_IN_SPARSE_CENTROID = 512
_STEPS_OF_WEIGHT = 2**24


def count_by_group(comm: Communicator, rows: Rows, at: Ints, n_groups: int) -> Ints:
    """Count all ranks' rows `at` in each group."""
    return comm.allreduce_sum(np.bincount(groups_of(rows, at, n_groups), minlength=n_groups))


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
    return padded_neighbours_of(edges), distances_of(edges)


def lloyd(
    geometry: Geometry, comm: Communicator, sample: Rows, centroids: Rows,
    indexed: Callable[[Rows], Index], steps: int,
) -> Rows:  # fmt: skip
    """Move each centroid to the weighted mean of the rows nearest to it, so many times."""
    weights = sample.client_weights
    weights = weights / (float(comm.allreduce_max(np.array([weights.max(initial=0)]))[0]) or 1)
    weights = np.ceil(weights * _STEPS_OF_WEIGHT)  # whole numbers add up alike in any order
    factors, clustering, sizes = weights, geometry.for_centroids, np.empty(len(sample))
    if clustering.metric.is_angular:
        factors = weights * clustering.points(sample).inverse_norms
    largest_entries(sample.indptr, sample.entries(), sizes)
    [count] = comm.allreduce_sum(np.array([len(centroids)]))
    with progress("clustering", steps) as advance:
        for _ in range(steps):
            labels, _ = assign(indexed(centroids), sample, sample.positions)
            at = np.flatnonzero(labels >= 0)
            clusters = _Clusters(comm, labels[at], count)
            # Terms are rounded to a grid on which their sums are exact, so ranks do not matter.
            bounds = clusters.reduce(np.maximum, (sizes * factors)[at])
            bounds *= clusters.reduce(np.add, np.ones(len(at)))
            shifts = np.ldexp(3.0, np.frexp(clusters.owners.get(bounds))[1])
            sums = _sums(sample, at, clusters.slots, factors[at], shifts)
            sums = replace(sums, numbers=clusters.distinct // comm.size)
            sums = comm.alltoall_rows(sums, sums.positions, clusters.distinct % comm.size)
            longest = clusters.reduce(np.maximum, sample.row_nnz[at])
            totals = clusters.reduce(np.add, weights[at])
            centroids = _means(centroids, sums, totals, longest) if len(centroids) else centroids
            advance(1)
    return centroids


class _Clusters:
    """The clusters that this rank's rows are in, and the way to their centroids' ranks."""

    def __init__(self, comm: Communicator, labels: Ints, count: int) -> None:
        self.distinct, self.slots = np.unique(labels, return_inverse=True)
        self.owners = Directory(comm, self.distinct, count)

    def reduce(self, operation: np.ufunc, by_row: Array) -> Array:
        """Combine values of at least 0. Return one for each of this rank's centroids."""
        operation.at(mine := np.zeros(len(self.distinct), by_row.dtype), self.slots, by_row)
        return self.owners.reduce(operation, mine, np.zeros(self.owners.n_owned, by_row.dtype))


def _sums(rows: Rows, at: Ints, labels: Ints, factors: Floats, shifts: Floats) -> Rows:
    """Add up some rows by label. Each term is rounded by adding a shift, and taking it away."""
    numbers = np.arange(len(shifts))
    if not rows.is_sparse:
        sums = np.zeros((len(shifts), rows.n_columns))
        add_rows(rows.matrix(), at, labels, factors, shifts, sums)
        return Rows.dense(numbers, sums)
    from scipy.sparse import csr_array

    rows = rows.view_or_take(at)
    labels, factors = labels.repeat(rows.row_nnz), factors.repeat(rows.row_nnz)
    terms = rows.entries() * factors + shifts[labels] - shifts[labels]
    found = csr_array((terms, (labels, rows.columns())), (len(shifts), rows.n_columns))
    indptr, indices = found.indptr.astype(np.int64), found.indices.astype(np.int32)
    return Rows(numbers, rows.n_columns, indptr, indices, found.data)


def _means(centroids: Rows, sums: Rows, totals: Floats, longest: Ints) -> Rows:
    """Take all ranks' `sums`, numbered by position. A centroid with no members stays put."""
    dtype, is_empty = centroids.entries().dtype, (totals == 0)[:, None]
    sums = _sums(sums, sums.positions, sums.numbers, np.ones(len(sums)), np.zeros(len(centroids)))
    sums = replace(sums, values=sums.entries() / np.repeat(np.maximum(totals, 1), sums.row_nnz))
    if not sums.is_sparse:
        means = np.where(is_empty, centroids.matrix(), sums.matrix())
        return replace(centroids, values=means.astype(dtype).reshape(-1))
    means = (sums.csr() + centroids.csr().multiply(is_empty)).tocsr()
    means.eliminate_zeros()
    means.sort_indices()
    # Only the largest entries are kept, or the means would be dense.
    most = np.maximum(longest, _ENTRIES_IN_SPARSE_CENTROID)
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
