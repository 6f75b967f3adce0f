"""One rank's points, cell by cell, and the scan of them that every index's search comes down to."""

import math

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, members_of, spans
from mpisub.core.rows import Rows
from mpisub.graph.graph import edges_to
from mpisub.graph.kernels import ROW_BITS
from mpisub.index import selection_kernels as kernels
from mpisub.index.encoding import encoder_for
from mpisub.metrics.geometry import Geometry, Points

# A tile of products stays in the processor's cache, unless that leaves BLAS too few rows.
_ENTRIES_IN_TILE, _LEAST_QUERIES, _MOST_POINTS = 1 << 18, 384, 2048


def new_marks() -> tuple[Array, Array]:
    """Return the scratch that the selection kernels see both as bytes and as words."""
    words = np.zeros(kernels.RUN // 8, np.uint64)
    return words.view(np.uint8), words


class NearestEdges:
    """The `count` least edges that are offered to each of some queries, within its radius."""

    def __init__(self, radii: Floats, count: int) -> None:
        self._edges = np.empty((len(radii), 2 * count + 4), np.int64)
        self._counts, self._count = np.zeros(len(radii), np.int64), count
        self.buffers = self._edges, self._counts, edges_to(np.array(ROW_BITS), radii), count

    def offer(self, queries: Ints, edges: Ints) -> "NearestEdges":
        kernels.offer_edges(*self.buffers, queries, edges)
        return self

    def lists(self) -> Ints:
        """Return a line for each query, in no order, padded with `NO_EDGE`."""
        out = np.empty((len(self._counts), self._count), np.int64)
        kernels.close_lists(self._edges, self._counts, out)
        return out


class InvertedLists:
    def __init__(self, geometry: Geometry, rows: Rows, starts: Ints) -> None:
        """Cell c has the rows from position `starts[c]` to `starts[c + 1]`."""
        self._geometry, self.starts = geometry.ranking, starts
        self._points = geometry.points(rows)

    def scan(self, queries: Rows, probes: Ints, count: int, radii: Floats, is_exact: bool) -> Ints:
        """Return each query's nearest points in those of its `probes` that are here, in no order.

        Unless it `is_exact`, a distance is that between codes, wherever that is good to about 1%.
        """
        points, nearest = self._geometry.points(queries), NearestEdges(radii, count)
        sizes = np.append(np.diff(self.starts), 0)  # a probe of -1 is none
        at, column = np.nonzero(sizes[probes])
        cells, labels = np.unique(probes[at, column], return_inverse=True)
        trust = math.inf if is_exact else 6 + 100 / queries.n_columns**0.5
        for cell, visits in zip(cells.tolist(), members_of(labels, len(cells)), strict=True):
            for span in _even_spans(sizes[cell], _MOST_POINTS):
                members = self.starts[cell] + np.arange(span.start, span.stop)
                self._scan_cell(members, points, at[visits], nearest, trust)
        return nearest.lists()

    def _scan_cell(
        self, members: Ints, queries: Points, at: Ints, nearest: NearestEdges, trust: float
    ) -> None:
        geometry, points = self._geometry, self._points.span(members[0], members[-1] + 1)
        encoder, numbers = encoder_for(geometry, points), points.rows.numbers
        theirs = encoder.encode(points, points.rows.positions)
        multiply, width = encoder.multiplier(theirs.lines), points.rows.n_entries // len(points)
        height = min(max(_ENTRIES_IN_TILE // (len(points) + width), _LEAST_QUERIES), len(at))
        tile = np.empty((height, len(points)), np.float32)
        scratch = *new_marks(), np.empty((3, len(points) + 8), np.int64)
        pairs = np.empty((2, tile.size), np.int64)
        for span in _even_spans(len(at), height):
            mine, products = encoder.encode(queries, at[span]), tile[: span.stop - span.start]
            multiply(mine.lines, products)
            count = kernels.offer_tile(
                *nearest.buffers, at[span], numbers, products, mine.terms, theirs.terms,
                geometry.metric.is_jaccard, trust, *scratch, pairs,
            )  # fmt: skip
            if count:
                slots, columns = at[span][pairs[0, :count]], pairs[1, :count]
                distances = geometry.offset - geometry.listed(points, columns, queries, slots)
                nearest.offer(slots, edges_to(numbers[columns], distances)[:, None])


def _even_spans(total: int, most: int) -> list[slice]:
    return list(spans(total, -(-total // -(-total // most))))
