"""An inverted-file index: points in k-means cells, each cell whole on one rank."""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Floats, Ints, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows, RowStore
from mpisub.graph.graph import neighbours_of
from mpisub.index import kmeans
from mpisub.index.flat import FlatIndex
from mpisub.index.index import Index, groups_of
from mpisub.index.inverted_lists import InvertedLists, NearestEdges
from mpisub.index.kmeans_kernels import hash_rows
from mpisub.metrics.geometry import Geometry

_LEAST_CELL = 128
# Queries probe all of so few cells, which therefore need not be good ones.
_FEW_CELLS = 8
_SAMPLED_A_CELL, _LLOYD_STEPS = 40, 5
# A query meets at least this many points for each place in its list.
_MET_A_PLACE = 6
_BYTES_AT_ONCE = 48 << 20


class Cells(NamedTuple):
    """Some rows, in about √n clusters a group, of which none is empty."""

    centroids: Rows
    #: The cell of each of this rank's rows, and each cell's size on all ranks.
    labels: Ints
    sizes: Ints

    @staticmethod
    def of(
        geometry: Geometry, comm: Communicator, rows: Rows, at: Ints, seed: int, n_groups: int
    ) -> "Cells":
        centroids = _train(geometry, comm, rows, at, seed, n_groups)
        labels, _ = kmeans.assign(geometry, centroids, n_groups, rows, at)
        sizes = comm.allreduce_sum(np.bincount(labels, minlength=len(centroids)))
        centroids = kmeans.as_centroids(centroids.take(sizes > 0), n_groups)
        return Cells(centroids, np.cumsum(sizes > 0)[labels] - 1, sizes[sizes > 0])


class IVFIndex(Index):
    """All ranks make each call. Of points that are copies of each other, it keeps only one."""

    def __init__(
        self, geometry: Geometry, comm: Communicator, rows: Rows, at: Ints, seed: int,
        n_groups: int = 1, n_probes: int | None = None, cells: Cells | None = None,
    ) -> None:  # fmt: skip
        """Index the rows `at`. A query visits at least `n_probes` cells, or by default all."""
        self._geometry, self._comm = geometry, comm
        self._n_groups, self._n_probes = n_groups, n_probes
        self._centroids, labels, sizes = cells or Cells.of(geometry, comm, rows, at, seed, n_groups)
        self._owners = _balanced(sizes, comm.size)
        points, labels = _to_owners(comm, rows, at, labels, self._owners, sizes)
        kept = _distinct(geometry, points, labels)
        points = points.take(kept[np.lexsort((points.numbers[kept], labels[kept]))])
        mine = np.bincount(labels[kept], minlength=len(sizes))
        self._lists = InvertedLists(geometry, points, offsets(mine))
        groups = groups_of(self._centroids, self._centroids.positions, n_groups)
        self._group_starts = offsets(np.bincount(groups, minlength=n_groups))
        #: How many distinct points each group has.
        self.group_sizes = np.diff(offsets(comm.allreduce_sum(mine))[self._group_starts])

    def _fill(self, queries: Rows, at: Ints, radii: Floats, is_exact: bool, lists: Ints) -> None:
        comm, count = self._comm, lists.shape[1]
        n_probes = self._probes_by_group(count)
        # A query is copied to every rank that has one of its cells.
        width = queries.n_entries * (1 + queries.is_sparse) // max(len(queries), 1)
        size = (4 * width + 32 * count + 100) * min(comm.size, n_probes.max()) + 40 * n_probes.max()
        pieces = int(comm.allreduce_max(np.array([len(at) * size // _BYTES_AT_ONCE + 1]))[0])
        with progress("finding neighbours", pieces) as advance:
            for piece in range(pieces):
                places = slice(piece, None, pieces)  # so that sorted rows load all the cells
                probes = self._probes(queries, at[places], n_probes)
                lists[places] = self._visit(
                    queries, at[places], probes, count, radii[places], is_exact
                )
                advance(1)

    def _probes_by_group(self, count: int) -> Ints:
        cells = np.diff(self._group_starts)
        if self._n_probes is None:
            return cells
        enough = np.ceil(_MET_A_PLACE * count * cells / np.maximum(self.group_sizes, 1))
        return np.minimum(enough.clip(self._n_probes), cells).astype(np.int64)

    def _probes(self, queries: Rows, at: Ints, n_probes: Ints) -> Ints:
        """Return each query's cells, padded with -1."""
        groups, places = groups_of(queries, at, self._n_groups), np.arange(max(n_probes.max(), 1))
        if np.array_equal(n_probes, np.diff(self._group_starts)):
            cells = self._group_starts[groups, None] + places
        else:
            coarse = FlatIndex(self._geometry.for_centroids, self._centroids, self._n_groups)
            cells = neighbours_of(coarse.search(queries, at, len(places)).as_lists(len(places)))
        return np.where(places < n_probes[groups, None], cells, -1).astype(np.int32)

    def _visit(
        self, queries: Rows, at: Ints, probes: Ints, count: int, radii: Floats, is_exact: bool
    ) -> Ints:
        """Send each query to the ranks that have its cells, and merge the lists that come back."""
        comm = self._comm
        if comm.size == 1:
            return self._lists.scan(queries.view_or_take(at), probes, count, radii, is_exact)
        ranks = np.sort(np.append(self._owners, -1)[probes], axis=1)
        places, column = np.nonzero(np.diff(ranks, axis=1, prepend=-1))
        owners = ranks[places, column]
        visitors = comm.alltoall_rows(queries.without_sides(), at[places], owners)
        senders, places, probes, their_radii = comm.alltoall(
            owners, np.full(len(places), comm.rank), places, probes[places], radii[places]
        )
        found = self._lists.scan(visitors, probes, count, their_radii, is_exact)
        del visitors
        return NearestEdges(radii, count).offer(*comm.alltoall(senders, places, found)).lists()


def _train(
    geometry: Geometry, comm: Communicator, rows: Rows, at: Ints, seed: int, n_groups: int
) -> Rows:
    """Return about √n centroids of these rows, or of each group of them."""
    totals = comm.allreduce_sum(np.bincount(groups_of(rows, at, n_groups), minlength=n_groups))
    counts = np.ceil(totals / np.maximum(np.sqrt(totals), _LEAST_CELL)).astype(np.int64)
    chances = _SAMPLED_A_CELL * counts / np.maximum(totals, 1)
    sample = replace(kmeans.sample_of(rows, at, chances, seed, "cells"), weights=None)
    centroids = kmeans.random_centroids(comm, sample, counts, seed)
    steps = _LLOYD_STEPS if counts.max() > _FEW_CELLS else 0
    return kmeans.lloyd(geometry, comm, sample, centroids, n_groups, steps)


def _balanced(sizes: Ints, n_ranks: int) -> Ints:
    """Give each cell, the largest first, to the rank with least. Large ones are probed more."""
    loads, owners = [(0.0, rank) for rank in range(n_ranks)], np.empty(len(sizes), np.int64)
    for cell in np.argsort(-sizes, kind="stable").tolist():
        load, owners[cell] = loads[0]
        heapq.heapreplace(loads, (load + float(sizes[cell]) ** 2, loads[0][1]))
    return owners


def _to_owners(
    comm: Communicator, rows: Rows, at: Ints, labels: Ints, owners: Ints, sizes: Ints
) -> tuple[Rows, Ints]:
    """Send each row to its cell's rank. Return the rows that came, and their cells."""
    expected, width = int(sizes[owners == comm.rank].sum()), rows.n_entries // max(len(rows), 1)
    store, cells = RowStore(rows.take([]), expected, expected * width), [labels[:0]]
    pieces = int(comm.allreduce_max(np.array([16 * len(at) * width // _BYTES_AT_ONCE + 1]))[0])
    for piece in range(pieces):
        theirs = labels[piece::pieces]
        store.append(comm.alltoall_rows(rows, at[piece::pieces], owners[theirs]))
        cells += comm.alltoall(owners[theirs], theirs)
    return store.finish(), np.concatenate(cells)


def _distinct(geometry: Geometry, rows: Rows, cells: Ints) -> Ints:
    """Of equal rows of one group keep the cheapest, or the first: copies would fill the lists."""
    if rows.scores is not None:  # then a copy is worth picking too
        return rows.positions
    hashes, values = np.empty(len(rows), np.uint64), rows.entries()
    hash_rows(rows.indptr, rows.indices, values.view(f"u{values.itemsize}"), hashes)
    groups = cells if rows.groups is None else rows.groups
    costs = () if rows.costs is None else (rows.costs,)
    at = np.lexsort((rows.numbers, *costs, groups, hashes))
    alike = np.flatnonzero((hashes[at[1:]] == hashes[at[:-1]]) & (np.diff(groups[at]) == 0))
    plain = Geometry.named("euclidean")
    points = plain.points(rows)
    return np.delete(at, alike[plain.listed(points, at[alike], points, at[alike + 1]) == 0] + 1)
