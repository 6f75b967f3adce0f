"""Compiled loops for making cells."""

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel


@kernel
def add_rows(
    matrix: Array, at: Ints, labels: Ints, factors: Floats, shifts: Floats, sums: Floats
) -> None:
    """Add the rows `at`, each times its factor, to the sums of their labels."""
    for slot in range(len(at)):
        point, total, shift = matrix[at[slot]], sums[labels[slot]], shifts[labels[slot]]
        factor = factors[slot]
        for column in range(uint64(len(point))):
            total[column] += float64(point[column]) * factor + shift - shift


@kernel
def largest_entries(indptr: Ints, values: Array, out: Floats) -> None:
    for row in range(len(out)):
        most = int64(0)  # positive floats sort as their bits do
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            most = max(most, float64(abs(values[entry])).view(int64))
        out[row] = int64(most).view(float64)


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
