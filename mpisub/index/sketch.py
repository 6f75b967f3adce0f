"""Wide rows in a few principal directions, where a distance is a quick bound below the true one.

A sketch has a row's coordinates in those directions, and the length of the rest. It only rules
pairs out of an exact search, so each rank may fit its own, with BLAS.
"""

from weakref import WeakKeyDictionary

import numpy as np

from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.index.encoding import Codes, DenseEncoder, Members, factors_of
from mpisub.index.encoding_kernels import ERROR
from mpisub.metrics.geometry import Geometry, Points

_LEAST_COLUMNS, _COLUMNS_A_DIRECTION, _MOST_DIRECTIONS = 256, 6, 128
_SAMPLED = 768
#: The share of the variance that the directions may miss, if they are to rule much out.
_MOST_MISSED = 0.2
# Covers the rounding of a sketch and of a cosine, as a share of a point's length.
_ROUNDING = 1e-5
#: A sketch pays over so many pairs, and for as long as it leaves at most this share to measure.
LEAST_PAIRS, MOST_MEASURED = 1 << 24, 0.02


class SketchEncoder(DenseEncoder):
    bounds_above = False

    def __init__(
        self, geometry: Geometry, points: Points, cells: Members | None, mean: Floats, basis: Floats
    ) -> None:
        self._full, self._mean, self._basis = geometry.metric, mean, basis
        self._sketches: WeakKeyDictionary[Points, tuple[Points, Floats]] = WeakKeyDictionary()
        super().__init__(Geometry.named("euclidean"), self._sketch(points)[0], cells)

    @staticmethod
    def fit(
        geometry: Geometry, points: Points, cells: Members | None = None
    ) -> "SketchEncoder | None":
        """Return one if a few directions hold most of these points' variance."""
        rows = points.rows
        is_wide = not rows.is_sparse and rows.n_columns >= _LEAST_COLUMNS
        if not is_wide or geometry.metric.is_jaccard or len(rows) < _SAMPLED:
            return None
        at = np.arange(_SAMPLED) * len(rows) // _SAMPLED
        sample = rows.matrix()[at] * factors_of(geometry.metric, points, at)[:, None]
        mean = sample.mean(axis=0)
        sample -= mean
        sample /= np.abs(sample).max() or 1
        # One step of subspace iteration from some of the rows, tested on held-out ones.
        size = min(rows.n_columns // _COLUMNS_A_DIRECTION, _MOST_DIRECTIONS) // 8 * 8 - 1
        unseen, sample = sample[::8], np.delete(sample, np.s_[::8], axis=0)
        basis = np.linalg.qr(sample.T @ (sample @ sample[:: len(sample) // size][:size].T))[0]
        is_enough = np.square(unseen @ basis).sum() > (1 - _MOST_MISSED) * np.square(unseen).sum()
        return SketchEncoder(geometry, points, cells, mean, basis) if is_enough else None

    def encode(self, points: Points, at: Ints, cells: Ints | None = None) -> Codes:
        sketches, errors = self._sketch(points)
        codes = super().encode(sketches, at, cells)
        codes.terms[ERROR] += errors[at]
        return codes

    def _sketch(self, points: Points) -> tuple[Points, Floats]:
        if points not in self._sketches:
            rows = points.rows
            found, lengths = np.empty((len(rows), self._basis.shape[1] + 1)), np.empty(len(rows))
            for span in spans(len(rows), (1 << 17) // rows.n_columns):
                block = rows.span(span.start, span.stop).matrix().astype(np.float64)
                if self._full.is_angular:
                    block *= factors_of(self._full, points, rows.positions[span])[:, None]
                block -= self._mean
                found[span, :-1] = inside = block @ self._basis
                squares, kept = (np.einsum("ij,ij->i", x, x) for x in (block, inside))
                found[span, -1] = np.sqrt(np.maximum(squares - kept, 0))
                lengths[span] = squares**0.5
            errors = _ROUNDING * (lengths + self._full.is_angular)
            self._sketches[points] = Points(Rows.dense(rows.numbers, found)), errors
        return self._sketches[points]
