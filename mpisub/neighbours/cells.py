"""Candidates sorted into cells of nearby points, each cell whole on one rank."""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Ints, offsets
from mpisub.core.rows import Rows, RowStore
from mpisub.neighbours.anchors import Anchors, groups_of
from mpisub.neighbours.lloyd import first_centres, lloyd, sample_of
from mpisub.neighbours.point_kernels import fingerprints
from mpisub.neighbours.space import Space, squared_distances

_LEAST_CELL = 128
# Clients probe all of so few cells, which therefore need not be good ones.
_FEW_CELLS = 8
_SAMPLED_A_CELL, _LLOYD_STEPS = 40, 5
_ENTRIES_IN_MESSAGE = 1 << 23


@dataclass
class Cells:
    space: Space
    comm: Communicator
    centres: Anchors
    #: For every cell, its count of candidates and its rank.
    sizes: Ints
    owners: Ints
    #: This rank's candidates as points, and where each cell's start among them.
    points: Rows
    edges: Ints

    @property
    def group_sizes(self) -> Ints:
        return np.diff(offsets(self.sizes)[self.centres.starts])

    def probes(self, rows: Rows, at: Ints, least_rows: float, least_cells: int) -> Ints:
        """Return each client's nearest cells, then -1: enough to meet about so many candidates."""
        counts = np.diff(self.centres.starts)
        wanted = np.ceil(least_rows * counts / np.maximum(self.group_sizes, 1)).clip(least_cells)
        wanted = np.minimum(wanted, counts).astype(np.int64)
        return self.centres.several(rows, at, wanted, "choosing cells")


def make_cells(
    space: Space, comm: Communicator, rows: Rows, at: Ints, seed: int, n_groups: int
) -> Cells:
    """Make about √n cells of these rows, or of each group of them."""
    totals = comm.allreduce_sum(np.bincount(groups_of(rows, at, n_groups), minlength=n_groups))
    counts = np.ceil(totals / np.maximum(np.sqrt(totals), _LEAST_CELL)).astype(np.int64)
    sample = sample_of(rows, at, _SAMPLED_A_CELL * counts / np.maximum(totals, 1), seed, "cells")
    centres = first_centres(space, comm, sample, counts, seed)
    steps = _LLOYD_STEPS if counts.max() > _FEW_CELLS else 0
    centres = lloyd(space, comm, replace(sample, weights=None), centres, n_groups, steps)
    labels, _ = Anchors(space, centres, n_groups).nearest(rows, at, "making cells")
    sizes = comm.allreduce_sum(np.bincount(labels, minlength=len(centres)))
    centres, labels, sizes = (
        centres.take(sizes > 0),
        np.cumsum(sizes > 0)[labels] - 1,
        sizes[sizes > 0],
    )
    owners = _balanced(sizes, comm.size)
    points, labels = _delivered(space, comm, rows, at, labels, owners, sizes)
    kept = _distinct(points, labels)
    points = points.take(kept[np.lexsort((points.numbers[kept], labels[kept]))])
    mine = np.bincount(labels[kept], minlength=len(sizes))
    sizes, edges = comm.allreduce_sum(mine), offsets(mine)
    return Cells(space, comm, Anchors(space, centres, n_groups), sizes, owners, points, edges)


def _balanced(sizes: Ints, comm: int) -> Ints:
    """Give each cell, the largest first, to the rank with least. Large ones are probed more."""
    loads, owners = [(0.0, rank) for rank in range(comm)], np.empty(len(sizes), np.int64)
    for cell in np.argsort(-sizes, kind="stable").tolist():
        load, owners[cell] = loads[0]
        heapq.heapreplace(loads, (load + float(sizes[cell]) ** 2, loads[0][1]))
    return owners


def _delivered(
    space: Space, comm: Communicator, rows: Rows, at: Ints, labels: Ints, owners: Ints, sizes: Ints
) -> tuple[Rows, Ints]:
    """Send each candidate to its cell's machine. Return the points that came, and their cells."""
    expected = int(sizes[owners == comm.rank].sum())
    width = rows.n_columns if space.is_dense else rows.n_entries // max(len(rows), 1)
    store, cells = RowStore(space.points(rows.take([])), expected, expected * width), [labels[:0]]
    size = _ENTRIES_IN_MESSAGE // (width + 1) + 1
    for piece in range(int(comm.allreduce_max(np.array([-(-len(at) // size)]))[0])):
        span = slice(piece * size, (piece + 1) * size)
        store.append(space.points(comm.alltoall_rows(rows, at[span], owners[labels[span]])))
        cells += comm.alltoall(owners[labels[span]], labels[span])
    return store.finish(), np.concatenate(cells)


def _distinct(points: Rows, cells: Ints) -> Ints:
    """Of equal points of one group keep the cheapest, or the first: copies would fill lists."""
    if points.scores is not None:  # then a copy is worth picking too
        return points.positions
    prints, values = np.empty(len(points), np.uint64), points.entries()
    fingerprints(points.indptr, points.indices, values.view(f"u{values.itemsize}"), prints)
    groups = cells if points.groups is None else points.groups
    costs = () if points.costs is None else (points.costs,)
    at = np.lexsort((points.numbers, *costs, groups, prints))
    alike = np.flatnonzero((prints[at[1:]] == prints[at[:-1]]) & (np.diff(groups[at]) == 0))
    is_copy = squared_distances(points, at[alike], points, at[alike + 1]) == 0
    return np.delete(at, alike[is_copy] + 1)
