"""Points as factors of a matrix product, from which each pair's distance follows, within a bound.

Every metric is a function of the Euclidean distance between points: between directions for an
angular one, and together with the two norms for Tanimoto's. A point's code is within a known
distance of it, so the triangle inequality bounds the true distance on both sides.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.core.sums import NoOthers, Reducer
from mpisub.index import encoding_kernels
from mpisub.index.encoding_kernels import ERROR, NORM, SIZE, STEP, ZERO
from mpisub.jit import product_kind
from mpisub.jit.tiles import PANEL, TILE_POINTS, TILE_QUERIES
from mpisub.metrics import pair_kernels
from mpisub.metrics.geometry import LEAST_DENSITY, Geometry, Points
from mpisub.metrics.table import Metric

_FEW_COLUMNS, _POINTS_FOR_MEDIAN = 64, 16
# Columns are uneven if the widest is so many times as wide as all but the top eighth.
_UNEVEN = 2.0
_MOST_HELD_COLUMNS, _LEAST_HOLDERS = 1 << 14, 32
# Squares below this underflow.
_TINY = 1e-145
# Covers the rounding of an exact cosine or Tanimoto similarity, as a share of a point's norm.
_ROUNDING = 2e-7

#: Positions of points, cell by cell, and where among them each cell starts and the last ends.
Members = tuple[Ints, Ints]


class Codes(NamedTuple):
    """A point's code is its line times its step."""

    lines: Any
    #: Each code's step and squared norm, its distance from its point, and the point's squared norm.
    terms: Floats


def factors_of(metric: Metric, points: Points, at: Ints) -> Floats:
    """At length √½, the squared distance between two directions is 1 − their cosine."""
    return points.inverse_norms[at] * 0.5**0.5 if metric.is_angular else np.ones(len(at))


class Encoder(ABC):
    """Its products come out the same on any processor, threads and shape of block."""

    #: If not, codes only bound distances from below.
    bounds_above = True

    def __init__(self, geometry: Geometry) -> None:
        self.metric = geometry.metric

    def encode(self, points: Points, at: Ints, cells: Ints | None = None) -> Codes:
        """Codes can be multiplied only if they are for the same cell, by default the first."""
        terms = np.zeros((4, len(at)))
        lines = self._lines(points, at, np.zeros_like(at) if cells is None else cells, terms)
        terms[ERROR] += _TINY
        if not self.metric.is_euclidean:
            # A zero row is like no row, not even itself: it gets a dimension of its own.
            sizes = points.squared_norms[at]
            own = 0.5 if self.metric.is_angular else _TINY**2
            terms[NORM] += own * (sizes == 0)
            terms[SIZE] = 0.5 if self.metric.is_angular else np.where(sizes == 0, own, sizes)
            terms[ERROR] += _ROUNDING * np.sqrt(terms[SIZE] * (1 + points.rows.n_columns / 100))
        return Codes(lines, terms)

    @abstractmethod
    def _lines(self, points: Points, at: Ints, cells: Ints, terms: Floats) -> Any:
        """Return the lines, and fill in their steps, norms and errors."""

    @abstractmethod
    def multiplier(self, lines: Any) -> Callable[[Any, Array], Any]:
        """Return what writes the float32 products of other lines with these."""


class Panels:
    """Dense codes, laid out as `jit.tiles.multiply_tile` takes its points."""

    def __init__(self, count: int, width: int) -> None:
        # A vector that straddles two cache lines takes twice as long to load.
        memory = np.zeros((count + 2 * TILE_POINTS) * width + 64, np.int8)
        memory = memory[-memory.ctypes.data % 64 :][: len(memory) - 64]
        self.codes = memory.reshape(-1, width)
        self.biases = np.zeros(len(self.codes), np.int32)

    def put(self, first: int, lines: Array) -> "Panels":
        panel = 1 if product_kind() == "portable" else PANEL
        words = self.codes.reshape(-1).view(np.uint32)
        encoding_kernels.pack(lines, lines.view(np.uint32), first, panel, words, self.biases)
        return self


class DenseEncoder(Encoder):
    """Rounds to 7 bits about a cell's median, so that a cell far from the origin loses nothing.

    Where a few columns would set the step, as principal components do, a rotation evens them out.
    """

    def __init__(self, geometry: Geometry, points: Points, cells: Members | None = None) -> None:
        """By default, one cell has all the points."""
        super().__init__(geometry)
        at, starts = cells or (points.rows.positions, np.array([0, len(points)]))
        columns = points.rows.n_columns
        #: The bytes in a code.
        self.width = -(-columns // 8) * 8
        self._levels = float(min(ZERO - 1, math.isqrt((2**31 - 1) // self.width)))  # sums fit int32
        self._origins = np.empty((len(starts) - 1, columns))
        self._is_mixed = np.empty(len(starts) - 1, bool)
        # A median stays among the points, whatever their outliers.
        shares = (np.arange(_POINTS_FOR_MEDIAN) + 0.5) / _POINTS_FOR_MEDIAN
        for span in spans(len(self._origins), (1 << 18) // (_POINTS_FOR_MEDIAN * columns)):
            first, last = starts[:-1][span, None], starts[1:][span, None]
            few = at[(first + shares * (last - first)).astype(np.int64).ravel()]
            matrix = points.rows.take(few).matrix() * factors_of(self.metric, points, few)[:, None]
            by_column = matrix.reshape(len(first), -1, columns).transpose(0, 2, 1).copy()
            by_column.sort()
            self._origins[span] = by_column[:, :, _POINTS_FOR_MEDIAN // 2]
            widths = np.sort(by_column[:, :, -3] - by_column[:, :, 2])
            self._is_mixed[span] = widths[:, -1] > _UNEVEN * widths[:, columns * 7 // 8]

    def _lines(self, points: Points, at: Ints, cells: Ints, terms: Floats) -> Array:
        rows, factors = points.rows, factors_of(self.metric, points, at)
        if rows.is_sparse:
            rows, at = rows.take(at), np.arange(len(at))
        lines = np.empty((len(at), self.width), np.uint8)
        encoding_kernels.quantize(
            rows.matrix(), at, factors, self._origins, self._is_mixed, cells, self._levels,
            np.empty(self.width, np.float32), lines, terms,
        )  # fmt: skip
        return lines

    def multiplier(self, lines: Array) -> Callable[[Any, Array], Any]:
        panels = Panels(*lines.shape).put(0, lines)
        return lambda others, out: encoding_kernels.multiply_all(
            others, panels.codes, panels.biases, np.empty(TILE_QUERIES, np.int64),
            np.empty(TILE_QUERIES * len(panels.codes), np.int32), out,
        )  # fmt: skip


class SparseEncoder(Encoder):
    """Scales each point to length 1. Only its products are rounded, to float32."""

    def _lines(self, points: Points, at: Ints, cells: Ints, terms: Floats) -> Any:
        rows, inverses = points.rows.take(at), points.inverse_norms[at]
        terms[STEP] = np.sqrt(points.squared_norms[at]) * factors_of(self.metric, points, at)
        terms[NORM], terms[ERROR] = terms[STEP] ** 2, 2.0**-11.5 * terms[STEP]
        return replace(rows, values=rows.entries() * np.repeat(inverses, rows.row_nnz)).csr()

    def multiplier(self, lines: Any) -> Callable[[Any, Array], Any]:
        columns = lines.T.tocsr()
        return lambda others, out: (others @ columns).astype(np.float32).toarray(out=out)


class BitEncoder(Encoder):
    """Rows of 0 and 1 are their own codes."""

    def _lines(self, points: Points, at: Ints, cells: Ints, terms: Floats) -> Points:
        terms[STEP], terms[NORM], terms[ERROR] = 1, points.squared_norms[at], 0
        return points.take(at)

    def multiplier(self, lines: Points) -> Callable[[Any, Array], Any]:
        rows = lines.rows
        is_thin = rows.is_sparse and 8 * rows.n_entries < len(rows) * rows.n_columns
        if not is_thin or rows.n_columns > _MOST_HELD_COLUMNS or len(rows) < _LEAST_HOLDERS:
            return lambda others, out: pair_kernels.bit_table(
                others.bits, lines.bits, rows.positions, out
            )
        # Where the bits are few, adding up which points have each is quicker than counting words.
        dtype = np.min_scalar_type(int(lines.squared_norms.max()))
        holders = np.ascontiguousarray(rows.matrix().T, dtype)
        return lambda others, out: encoding_kernels.count_common(
            others.rows.indptr, others.rows.indices, holders, holders[0].copy(), out
        )


def is_dense(geometry: Geometry, rows: Rows, comm: Reducer | None = None) -> bool:
    """Tell whether all ranks' rows are multiplied as dense codes."""
    if geometry.as_bits or not rows.is_sparse or rows.n_columns <= _FEW_COLUMNS:
        return not geometry.as_bits
    sizes = np.array([len(rows), rows.n_entries])
    count, entries = (comm or NoOthers()).allreduce_sum(sizes).tolist()
    return entries >= LEAST_DENSITY * count * rows.n_columns


def encoder_for(
    geometry: Geometry, points: Points, cells: Members | None = None, as_dense: bool | None = None
) -> Encoder:
    """Return an encoder that is precise near these points, or near each cell of them."""
    if is_dense(geometry, points.rows) if as_dense is None else as_dense:
        return DenseEncoder(geometry, points, cells)
    return BitEncoder(geometry) if geometry.as_bits else SparseEncoder(geometry)
