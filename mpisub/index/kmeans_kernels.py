"""Compiled loops for making cells."""

from numpy import float64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel


@kernel
def add_rows(matrix: Array, order: Ints, labels: Ints, factors: Floats, sums: Floats) -> None:
    """Add the rows in this order, each times its factor, to the sums of their labels."""
    for row in order:
        point, total, factor = matrix[row], sums[labels[row]], factors[row]
        for column in range(uint64(len(point))):
            total[column] += float64(point[column]) * factor


@kernel
def hash_rows(indptr: Ints, indices: Array | None, words: Array, out: Array) -> None:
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
