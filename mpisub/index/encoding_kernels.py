"""Compiled loops that round rows to bytes, and multiply those or rows of bits."""

import math

import numpy as np
from numpy import float32, float64, int32, uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.jit import helper, kernel, prefetch
from mpisub.jit.tiles import TILE_POINTS, TILE_QUERIES, multiply_tile

#: The lines of `Codes.terms`.
STEP, NORM, ERROR, SIZE = range(4)
#: A code's byte for 0. AVX2 multiplies unsigned bytes by signed ones, and overflows beyond 7 bits.
ZERO = 64
# The residual of rounding is itself measured in sixteenths of a step.
_FINE_BITS = 4
_FINE = 1 << _FINE_BITS


@helper
def _centre(row: Array, factor: float, origin: Floats, scale: float, out: Array) -> None:
    for column in range(uint64(len(row))):
        out[column] = (float64(row[column]) * factor - origin[column]) * scale
    for rest in range(len(row), len(out)):
        out[rest] = 0


@helper
def _largest(offsets: Array) -> float:
    most = int32(0)  # positive floats sort as their bits do
    for column in range(uint64(len(offsets))):
        most = max(most, float32(abs(offsets[column])).view(int32))
    return float64(int32(most).view(float32))


@helper
def _scale_into_range(row: Array, factor: float, origin: Floats) -> float:
    most = 1e-300
    for column in range(len(row)):
        most = max(most, abs(float64(row[column]) * factor - origin[column]))
    return 1 / most


@helper
def _mix(offsets: Array) -> None:
    """Rotate by a Hadamard matrix across the eighths of a line, and stretch by √8."""
    for stage in range(3):
        size = len(offsets) >> (stage + 1)
        for part in range(1 << stage):
            left, right = offsets[2 * part * size :], offsets[(2 * part + 1) * size :]
            for column in range(uint64(size)):
                a, b = left[column], right[column]
                left[column], right[column] = a + b, a - b


@helper
def _round(offsets: Array, inverse: float32, out: Array) -> tuple[int32, int32]:
    norm = residual = int32(0)
    for column in range(uint64(len(offsets))):
        fine = int32(np.rint(offsets[column] * inverse))
        whole = int32(int32(fine + _FINE // 2) >> _FINE_BITS)
        rest, out[column] = int32(fine - whole * _FINE), whole + ZERO
        norm, residual = int32(norm + whole * whole), int32(residual + rest * rest)
    return norm, residual


@kernel
def quantize(
    matrix: Array, at: Ints, factors: Floats, origins: Floats, is_mixed: Mask, cells: Ints,
    levels: float, scratch: Array, lines: Array, terms: Floats,
) -> None:  # fmt: skip
    """Round row · factor − its cell's origin to multiples, up to `levels`, of a step of its own."""
    width = matrix.shape[1]
    unmeasured = 0.52 * math.sqrt(len(scratch))
    for slot in range(len(at)):
        later = at[min(slot + 2, len(at) - 1)] * width
        for column in range(0, min(width, 512), 16):
            prefetch(matrix, later + column)
        row, origin, scale = matrix[at[slot]], origins[cells[slot]], 1.0
        _centre(row, factors[slot], origin, scale, scratch)
        most = _largest(scratch)
        if most < 1e-25 or most > 1e25:  # float32 may have lost it
            scale = _scale_into_range(row, factors[slot], origin)
            _centre(row, factors[slot], origin, scale, scratch)
            most = 1.0
        if is_mixed[cells[slot]]:
            _mix(scratch)
            most, scale = max(_largest(scratch), most), scale * 8**0.5
        step = most / scale / levels
        norm, residual = _round(scratch, float32(_FINE * levels / most), lines[slot])
        terms[STEP, slot], terms[NORM, slot] = step, norm * step * step
        terms[ERROR, slot] = step * (math.sqrt(residual) + unmeasured) / _FINE


@kernel
def pack(lines: Array, words: Array, first: int, panel: int, panels: Array, biases: Array) -> None:
    """Lay codes out as the points from `first` on, with signed bytes. `words` views `lines`."""
    count = words.shape[1]
    for slot in range(len(lines)):
        total, point = int32(0), first + slot
        for column in range(uint64(lines.shape[1])):
            total = int32(total + int32(lines[slot, column]) - ZERO)
        biases[point] = -ZERO * total
        start = (point - point % panel) * count + point % panel
        for word in range(count):
            panels[uint64(start + word * panel)] = (words[slot, word] + 0x40404040) ^ 0x80808080


@kernel
def multiply_all(
    lines: Array, panels: Array, biases: Array, slots: Ints, tile: Array, out: Array
) -> None:
    """Write every line's product with every point."""
    stride = len(tile) // TILE_QUERIES
    for top in range(0, len(out), TILE_QUERIES):
        for line in range(TILE_QUERIES):
            slots[line] = min(top + line, len(out) - 1)
        for first in range(0, out.shape[1], TILE_POINTS):
            multiply_tile(lines, slots, panels, biases, first, tile, first, stride)
        for line in range(min(TILE_QUERIES, len(out) - top)):
            for point in range(uint64(out.shape[1])):
                out[top + line, point] = tile[uint64(line * stride) + point]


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
