"""Points as factors of a matrix product, from which each pair's distance follows, within a bound.

Every metric is a function of the Euclidean distance between points: between directions for an
angular one, and together with the two norms for Tanimoto's. A point's code is within a known
distance of it, so the triangle inequality bounds the true distance on both sides.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.index import encoding_kernels
from mpisub.index.encoding_kernels import ERROR, NORM, SIZE, STEP
from mpisub.metrics import pair_kernels
from mpisub.metrics.geometry import LEAST_DENSITY, Geometry, Points

_FEW_COLUMNS = 64
_MOST_HELD_COLUMNS, _LEAST_HOLDERS = 1 << 14, 32
# Squares below this underflow.
_TINY = 1e-145
# Covers the rounding of an exact cosine or Tanimoto similarity, as a share of a point's norm.
_ROUNDING = 2e-7


class Codes(NamedTuple):
    """A point's code is its line times its step."""

    lines: Any
    #: Each code's step and squared norm, its distance from its point, and the point's squared norm.
    terms: Floats

    def to_scale(self) -> Floats:
        """Return dense lines in proportion to their codes, but with outliers drawn in."""
        steps = self.terms[STEP]
        return self.lines * np.minimum(steps / np.quantile(steps, 0.9), 1)[:, None]


class Encoder(ABC):
    """Its products come out the same on any processor, threads and shape of block."""

    def __init__(self, geometry: Geometry) -> None:
        self.metric = geometry.metric

    def encode(self, points: Points, at: Ints) -> Codes:
        terms = np.empty((4, len(at)))
        lines = self._lines(points, at, terms)
        terms[ERROR] += _TINY
        if not self.metric.is_euclidean:
            # A zero row is like no row, not even itself: it gets a dimension of its own.
            sizes = points.squared_norms[at]
            own = 0.5 if self.metric.is_angular else _TINY**2
            terms[NORM] += own * (sizes == 0)
            terms[SIZE] = 0.5 if self.metric.is_angular else np.where(sizes == 0, own, sizes)
            terms[ERROR] += _ROUNDING * np.sqrt(terms[SIZE] * (1 + points.rows.n_columns / 100))
        return Codes(lines, terms)

    def _factors(self, points: Points, at: Ints) -> Floats:
        """At length √½, the squared distance between two directions is 1 − their cosine."""
        return points.inverse_norms[at] * 0.5**0.5 if self.metric.is_angular else np.ones(len(at))

    @abstractmethod
    def _lines(self, points: Points, at: Ints, terms: Floats) -> Any:
        """Return the lines, and fill in their steps, norms and errors."""

    @abstractmethod
    def multiplier(self, lines: Any) -> Callable[[Any, Array], Any]:
        """Return what writes the float32 products of other lines with these."""


class DenseEncoder(Encoder):
    """Rounds to integers so small that float32 adds up their products exactly, in any order."""

    def __init__(self, geometry: Geometry, points: Points) -> None:
        super().__init__(geometry)
        # A median stays among the points, whatever their outliers.
        few = points.rows.positions[:: len(points) // 16 + 1]
        matrix = np.sort(points.rows.take(few).matrix() * self._factors(points, few)[:, None], 0)
        self._origin = matrix[len(few) // 2]
        self._levels = float(np.clip(4096 // len(self._origin) ** 0.5, 1, 2047))

    def _lines(self, points: Points, at: Ints, terms: Floats) -> Array:
        rows, factors = points.rows, self._factors(points, at)
        if rows.is_sparse:
            rows, at = rows.take(at), np.arange(len(at))
        lines, scratch = np.empty((len(at), rows.n_columns), np.float32), np.empty(rows.n_columns)
        encoding_kernels.quantize(
            rows.matrix(), at, factors, self._origin, self._levels, scratch, lines, terms
        )
        return lines

    def multiplier(self, lines: Array) -> Callable[[Any, Array], Any]:
        return lambda others, out: np.matmul(others, lines.T, out)


class SparseEncoder(Encoder):
    """Scales each point to length 1. Only its products are rounded, to float32."""

    def _lines(self, points: Points, at: Ints, terms: Floats) -> Any:
        rows, inverses = points.rows.take(at), points.inverse_norms[at]
        terms[STEP] = np.sqrt(points.squared_norms[at]) * self._factors(points, at)
        terms[NORM], terms[ERROR] = terms[STEP] ** 2, 2.0**-11.5 * terms[STEP]
        return replace(rows, values=rows.entries() * np.repeat(inverses, rows.row_nnz)).csr()

    def multiplier(self, lines: Any) -> Callable[[Any, Array], Any]:
        columns = lines.T.tocsr()
        return lambda others, out: (others @ columns).astype(np.float32).toarray(out=out)


class BitEncoder(Encoder):
    """Rows of 0 and 1 are their own codes."""

    def _lines(self, points: Points, at: Ints, terms: Floats) -> Points:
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


def encoder_for(geometry: Geometry, points: Points) -> Encoder:
    """Return an encoder that is precise near these points, of which there must be some."""
    rows = points.rows
    if points.bits is not None:
        return BitEncoder(geometry)
    if (
        rows.n_columns > _FEW_COLUMNS
        and rows.n_entries < LEAST_DENSITY * len(rows) * rows.n_columns
    ):
        return SparseEncoder(geometry)
    return DenseEncoder(geometry, points)
