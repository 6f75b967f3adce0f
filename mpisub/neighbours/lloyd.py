"""Lloyd's steps on a sample that stays spread over the ranks."""

from dataclasses import replace

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, largest, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.neighbours.anchors import Anchors, groups_of
from mpisub.neighbours.point_kernels import add_offsets
from mpisub.neighbours.space import Space

# Offsets are rounded to so many steps of their cluster's radius, which float64 adds exactly.
_STEPS = 2.0**20
_ENTRIES_IN_SPARSE_CENTRE = 512


def sample_of(rows: Rows, at: Ints, chances: Floats, seed: int, purpose: str) -> Rows:
    """Draw from some rows, with a chance for each group."""
    draws = seeds.uniform(seed, purpose, rows.numbers[at])
    return rows.take(at[draws < chances[groups_of(rows, at, len(chances))]])


def first_centres(space: Space, comm: Communicator, sample: Rows, counts: Ints, seed: int) -> Rows:
    """Give every rank the same random points of a sample: a count from each group, in turn."""
    groups = groups_of(sample, sample.positions, len(counts))
    totals = comm.allreduce_sum(np.bincount(groups, minlength=len(counts)))
    chances = (counts + 6 * counts**0.5 + 10) / np.maximum(totals, 1)
    drawn = comm.allgather_rows(sample_of(sample, sample.positions, chances, seed, "centres"))
    groups = groups_of(drawn, drawn.positions, len(counts))
    order = np.lexsort((seeds.uniform(seed, "centres", drawn.numbers), groups))
    places = drawn.positions - offsets(np.bincount(groups, minlength=len(counts)))[groups[order]]
    return space.points(drawn.take(order[places < counts[groups[order]]]))


def lloyd(
    space: Space, comm: Communicator, sample: Rows, centres: Rows, n_groups: int, steps: int
) -> Rows:
    """Move each centre to the mean of the points of its group nearest to it, repeatedly."""
    has_centres = np.diff(Anchors(space, centres, n_groups).starts) > 0
    sample = sample.take(has_centres[groups_of(sample, sample.positions, n_groups)])
    points = space.points(sample)
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    weights = weights / (float(comm.allreduce_max(np.array([weights.max(initial=0)]))[0]) or 1)
    with progress("clustering", steps) as advance:
        for _ in range(steps if len(centres) else 0):
            anchors = Anchors(space, centres, n_groups)
            labels, squared = anchors.nearest(sample, sample.positions, "clustering")
            if space.is_dense:
                centres = _dense_means(comm, points, weights, labels, squared, centres)
            else:
                labelled = comm.allgather_rows(replace(points, groups=labels, weights=weights))
                centres = _sparse_means(labelled, centres)
            advance(1)
    return centres


def _dense_means(
    comm: Communicator, points: Rows, weights: Floats, labels: Ints, squared: Floats, centres: Rows
) -> Rows:
    radii = np.zeros(len(centres))
    np.maximum.at(radii, labels, squared)
    radii = np.sqrt(comm.allreduce_max(radii))
    radii[radii == 0] = 1
    shares = np.round(weights * _STEPS)
    sums, old = np.zeros((len(centres), centres.n_columns)), centres.matrix()
    add_offsets(points.matrix(), labels, shares / radii[labels], old, sums)
    sizes = comm.allreduce_sum(np.bincount(labels, shares, len(centres)).astype(np.float64))
    moved = old + comm.allreduce_sum(sums) * (radii / np.maximum(sizes, 1))[:, None]
    return replace(centres, values=moved.astype(old.dtype).reshape(-1))


def _sparse_means(points: Rows, centres: Rows) -> Rows:
    """Keep just the largest entries of each mean, which would otherwise be dense."""
    from scipy.sparse import csr_array

    assert points.groups is not None and points.weights is not None
    sizes = np.bincount(points.groups, points.weights, len(centres))
    shares = points.weights / np.where(sizes > 0, sizes, 1)[points.groups]
    members = csr_array((shares, (points.groups, points.positions)), (len(centres), len(points)))
    means = csr_array(members @ points.csr() + centres.csr().multiply((sizes == 0)[:, None]))
    means.sort_indices()
    most = max(_ENTRIES_IN_SPARSE_CENTRE, 4 * points.n_entries // max(len(points), 1))
    kept = [
        start + largest(np.abs(means.data[start:stop]), most)
        for start, stop in zip(means.indptr, means.indptr[1:], strict=False)
    ]
    indptr, at = offsets(np.array([len(part) for part in kept])), np.concatenate(kept)
    columns = means.indices[at].astype(np.int32)
    return replace(centres, indptr=indptr, indices=columns, values=means.data[at])
