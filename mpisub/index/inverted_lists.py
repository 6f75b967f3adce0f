"""One rank's points, cell by cell, and the scan of them that every index's search comes down to."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from mpisub.core.arrays import Floats, Ints, offsets
from mpisub.core.rows import Rows
from mpisub.graph.graph import edges_to
from mpisub.graph.kernels import ROW_BITS
from mpisub.index import selection_kernels as kernels
from mpisub.index.coded_points import CodedPoints
from mpisub.index.encoding import encoder_for, is_dense
from mpisub.index.index import Precision
from mpisub.index.scan_kernels import offer_cells
from mpisub.index.sketch import LEAST_PAIRS, MOST_MEASURED, SketchEncoder
from mpisub.metrics.geometry import Geometry, Points

# A larger cell is scanned in parts.
_MOST_POINTS = 4096
# A batch of visits has about so many pairs and entries of codes, in all.
_BATCH = 1 << 21
_MOST_UNMEASURED = 1 << 18


class NearestEdges:
    """The `count` least edges that are offered to each of some queries, within its radius."""

    def __init__(self, radii: Floats, count: int) -> None:
        self._edges = np.empty((len(radii), 2 * count + 4), np.int64)
        self._counts, self._count = np.zeros(len(radii), np.int64), count
        self.buffers = self._edges, self._counts, edges_to(np.array(ROW_BITS), radii), count

    def offer(self, queries: Ints, edges: Ints) -> "NearestEdges":
        kernels.offer_edges(*self.buffers, queries, edges)
        return self

    def settle(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Drop the placeholders of some pairs. Return the queries and points to measure."""
        queries, points = np.empty((2, len(pairs)), np.int64)
        is_settled = np.zeros(len(self._counts), bool)
        count = kernels.settle(*self.buffers, pairs, is_settled, queries, points)
        return queries[:count], points[:count]

    def lists(self) -> Ints:
        """Return a line for each query, in no order, padded with `NO_EDGE`."""
        out = np.empty((len(self._counts), self._count), np.int64)
        kernels.close_lists(self._edges, self._counts, out)
        return out


class InvertedLists:
    def __init__(
        self, geometry: Geometry, rows: Rows, at: Ints, starts: Ints, as_dense: bool | None = None,
        only_earlier: bool = False,
    ) -> None:  # fmt: skip
        """Cell c has the rows `at[starts[c] : starts[c + 1]]`, by ascending number."""
        self._geometry, self._points = geometry.ranking, geometry.points(rows)
        sizes = np.diff(starts)
        counts = -(-sizes // _MOST_POINTS)
        # The last count is for -1, which pads probes.
        self._n_parts, self._first_parts = np.append(counts, 0), offsets(counts)
        cells, places = _expanded(counts)
        starts = np.append(starts[cells] + places * sizes[cells] // counts[cells], len(at))
        self._numbers, self._members = rows.numbers[at], (at, starts)
        parts = np.repeat(np.arange(len(cells)), np.diff(starts))
        #: What a query's number is looked up in, to find where a part's earlier points end.
        self._keys = parts << 32 | self._numbers if only_earlier else None
        self._encoding, self._has_sketch_failed = geometry, False
        self._as_dense = is_dense(geometry, rows) if as_dense is None else as_dense

    @cached_property
    def _coded(self) -> CodedPoints:
        encoder = encoder_for(self._encoding, self._points, self._members, self._as_dense)
        return CodedPoints(encoder, self._points, *self._members)

    @cached_property
    def _sketched(self) -> CodedPoints | None:
        encoder = SketchEncoder.fit(self._encoding, self._points, self._members)
        return None if encoder is None else CodedPoints(encoder, self._points, *self._members)

    def scan(
        self, queries: Rows, probes: Ints, count: int, radii: Floats, precision: Precision
    ) -> Ints:
        """Return each query's nearest points in those of its `probes` that are here, unsorted."""
        nearest, visits = NearestEdges(radii, count), self._visits(queries.numbers, probes)
        points, sizes = self._geometry.points(queries), visits[2] - self._members[1][visits[1]]
        trust, done = _trust(precision, queries.n_columns), 0
        # A sketch pays only where a query meets far more points than it has columns.
        is_long = sizes.sum() >= max(LEAST_PAIRS, 4 * len(queries) * queries.n_columns)
        may_sketch = trust == math.inf and is_long and radii.max() < math.inf
        if may_sketch and not self._has_sketch_failed and self._sketched:
            done = self._offer(self._sketched, points, visits, trust, nearest)
            self._has_sketch_failed = done < len(sizes)
        if done < len(sizes):
            self._offer(self._coded, points, [x[done:] for x in visits], trust, nearest)
        return nearest.lists()

    def _offer(
        self, coded: CodedPoints, queries: Points, visits: list[Ints], trust: float,
        nearest: NearestEdges,
    ) -> int:  # fmt: skip
        """Make the visits, and return how many. A sketch that rules too little out stops early."""
        at, parts, ends = visits
        encoder, met = coded.encoder, offsets(sizes := ends - coded.starts[parts])
        room = min(int(met[-1]), _MOST_UNMEASURED + _BATCH + _MOST_POINTS)
        pairs, n_pairs, n_measured = np.empty((room + 1, 2), np.int64), 0, 0
        is_new = np.diff(np.cumsum(sizes + 2 * coded.width) // _BATCH, prepend=-1) != 0
        if not coded.is_dense:
            is_new |= np.diff(parts, prepend=-1) != 0
        for start, stop in pairwise([*np.flatnonzero(is_new).tolist(), len(at)]):
            batch = at[start:stop], parts[start:stop]
            mine = encoder.encode(queries, *batch)
            n_pairs = offer_cells(
                *nearest.buffers, *batch, ends[start:stop], *coded.operands(mine), coded.starts,
                coded.scales, coded.extents, self._numbers, encoder.metric.is_jaccard, trust,
                encoder.bounds_above, *coded.products(mine, parts[start]), pairs, n_pairs,
            )  # fmt: skip
            if n_pairs > _MOST_UNMEASURED or (n_pairs and stop == len(at)):
                self._measure(queries, pairs[:n_pairs], nearest)
                n_pairs, n_measured = 0, n_measured + n_pairs
                if not encoder.bounds_above and n_measured > MOST_MEASURED * met[-1]:
                    return stop
        return len(at)

    def _visits(self, numbers: Ints, probes: Ints) -> list[Ints]:
        """Return queries, parts of cells, and where in those to stop.

        They are in the order of the parts. First probes come first, for an early cut.
        """
        # The queries of a tile should stop at about one place.
        queries = None if self._keys is None else np.argsort(numbers)
        flat = (probes if queries is None else probes[queries]).ravel()
        n_parts = self._first_parts[-1]
        visits, places = _expanded(self._n_parts[flat])
        at, columns = np.divmod(visits, probes.shape[1])
        parts = self._first_parts[flat[visits]] + places
        keys = parts + n_parts * (columns > 0)
        order = np.argsort(keys.astype(np.min_scalar_type(2 * n_parts)), kind="stable")
        at, parts = at[order], parts[order]
        if queries is None or self._keys is None:
            return [at, parts, self._members[1][parts + 1]]
        return [queries[at], parts, np.searchsorted(self._keys, parts << 32 | numbers[queries[at]])]

    def _measure(self, queries: Points, pairs: Ints, nearest: NearestEdges) -> None:
        geometry, points = self._geometry, self._points
        at, places = nearest.settle(pairs)
        distances = geometry.offset - geometry.listed(points, self._members[0][places], queries, at)
        nearest.offer(at, edges_to(self._numbers[places], distances)[:, None])


def _trust(precision: Precision, n_columns: int) -> float:
    """Return how many times their worst errors two codes must be apart, to go unmeasured.

    Rounding errors point every way, so the usual error is the worst over √columns. Few columns
    are measured in a moment, and are held to a stricter standard.
    """
    if precision is Precision.EXACT:
        return math.inf
    if precision is Precision.COARSE:
        return 2 + 12 / n_columns**0.5
    return 4 + min(250 / n_columns**0.5, 1000 / n_columns)


def _expanded(counts: Ints) -> tuple[Ints, Ints | int]:
    """Repeat each position by its count, and number its repeats."""
    if counts.max(initial=0) <= 1:
        return np.flatnonzero(counts), 0
    at = np.repeat(np.arange(len(counts)), counts)
    return at, np.arange(len(at)) - offsets(counts)[at]
