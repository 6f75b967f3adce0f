"""Compiled loops that compare rows.

A pair's terms go to four sums by column number, in a fixed order. Zeros add nothing, so dense and
sparse forms give the same bits, on any processor.
"""

import math
from functools import partial

from numpy import float32, float64, int32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel, prefetch

#: Terms that `sum_of_excess` adds in float32 before it moves their sum to a float64.
FLOAT32_RUN = 1024
_ANY_ORDER = {"reassoc", "nsz"}


@helper
def _term(a: float, b: float, is_distance: bool) -> float:
    return (a - b) * (a - b) if is_distance else a * b


@kernel
def dense_pairs(row: Floats, others: Array, at: Ints, is_distance: bool, out: Floats) -> None:
    """Find the squared distances, or the dot products, of a row with some others."""
    width = uint64(len(row))
    whole = width - width % uint64(4)
    for slot in range(len(at)):
        other = others[at[slot]]
        for column in range(0, min(len(row), 128), 16):
            prefetch(others, at[min(slot + 2, len(at) - 1)] * len(row) + column)
        s0 = s1 = s2 = s3 = 0.0
        for j in range(uint64(0), whole, uint64(4)):
            j0, j1, j2, j3 = uint64(j), uint64(j + 1), uint64(j + 2), uint64(j + 3)
            s0 += _term(row[j0], float64(other[j0]), is_distance)
            s1 += _term(row[j1], float64(other[j1]), is_distance)
            s2 += _term(row[j2], float64(other[j2]), is_distance)
            s3 += _term(row[j3], float64(other[j3]), is_distance)
        rest = int(whole)
        if rest < len(row):
            s0 += _term(row[rest], float64(other[rest]), is_distance)
        if rest + 1 < len(row):
            s1 += _term(row[rest + 1], float64(other[rest + 1]), is_distance)
        if rest + 2 < len(row):
            s2 += _term(row[rest + 2], float64(other[rest + 2]), is_distance)
        out[slot] = (s0 + s1) + (s2 + s3)


@kernel
def sparse_pairs(
    columns: Array, row: Floats, indptr: Ints, indices: Array, values: Array,
    at: Ints, is_distance: bool, sums: Floats, out: Floats,
) -> None:  # fmt: skip
    """Do as `dense_pairs` does, by merging column lists."""
    for slot in range(len(at)):
        sums[0] = sums[1] = sums[2] = sums[3] = 0.0
        mine, theirs, end = 0, indptr[at[slot]], indptr[at[slot] + 1]
        while mine < len(columns) or theirs < end:
            left = columns[mine] if mine < len(columns) else 1 << 31
            right = indices[theirs] if theirs < end else 1 << 31
            a = row[mine] if left <= right else 0.0
            b = float64(values[theirs]) if right <= left else 0.0
            sums[min(left, right) & 3] += _term(a, b, is_distance)
            mine += left <= right
            theirs += right <= left
        out[slot] = (sums[0] + sums[1]) + (sums[2] + sums[3])


@kernel
def squared_norms(indptr: Ints, values: Array, out: Floats) -> None:
    for row in range(len(out)):
        total = 0.0
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            total += float64(values[entry]) * float64(values[entry])
        out[row] = total


@kernel
def exponentiate(values: Floats, factor: float) -> None:
    for slot in range(len(values)):
        values[slot] = math.exp(factor * values[slot])


@partial(helper, fastmath=_ANY_ORDER)
def total_excess(row: Array, floors: Array) -> float:
    """Return Σ_i max(row[i] − floors[i], 0), added in whatever order is fastest."""
    total = 0.0
    for start in range(0, len(floors), FLOAT32_RUN):
        run = float32(0)
        for offset in range(min(FLOAT32_RUN, len(floors) - start)):
            excess = row[uint64(start + offset)] - floors[uint64(start + offset)]
            run += excess if excess > 0 else float32(0)
        total += float64(run)
    return total


@kernel
def sum_of_excess(table: Array, at: Ints, floors: Array, out: Floats, counts: Ints) -> None:
    """Also count the terms that are above zero."""
    for slot in range(len(at)):
        row, count = table[at[slot]], int32(0)
        out[slot] = total_excess(row, floors)
        for client in range(len(floors)):
            count = int32(count + int32(row[uint64(client)] > floors[uint64(client)]))
        counts[slot] = count


@kernel
def extend_solves(
    similarities: Floats, factor: Floats, start: int, solved: Floats, residuals: Floats
) -> None:
    """Take each row's forward substitution with a Cholesky factor on from step `start`.

    `similarities` has a line for each new step. What remains of a row's variance is its residual.
    """
    for row in range(len(residuals)):
        for step in range(start, start + len(similarities)):
            rest = similarities[step - start, row]
            for earlier in range(uint64(step)):
                rest -= factor[step, earlier] * solved[row, earlier]
            solved[row, step] = rest / factor[step, step]
            residuals[row] -= solved[row, step] * solved[row, step]
