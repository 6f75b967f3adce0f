"""Wide rows in a few principal directions, whose short products bound the full ones from above.

With Q orthonormal, x·y ≤ Qᵀx·Qᵀy + ‖x − QQᵀx‖·‖y − QQᵀy‖. A bound only rules pairs out, so each
machine may choose its own Q.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints

_LEAST_COLUMNS, _COLUMNS_A_DIRECTION, _MOST_DIRECTIONS = 192, 8, 126
# A sketch costs as much as meeting one pick for each direction.
_PICKS_A_DIRECTION = 3
_SAMPLED_A_DIRECTION, _ROWS_A_SAMPLED = 8, 8
#: The share of the variance that the directions may miss, if they are to rule much out.
_MOST_MISSED = 0.3


@dataclass(frozen=True)
class Sketch:
    basis: Array

    @staticmethod
    def fit(
        n_rows: int, width: int, n_points: int, lines_at: Callable[[Ints], Array]
    ) -> "Sketch | None":
        """Return a sketch for some rows, if it is likely to pay over so many points."""
        size = min(width // _COLUMNS_A_DIRECTION, _MOST_DIRECTIONS)
        step = n_rows // max(_SAMPLED_A_DIRECTION * size, 1)
        if width < _LEAST_COLUMNS or n_points < _PICKS_A_DIRECTION * size or step < _ROWS_A_SAMPLED:
            return None
        basis = _leading_directions(lines_at(np.arange(0, n_rows, step)), size)
        return None if basis is None else Sketch(basis.astype(np.float32))

    def project(self, lines: Array) -> Array:
        """Return each line's coordinates, the length of the rest, and a margin for rounding."""
        width, size = self.basis.shape
        # The coordinates, taken as a vector, err by at most this share of the line's norm.
        error = size**0.5 * (width + 10) * float(np.finfo(np.float32).eps)
        sketched = np.empty((len(lines), size + 2), np.float32)
        inside = np.matmul(lines, self.basis, sketched[:, :size])
        norms = np.einsum("ij,ij->i", lines, lines).astype(np.float64)
        rest = norms * (1 + 3 * error) - np.einsum("ij,ij->i", inside, inside, dtype=float)
        sketched[:, size] = np.sqrt(np.maximum(rest, 0))
        sketched[:, size + 1] = np.sqrt(4 * error * norms)
        return sketched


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
