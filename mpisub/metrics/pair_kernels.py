"""Compiled loops that compare rows.

A pair's terms go to four sums by column number, in a fixed order. Zeros add nothing, so dense and
sparse forms give the same bits, on any processor.
"""

import math
from typing import Any

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel, prefetch
from mpisub.jit.tiles import four_pairs

Sums = tuple[float, float, float, float]


@helper
def _term(a: float, b: float, is_distance: bool) -> float:
    return (a - b) * (a - b) if is_distance else a * b


@helper
def _last_terms(sums: Sums, row: Array, other: Array, is_distance: bool) -> float:
    (s0, s1, s2, s3), rest = sums, len(row) - len(row) % 4
    if rest < len(row):
        s0 += _term(float64(row[rest]), float64(other[rest]), is_distance)
    if rest + 1 < len(row):
        s1 += _term(float64(row[rest + 1]), float64(other[rest + 1]), is_distance)
    if rest + 2 < len(row):
        s2 += _term(float64(row[rest + 2]), float64(other[rest + 2]), is_distance)
    return (s0 + s1) + (s2 + s3)


@helper
def _compare_four(rows: Any, others: Any, is_distance: bool, out: Floats, first: int) -> None:
    """Four pairs go at once, so that no sum waits. Those beyond the end of `out` are spare."""
    sums = four_pairs(rows, others, is_distance)
    for step in range(min(4, len(out) - first)):
        pair = step & 3  # or an older LLVM keeps the tuples' IndexError
        out[first + pair] = _last_terms(sums[pair], rows[pair], others[pair], is_distance)


@helper
def _four_lines(matrix: Array, at: Ints, first: int) -> Any:
    last = len(at) - 1
    b, c, d = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return matrix[at[first]], matrix[at[b]], matrix[at[c]], matrix[at[d]]


@kernel
def dense_table(rows: Floats, others: Array, at: Ints, is_distance: bool, out: Floats) -> None:
    """Find the squared distances, or the dot products, of each row with some others."""
    for first in range(0, len(at), 4):
        for later in range(first + 4, min(first + 8, len(at))):
            for column in range(0, min(rows.shape[1], 128), 16):
                prefetch(others, at[later] * rows.shape[1] + column)
        theirs = _four_lines(others, at, first)
        for line in range(len(rows)):
            row = rows[line]
            _compare_four((row, row, row, row), theirs, is_distance, out[line], first)


@helper
def ones_in(word: uint64) -> uint64:
    """The compiler knows this for a count of bits, and uses the processor's."""
    word -= word >> uint64(1) & uint64(0x5555555555555555)
    word = (word & uint64(0x3333333333333333)) + (word >> uint64(2) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return word * uint64(0x0101010101010101) >> uint64(56)


@helper
def common_bits(row: Array, other: Array) -> float:
    count = uint64(0)
    for word in range(uint64(len(row))):
        count += ones_in(row[word] & other[word])
    return float64(int64(count))


@kernel
def bit_table(rows: Array, others: Array, at: Ints, out: Floats) -> None:
    """Find the dot products of rows of bits with some others."""
    for start in range(0, len(at), 64):
        for line in range(len(rows)):
            for slot in range(start, min(start + 64, len(at))):
                out[line, slot] = common_bits(rows[line], others[at[slot]])


@kernel
def bit_listed(rows: Array, lines: Ints, others: Array, at: Ints, out: Floats) -> None:
    for slot in range(len(at)):
        out[slot] = common_bits(rows[lines[slot]], others[at[slot]])


@kernel
def bit_counts(rows: Array, out: Floats) -> None:
    for row in range(len(rows)):
        out[row] = common_bits(rows[row], rows[row])


@kernel
def set_bits(indptr: Ints, indices: Array, out: Array) -> None:
    """`out` has a line of bytes for each row."""
    for row in range(len(out)):
        for entry in range(indptr[row], indptr[row + 1]):
            out[row, indices[entry] >> 3] |= 1 << (indices[entry] & 7)


@helper
def tanimoto(product: float, both_norms: float) -> float:
    return product / (both_norms - product) if both_norms > 0 else 0.0


@helper
def _sparse_pair(
    columns: Array, row: Array, others: Array, values: Array, is_distance: bool, sums: Floats
) -> float:
    sums[0] = sums[1] = sums[2] = sums[3] = 0.0
    mine = theirs = 0
    while mine < len(columns) or theirs < len(others):
        left = columns[mine] if mine < len(columns) else 1 << 31
        right = others[theirs] if theirs < len(others) else 1 << 31
        a = float64(row[mine]) if left <= right else 0.0
        b = float64(values[theirs]) if right <= left else 0.0
        sums[min(left, right) & 3] += _term(a, b, is_distance)
        mine += left <= right
        theirs += right <= left
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


@kernel
def sparse_pairs(
    columns: Array, row: Floats, indptr: Ints, indices: Array, values: Array,
    at: Ints, is_distance: bool, sums: Floats, out: Floats,
) -> None:  # fmt: skip
    """Do as `dense_table` does for one row, by merging column lists."""
    for slot in range(len(at)):
        start, end = indptr[at[slot]], indptr[at[slot] + 1]
        out[slot] = _sparse_pair(
            columns, row, indices[start:end], values[start:end], is_distance, sums
        )


@kernel
def sparse_products(
    vector: Floats, indptr: Ints, indices: Array, values: Array, sums: Floats, out: Floats
) -> None:
    for row in range(len(out)):
        sums[0] = sums[1] = sums[2] = sums[3] = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            sums[indices[entry] & 3] += vector[indices[entry]] * float64(values[entry])
        out[row] = (sums[0] + sums[1]) + (sums[2] + sums[3])


@kernel
def dense_listed(
    rows: Array, lines: Ints, others: Array, at: Ints, is_distance: bool, out: Floats
) -> None:
    """Compare `rows[lines[i]]` with `others[at[i]]`."""
    for first in range(0, len(at), 4):
        mine, theirs = _four_lines(rows, lines, first), _four_lines(others, at, first)
        _compare_four(mine, theirs, is_distance, out, first)


@kernel
def sparse_listed(
    starts: Ints, columns: Array, entries: Array, lines: Ints,
    indptr: Ints, indices: Array, values: Array, at: Ints,
    is_distance: bool, sums: Floats, out: Floats,
) -> None:  # fmt: skip
    for slot in range(len(at)):
        first, last = starts[lines[slot]], starts[lines[slot] + 1]
        start, end = indptr[at[slot]], indptr[at[slot] + 1]
        row, other = entries[first:last], values[start:end]
        out[slot] = _sparse_pair(
            columns[first:last], row, indices[start:end], other, is_distance, sums
        )


@kernel
def dense_squared_norms(rows: Array, out: Floats) -> None:
    """Add each row's squares in order, as for sparse rows: four rows at once, so no sum waits."""
    last = len(out) - 1
    for first in range(0, len(out), 4):
        b, c, d = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        r0, r1, r2, r3 = rows[first], rows[b], rows[c], rows[d]
        s0 = s1 = s2 = s3 = 0.0
        for j in range(uint64(len(r0))):
            s0 += float64(r0[j]) * float64(r0[j])
            s1 += float64(r1[j]) * float64(r1[j])
            s2 += float64(r2[j]) * float64(r2[j])
            s3 += float64(r3[j]) * float64(r3[j])
        out[first], out[b], out[c], out[d] = s0, s1, s2, s3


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


@kernel
def one_less_exponential(values: Floats, factor: float) -> None:
    for slot in range(len(values)):
        values[slot] = -math.expm1(factor * values[slot])
