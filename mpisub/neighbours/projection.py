"""A few directions in which to compare points first. No distance is longer there than in full."""

import numpy as np

from mpisub.core.arrays import Array
from mpisub.neighbours.space import Factors

# Finding the directions costs about as much as comparing so many points for each column.
_POINTS_A_COLUMN, _LEAST_COLUMNS = 4, 256
_SAMPLED, _PROBES = 2048, 64
_SHARES_TRIED = (8, 5, 3, 2)
# A pair that the bound lets through is measured in full, at this many times a product's cost.
_COST_OF_MEASURING = 24


def directions_for(points: Factors) -> Array | None:
    """Return the points' leading principal directions, if those rule out most far pairs."""
    lines = points.lines
    count, width = lines.shape
    is_worth_a_look = width >= _LEAST_COLUMNS and count >= _POINTS_A_COLUMN * width
    if not isinstance(lines, np.ndarray) or not is_worth_a_look:
        return None
    sample = lines[:: count // _SAMPLED + 1].astype(np.float64)
    basis = np.linalg.eigh(sample.T @ sample)[1][:, ::-1]
    probes = lines[1 :: count // _PROBES + 1]
    nearest = np.partition(_squared_distances(probes, lines), 1, axis=1)[:, 1:2]  # itself is first
    basis = basis[:, : width // min(_SHARES_TRIED)].astype(np.float32)
    probes, lines = probes @ basis, lines @ basis

    def cost(size: int) -> float:
        let_through = _squared_distances(probes[:, :size], lines[:, :size]) <= nearest
        return size * (count + width) + _COST_OF_MEASURING * width * let_through.sum() / len(probes)

    least, size = min((cost(width // share), width // share) for share in _SHARES_TRIED)
    return basis[:, :size].copy() if least < 0.7 * count * width else None


def projected(points: Factors, directions: Array, error: float) -> Factors:
    """Lower each norm by the most that rounding can add to a distance.

    A product errs by at most `error` times two norms, and each of the directions takes one.
    """
    lines = points.lines @ directions
    margins = np.float32((2 * directions.shape[1] ** 0.5 + 3) * error) * points.norms
    return Factors(lines, points.steps, np.einsum("ij,ij->i", lines, lines) - margins)


def _squared_distances(some: Array, others: Array) -> Array:
    norms = [np.einsum("ij,ij->i", lines, lines) for lines in (some, others)]
    return norms[0][:, None] + norms[1] - 2 * (some @ others.T)
