"""Wide rows in a few principal directions, whose short products bound the full ones from above.

With Q orthonormal, x·y ≤ Qᵀx·Qᵀy + ‖x − QQᵀx‖·‖y − QQᵀy‖. A bound only rules pairs out, so each
machine may choose its own Q.
"""

from dataclasses import dataclass

import numpy as np

from mpisub.core.arrays import Array, Floats
from mpisub.objectives.geometry import Points

_LEAST_COLUMNS, _COLUMNS_A_DIRECTION, _MOST_DIRECTIONS = 192, 8, 126
# A sketch costs as much as meeting one pick for each direction.
_PICKS_A_DIRECTION = 3
_SAMPLED_A_DIRECTION, _ROWS_A_SAMPLED = 8, 8
#: The share of the variance that the directions may miss, if they are to rule much out.
_MOST_MISSED = 0.3


@dataclass(frozen=True)
class Sketch:
    basis: Array
    #: A line for each row: its coordinates, the length of the rest, and a margin for rounding.
    lines: Array

    @staticmethod
    def of(points: Points, n_picks: int) -> "Sketch | None":
        """Return a sketch of some rows, if it is likely to pay over so many picks."""
        width = points.rows.n_columns
        size = min(width // _COLUMNS_A_DIRECTION, _MOST_DIRECTIONS)
        step = len(points) // max(_SAMPLED_A_DIRECTION * size, 1)
        is_large = width >= _LEAST_COLUMNS and n_picks >= _PICKS_A_DIRECTION * size
        if points.rows.is_sparse or points.bits is not None or not is_large:
            return None
        matrix = points.rows.matrix()
        if step < _ROWS_A_SAMPLED or (basis := _leading_directions(matrix[::step], size)) is None:
            return None
        basis = basis.astype(matrix.dtype)
        return Sketch(basis, _lines(matrix, basis, points.squared_norms))

    def columns_for(self, directions: Array) -> Array:
        """Take vectors of length 1 or 0, a line each. Return what to multiply `lines` by."""
        return _lines(directions, self.basis, np.ones(len(directions))).T


def _leading_directions(sample: Array, size: int) -> Floats | None:
    """Take a step of subspace iteration from some of the rows, and judge it on others."""
    sample = sample / np.float64(np.abs(sample).max() or 1)
    sample, unseen = sample[len(sample) // 8 :], sample[: len(sample) // 8]
    mean = sample.mean(axis=0)
    sample, unseen = (sample - mean).astype(np.float32), unseen - mean
    turned = (sample[:: len(sample) // size][: size - 1] @ sample.T) @ sample
    basis = np.linalg.qr(np.vstack([mean, turned]).T)[0]
    is_telling = np.square(unseen @ basis).sum() > (1 - _MOST_MISSED) * np.square(unseen).sum()
    return basis if is_telling else None


def _lines(matrix: Array, basis: Array, squared_norms: Floats) -> Array:
    width, size = basis.shape
    # The coordinates, taken as a vector, err by at most this share of the row's norm.
    error = size**0.5 * (width + 10) * float(np.finfo(matrix.dtype).eps)
    lines = np.empty((len(matrix), size + 2), matrix.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        inside = np.matmul(matrix, basis, lines[:, :size])
        rest = squared_norms * (1 + 3 * error) - np.einsum("ij,ij->i", inside, inside, dtype=float)
        lines[:, size] = np.sqrt(np.maximum(rest, 0))
        lines[:, size + 1] = np.sqrt(4 * error * squared_norms)
    return lines
