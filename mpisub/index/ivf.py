"""An inverted-file index: points in k-means cells, each cell whole on one rank."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints, Mask, members_of, offsets, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows, RowStore
from mpisub.graph.graph import distances_of, padded_neighbours_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.graph.placement import bound_of
from mpisub.index import kmeans
from mpisub.index.encoding import is_dense
from mpisub.index.flat import FlatIndex
from mpisub.index.index import Index, Precision, groups_of
from mpisub.index.inverted_lists import InvertedLists, NearestEdges
from mpisub.index.kmeans_kernels import hash_rows
from mpisub.index.locality import local_order
from mpisub.metrics.geometry import Geometry

# Cells have √n rows, within these limits. A visit costs more where the codes are not dense.
_LEAST_CELL, _MOST_DENSE_CELL, _MOST_OTHER_CELL = 128, 256, 1024
# Queries probe all of so few cells, which therefore need not be good ones.
_FEW_CELLS = 8
_SAMPLED_A_CELL, _LLOYD_STEPS = 40, 4
# A group of more centroids than this has cells of its own, of which a query probes so many.
_MOST_FLAT_CENTROIDS, _PROBES_FOR_CENTROIDS = 1536, 6
# Up to so many points and entries, every rank gets them all, which is less to send than queries.
_MOST_COPIED, _MOST_COPIED_ENTRIES = 1 << 14, 6 << 20
_QUERIES_AT_ONCE = 1 << 18
# A query is compared with at least this many points for each neighbour that it asks for.
_POINTS_A_NEIGHBOUR = 6
_BYTES_AT_ONCE = 32 << 20


def index_of_centroids(
    geometry: Geometry, comm: Communicator, seed: int, n_groups: int, centroids: Rows
) -> Index:
    """Index all ranks' centroids: a few flat, and many as any other rows."""
    geometry, at = geometry.for_centroids, centroids.positions
    counts = kmeans.count_by_group(comm, centroids, at, n_groups)
    index: Index
    if counts.max() > _MOST_FLAT_CENTROIDS:
        index = IVFIndex(geometry, comm, centroids, at, seed, n_groups, _PROBES_FOR_CENTROIDS)
    else:
        index = FlatIndex(geometry, comm.allgather_rows(centroids), n_groups)
    index.precision = Precision.COARSE
    return index


class Cells(NamedTuple):
    """Some rows in clusters, of which none is empty. All ranks make each call.

    Cells are numbered by group, and then so that near cells are adjacent.
    """

    comm: Communicator
    centroids: Index
    #: Each centroid's cell, and each group's first cell.
    numbering: Array
    group_starts: Ints
    #: The rows, by their ascending positions `at`, and a line of the nearest cells for each.
    rows: Rows
    at: Ints
    probes: Array
    #: Each cell's size on all ranks.
    sizes: Ints

    @staticmethod
    def of(
        geometry: Geometry, comm: Communicator, rows: Rows, at: Ints, seed: int, n_groups: int,
        n_probes: int = 1,
    ) -> "Cells":  # fmt: skip
        """If the rows will be queries too, their `n_probes` nearest cells are found at once."""
        indexed = partial(index_of_centroids, geometry, comm, seed, n_groups)
        totals = kmeans.count_by_group(comm, rows, at, n_groups)
        most = _MOST_DENSE_CELL if is_dense(geometry, rows, comm) else _MOST_OTHER_CELL
        counts = np.ceil(totals / np.sqrt(totals).clip(_LEAST_CELL, most)).astype(np.int64)
        chances = _SAMPLED_A_CELL * counts / np.maximum(totals, 1)
        sample = replace(kmeans.sample_of(rows, at, chances, seed, "cells"), weights=None)
        centroids = kmeans.random_centroids(comm, sample, counts, seed)
        steps = _LLOYD_STEPS if counts.max() > _FEW_CELLS else 0
        centroids = kmeans.lloyd(geometry, comm, sample, centroids, indexed, steps)
        del sample
        probes = _nearest_centroids(comm, index := indexed(centroids), rows, at, n_probes)
        sizes = comm.allreduce_sum(np.bincount(probes[:, 0], minlength=counts.sum()))
        if not sizes.all():  # drop the empty cells, and probe others in their place
            index = indexed(centroids := centroids.take(sizes[centroids.numbers] > 0))
            stale = np.flatnonzero(((sizes[probes] == 0) & (probes >= 0)).any(axis=1))
            again = _nearest_centroids(comm, index, rows, at[stale], n_probes)
            probes[stale, 1:] = _other_probes(probes[stale, 0], again)
        order = _in_local_order(comm, centroids, index)
        numbering = np.full(len(sizes) + 1, -1, np.int32)  # the last is for -1, which pads probes
        numbering[order] = np.arange(len(order))
        starts = offsets(kmeans.count_by_group(comm, centroids, centroids.positions, n_groups))
        return Cells(comm, index, numbering, starts, rows, at, numbering[probes], sizes[order])

    @property
    def labels(self) -> Ints:
        """The cell of each of this rank's rows."""
        return self.probes[:, 0].astype(np.int64)

    def nearest(self, queries: Rows, at: Ints, count: int) -> Array:
        """Return each query's nearest cells, the nearest first, padded with -1."""
        found, is_known = np.empty((len(at), count), np.int32), np.zeros(len(at), bool)
        if queries is self.rows and count <= self.probes.shape[1] and len(self.at):
            places = np.searchsorted(self.at, at).clip(max=len(self.at) - 1)
            is_known = self.at[places] == at
            found[is_known] = self.probes[places[is_known], :count]
        others = _nearest_centroids(self.comm, self.centroids, queries, at[~is_known], count)
        found[~is_known] = self.numbering[others]
        return found


def _nearest_centroids(comm: Communicator, index: Index, rows: Rows, at: Ints, count: int) -> Array:
    found = np.empty((len(at), count), np.int32)
    [most] = comm.allreduce_max(np.array([len(at)]))
    for span in spans(most, _QUERIES_AT_ONCE):
        edges = index.search(rows, at[span], count).as_lists(count)
        found[span] = padded_neighbours_of(edges)
    return found


def _other_probes(firsts: Array, lines: Array) -> Array:
    """Return each line without its entry in `firsts`, or else without its last."""
    is_out = lines == firsts[:, None]
    is_out[:, -1] |= ~is_out.any(axis=1)
    return lines[~is_out].reshape(len(lines), lines.shape[1] - 1)


def _in_local_order(comm: Communicator, centroids: Rows, index: Index) -> Ints:
    """Return the numbers of all ranks' centroids, by group, with near ones adjacent."""
    if index.points is not None:
        numbers = index.points.numbers
        return comm.broadcast(numbers[local_order(index.points)] if comm.is_root else None)
    assert isinstance(index, IVFIndex)
    parents = np.full(bound_of(comm, centroids.numbers), -1)
    parents[centroids.numbers] = index.cells.labels
    parents = comm.allreduce_max(parents)
    return np.argsort(parents, kind="stable")[np.count_nonzero(parents < 0) :]


class IVFIndex(Index):
    """All ranks make each call. Of points that are copies of each other, it keeps only one."""

    def __init__(
        self, geometry: Geometry, comm: Communicator, rows: Rows, at: Ints, seed: int,
        n_groups: int = 1, n_probes: int | None = None, cells: Cells | None = None,
        only_earlier: bool = False,
    ) -> None:  # fmt: skip
        """Index the rows `at`. A query visits at least `n_probes` cells, or by default all."""
        self.cells = cells = cells or Cells.of(geometry, comm, rows, at, seed, n_groups)
        labels = cells.labels
        count, entries = comm.allreduce_sum(np.array([len(at), rows.row_nnz[at].sum()]))
        if count <= _MOST_COPIED and entries <= _MOST_COPIED_ENTRIES:
            numbers, labels = np.hstack(comm.allgather(np.array([rows.numbers[at], labels])))
            self.points = rows = comm.allgather_rows(rows.view_or_take(at))
            comm, at, labels = Communicator.single(), rows.positions, labels[np.argsort(numbers)]
        self._comm, self._n_groups, self._n_probes = comm, n_groups, n_probes
        # The last owner is for -1, which pads probes.
        self._owners = np.append(_balanced(cells.sizes, comm.size), -1)
        points, labels = _to_owners(comm, rows, at, labels, self._owners[:-1], cells.sizes)
        kept = _distinct(geometry, points, labels)
        kept = kept[np.argsort(labels[kept] << 32 | points.numbers[kept])]
        mine = np.bincount(labels[kept], minlength=len(cells.sizes))
        as_dense = is_dense(geometry, points, comm)
        self._lists = InvertedLists(geometry, points, kept, offsets(mine), as_dense, only_earlier)
        #: How many distinct points each group has.
        self.group_sizes = np.diff(offsets(comm.allreduce_sum(mine))[cells.group_starts])

    def _fill(
        self, queries: Rows, at: Ints, radii: Floats, precision: Precision, lists: Ints
    ) -> None:
        comm, count = self._comm, lists.shape[1]
        n_probes = self._probes_by_group(count)
        is_exhaustive = np.array_equal(n_probes, np.diff(self.cells.group_starts))
        # A query is copied to every rank that has one of its cells.
        width = queries.n_entries * (1 + queries.is_sparse) // max(len(queries), 1)
        size = (4 * width + 32 * count + 100) * min(comm.size, n_probes.max()) + 40 * n_probes.max()
        n_pieces = int(comm.allreduce_max(np.array([len(at) * size // _BYTES_AT_ONCE + 1]))[0])
        pieces = self._with_all_cells if is_exhaustive else self._with_nearest_cells
        with progress("finding neighbours", n_pieces) as advance:
            for places, probes in pieces(queries, at, n_probes, n_pieces):
                lists[places] = self._visit(
                    queries, at[places], probes, count, radii[places], precision, is_exhaustive
                )
                advance(1)

    def _probes_by_group(self, count: int) -> Ints:
        cells = np.diff(self.cells.group_starts)
        if self._n_probes is None:
            return cells
        enough = np.ceil(_POINTS_A_NEIGHBOUR * count * cells / np.maximum(self.group_sizes, 1))
        return np.minimum(enough.clip(self._n_probes), cells).astype(np.int64)

    def _with_all_cells(
        self, queries: Rows, at: Ints, n_probes: Ints, n_pieces: int
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield places in `at`, and a line of cells for each, padded with -1."""
        columns = np.arange(max(n_probes.max(), 1))
        for places in np.array_split(np.arange(len(at)), n_pieces):
            groups = groups_of(queries, at[places], self._n_groups)[:, None]
            cells = self.cells.group_starts[groups] + columns
            yield places, np.where(columns < n_probes[groups], cells, -1).astype(np.int32)

    def _with_nearest_cells(
        self, queries: Rows, at: Ints, n_probes: Ints, n_pieces: int
    ) -> Iterator[tuple[Ints, Ints]]:
        """A piece has a run of each rank's cells, so that it fills tiles and loads every rank."""
        probes, size = self.cells.nearest(queries, at, n_probes.max()), self._comm.size
        if self._n_groups > 1:
            counts = n_probes[groups_of(queries, at, self._n_groups), None]
            probes[np.arange(probes.shape[1]) >= counts] = -1
        homes = probes[:, 0].clip(0)
        totals = self._comm.allreduce_sum(np.bincount(homes, minlength=len(self.cells.sizes)))
        starts = offsets(totals)
        by_rank = starts[np.searchsorted(self._owners[:-1], np.arange(size + 1))]
        # Each query's place among all that start on one rank, with those of a cell spread evenly.
        owners, shares = self._owners[homes], np.arange(len(at)) * 0.6180339887 % 1
        places = starts[homes] + shares * totals[homes] - by_rank[owners]
        pieces = (places * n_pieces / np.diff(by_rank)[owners]).astype(np.int64)
        for mine in members_of(pieces.clip(0, n_pieces - 1), n_pieces):
            yield mine, probes[mine]

    def _visit(
        self, queries: Rows, at: Ints, probes: Ints, count: int, radii: Floats,
        precision: Precision, is_exhaustive: bool,
    ) -> Ints:  # fmt: skip
        """Send each query to the ranks that have its cells, and merge the lists that come back."""
        comm = self._comm
        if comm.size == 1:
            return self._lists.scan(queries.view_or_take(at), probes, count, radii, precision)

        def found_on(places: Ints, owners: Ints) -> list[Ints]:
            visitors = comm.alltoall_rows(queries.without_sides(), at[places], owners)
            senders, places, theirs, their_radii = comm.alltoall(
                owners, np.full(len(places), comm.rank), places, probes[places], radii[places]
            )
            found = self._lists.scan(visitors, theirs, count, their_radii, precision)
            is_any: Mask = found[:, 0] != NO_EDGE
            return comm.alltoall(senders[is_any], places[is_any], found[is_any])

        ranks, lists = self._owners[probes], np.full((len(at), count), NO_EDGE)
        if not is_exhaustive:
            # The nearest cell's rank goes first, so that the others need look only for better.
            places = np.flatnonzero(ranks[:, 0] >= 0)
            places, found = found_on(places, ranks[places, 0])
            lists[places], ranks = found, np.where(ranks == ranks[:, :1], -1, ranks)
            radii = np.minimum(radii, distances_of(lists.max(axis=1)))
        ranks.sort(axis=1)
        places, columns = np.nonzero(np.diff(ranks, axis=1, prepend=-1))
        places, found = found_on(places, ranks[places, columns])
        changed, places = np.unique(places, return_inverse=True)
        merged = NearestEdges(radii[changed], count).offer(np.arange(len(changed)), lists[changed])
        lists[changed] = merged.offer(places, found).lists()
        return lists


def _balanced(sizes: Ints, n_ranks: int) -> Ints:
    """Give each rank a run of cells. A cell is probed by about as many queries as it has rows."""
    loads = sizes * (sizes + sizes.sum() / max(len(sizes), 1))
    return ((np.cumsum(loads) - loads / 2) * n_ranks / max(loads.sum(), 1)).astype(np.int64)


def _to_owners(
    comm: Communicator, rows: Rows, at: Ints, labels: Ints, owners: Ints, sizes: Ints
) -> tuple[Rows, Ints]:
    """Send each row to its cell's rank. Return the rows that came, and their cells."""
    if comm.size == 1:
        return rows.view_or_take(at), labels
    expected, width = int(sizes[owners == comm.rank].sum()), rows.mean_nnz
    store, cells = RowStore(rows.take([]), expected, expected * width), [labels[:0]]
    pieces = int(comm.allreduce_max(np.array([16 * len(at) * width // _BYTES_AT_ONCE + 1]))[0])
    for piece in range(pieces):
        theirs = labels[piece::pieces]
        store.append(comm.alltoall_rows(rows, at[piece::pieces], owners[theirs]))
        cells += comm.alltoall(owners[theirs], theirs)
    return store.finish(), np.concatenate(cells)


def hashes_of(rows: Rows) -> Ints:
    """Give equal rows equal numbers, and nearly all others different ones."""
    hashes, values = np.empty(len(rows), np.uint64), rows.entries()
    hash_rows(rows.indptr, rows.indices, values.view(f"u{values.itemsize}"), hashes)
    return hashes.view(np.int64)


def _distinct(geometry: Geometry, rows: Rows, cells: Ints) -> Ints:
    """Of equal rows of one group keep the cheapest, or the first: copies would fill the lists."""
    if rows.scores is not None:  # then a copy is worth picking too
        return rows.positions
    hashes = hashes_of(rows)
    groups = cells if rows.groups is None else rows.groups
    costs = () if rows.costs is None else (rows.costs,)
    at = np.lexsort((rows.numbers, *costs, groups, hashes))
    alike = np.flatnonzero((hashes[at[1:]] == hashes[at[:-1]]) & (np.diff(groups[at]) == 0))
    plain = Geometry.named("euclidean")
    points = plain.points(rows)
    return np.delete(at, alike[plain.listed(points, at[alike], points, at[alike + 1]) == 0] + 1)
