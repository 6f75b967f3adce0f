"""Compiled loops that quantize rows, and multiply rows of bits."""

import math
from functools import partial

import numpy as np
from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel

#: The lines of `Codes.terms`.
STEP, NORM, ERROR, SIZE = range(4)
# The residual of rounding is itself measured in this fraction of a step.
_FINE = 16.0
# Maxima, and sums of whole numbers, are the same in any order.
_vectorised = partial(helper, fastmath={"reassoc", "nsz", "nnan"})


@_vectorised
def _centre(row: Array, factor: float, origin: Floats, out: Floats) -> float:
    most = float64(1e-300).view(int64)  # positive floats sort as their bits do
    for column in range(uint64(len(out))):
        out[column] = offset = float64(row[column]) * factor - origin[column]
        most = max(most, float64(abs(offset)).view(int64))
    return float(int64(most).view(float64))


@_vectorised
def _round(offsets: Floats, inverse: float, out: Array) -> tuple[float, float]:
    norm = residual = 0.0
    for column in range(uint64(len(offsets))):
        scaled = offsets[column] * inverse
        out[column] = whole = np.rint(scaled)
        rest = np.rint(scaled * _FINE) - whole * _FINE
        norm += whole * whole
        residual += rest * rest
    return norm, residual


@kernel
def quantize(
    matrix: Array, at: Ints, factors: Floats, origin: Floats, levels: float, scratch: Floats,
    lines: Array, terms: Floats,
) -> None:  # fmt: skip
    """Round each row · factor − origin to whole multiples, up to `levels`, of a step of its own."""
    unmeasured = 0.52 * math.sqrt(len(origin))
    for slot in range(len(at)):
        step = _centre(matrix[at[slot]], factors[slot], origin, scratch) / levels
        norm, residual = _round(scratch, 1 / step, lines[slot])
        terms[STEP, slot], terms[NORM, slot] = step, norm * step * step
        terms[ERROR, slot] = step * (math.sqrt(residual) + unmeasured) / _FINE


@kernel
def count_common(indptr: Ints, indices: Array, holders: Array, counts: Array, out: Array) -> None:
    """Count the columns that sparse rows share with each point. `holders` has a line a column."""
    for row in range(len(out)):
        for point in range(uint64(len(counts))):
            counts[point] = 0
        for entry in range(indptr[row], indptr[row + 1]):
            line = holders[indices[entry]]
            for point in range(uint64(len(counts))):
                counts[point] += line[point]
        for point in range(uint64(len(counts))):
            out[row, point] = counts[point]
