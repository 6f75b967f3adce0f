"""Compiled loops over points. A `block` is (indptr, indices, values), with no indices if dense."""

import math
from functools import partial

from numpy import float32, float64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel

Maybe = Array | None
_any_order = partial(helper, fastmath={"reassoc", "nsz"})

# Adding one of these and taking it away again rounds a float32, or a float64, to a whole number.
_ROUND_32, _ROUND_64 = float32(1.5 * 2**23), 1.5 * 2**52
#: Vectors of whole numbers no longer than 2¹² have dot products that float32 holds exactly.
_LONGEST = 3900.0


@_any_order
def _dense_distance(a: Array, a_start: int, b: Array, b_start: int, width: int) -> float:
    total = 0.0
    for column in range(width):
        step = float64(a[uint64(a_start + column)]) - float64(b[uint64(b_start + column)])
        total += step * step
    return total


@helper
def distance(
    a_indptr: Ints, a_indices: Maybe, a: Array, row: int,
    b_indptr: Ints, b_indices: Maybe, b: Array, other: int,
) -> float:  # fmt: skip
    """Return the squared distance between a row of one block and a row of another, in float64."""
    mine, my_end, theirs = a_indptr[row], a_indptr[row + 1], b_indptr[other]
    total, their_end = 0.0, b_indptr[other + 1]
    if a_indices is None:
        total = _dense_distance(a, mine, b, theirs, my_end - mine)
    if a_indices is not None and b_indices is not None:
        while mine < my_end or theirs < their_end:
            left = a_indices[mine] if mine < my_end else 1 << 31
            right = b_indices[theirs] if theirs < their_end else 1 << 31
            step = float64(a[mine]) if left <= right else 0.0
            step -= float64(b[theirs]) if right <= left else 0.0
            total += step * step
            mine += left <= right
            theirs += right <= left
    return total


@kernel
def distances(
    a_indptr: Ints, a_indices: Maybe, a: Array, rows: Ints,
    b_indptr: Ints, b_indices: Maybe, b: Array, others: Ints, out: Floats,
) -> None:  # fmt: skip
    for slot in range(len(out)):
        out[slot] = distance(
            a_indptr, a_indices, a, rows[slot], b_indptr, b_indices, b, others[slot]
        )


@_any_order
def _sum_of_squares(values: Array, start: int, stop: int, factor: float) -> float:
    total = 0.0
    for entry in range(uint64(start), uint64(stop)):
        total += (float64(values[entry]) * factor) ** 2
    return total


@kernel
def normalise(indptr: Ints, values: Array, out: Array) -> None:
    """Scale each row to length 1, however small it is. A zero row stays zero."""
    for row in range(len(indptr) - 1):
        start, stop, lift = indptr[row], indptr[row + 1], 1.0
        total = _sum_of_squares(values, start, stop, 1.0)
        if total < 1e-280:
            lift = 2.0**700
            total = _lifted_squares(values, start, stop, lift)
        factor = 1 / math.sqrt(total) if total else 0.0
        for entry in range(uint64(start), uint64(stop)):
            out[entry] = float64(values[entry]) * lift * factor


@helper
def _lifted_squares(values: Array, start: int, stop: int, lift: float) -> float:
    total = 0.0  # strictly in order: squaring before lifting would underflow
    for entry in range(start, stop):
        total += (float64(values[entry]) * lift) ** 2
    return total


@_any_order
def _squared_length(line: Array) -> float:
    total = float32(0)
    for column in range(len(line)):
        total += line[uint64(column)] * line[uint64(column)]
    return float64(total)


@kernel
def centre_rows(
    matrix: Array, at: Ints, centre: Array, scale: Array, out: Array, norms: Array
) -> None:
    """Write (row − centre) · scale[0] in float32, and its squared length."""
    factor = scale[0]
    for slot in range(len(at)):
        row, line = matrix[at[slot]], out[slot]
        for column in range(uint64(len(centre))):
            line[column] = (row[column] - centre[column]) * factor
        norms[slot] = _squared_length(line)


@kernel
def round_rows(lines: Array, steps: Array, norms: Array) -> None:
    """Round each line to whole multiples of a step of its own, and keep just the multiples.

    Their products then come out the same from any BLAS, in any block shape, on any threads.
    """
    reach = max(_LONGEST - math.sqrt(lines.shape[1]) / 2, 1.0)
    for slot in range(len(norms)):
        line = lines[slot]
        step = max(math.sqrt(float64(norms[slot])) / reach, 1e-18)
        split = step * (2.0**48 + 1)
        step = split - (split - step)  # to 5 bits, which the norm's last ones do not reach
        inverse = float32(1 / step)
        for column in range(uint64(len(line))):
            line[column] = (line[column] * inverse + _ROUND_32) - _ROUND_32
        steps[slot], norms[slot] = step, _squared_length(line) * step * step


@kernel
def add_offsets(matrix: Array, labels: Ints, factors: Floats, centres: Array, sums: Floats) -> None:
    """Add each row's offset from its centre, scaled and rounded so that order cannot matter."""
    for row in range(len(labels)):
        point, centre, total = matrix[row], centres[labels[row]], sums[labels[row]]
        factor = factors[row]
        for column in range(uint64(len(point))):
            offset = (float64(point[column]) - float64(centre[column])) * factor
            total[column] += (offset + _ROUND_64) - _ROUND_64


@kernel
def fingerprints(indptr: Ints, indices: Maybe, words: Array, out: Array) -> None:
    """Give equal rows equal numbers, and nearly all others different ones."""
    for row in range(len(out)):
        total, start = uint64(0), uint64(indptr[row])
        for entry in range(start, uint64(indptr[row + 1])):
            column = uint64(entry - start) if indices is None else uint64(indices[entry])
            word = uint64(words[entry])
            mixed = (word ^ (word >> uint64(15))) * (
                column * uint64(0x9E3779B97F4A7C16) | uint64(1)
            )
            total += mixed ^ (mixed >> uint64(29))
        out[row] = total
