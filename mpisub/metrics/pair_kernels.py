"""Compiled loops that compare rows.

A pair's terms go to four sums by column number, in a fixed order. Zeros add nothing, so dense and
sparse forms give the same bits, on any processor.
"""

import math

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel, prefetch

Sums = tuple[float, float, float, float]


@helper
def _term(a: float, b: float, is_distance: bool) -> float:
    return (a - b) * (a - b) if is_distance else a * b


@helper
def _four_terms(sums: Sums, row: Array, other: Array, j: int, is_distance: bool) -> Sums:
    j0, j1, j2, j3 = uint64(j), uint64(j + 1), uint64(j + 2), uint64(j + 3)
    return (
        sums[0] + _term(float64(row[j0]), float64(other[j0]), is_distance),
        sums[1] + _term(float64(row[j1]), float64(other[j1]), is_distance),
        sums[2] + _term(float64(row[j2]), float64(other[j2]), is_distance),
        sums[3] + _term(float64(row[j3]), float64(other[j3]), is_distance),
    )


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
def dense_pair(row: Array, other: Array, is_distance: bool) -> float:
    sums = 0.0, 0.0, 0.0, 0.0
    for j in range(0, len(row) - 3, 4):
        sums = _four_terms(sums, row, other, j, is_distance)
    return _last_terms(sums, row, other, is_distance)


@kernel
def dense_pairs(row: Floats, others: Array, at: Ints, is_distance: bool, out: Floats) -> None:
    """Find the squared distances, or the dot products, of a row with some others."""
    for slot in range(len(at)):
        for column in range(0, min(len(row), 128), 16):
            prefetch(others, at[min(slot + 2, len(at) - 1)] * len(row) + column)
        out[slot] = dense_pair(row, others[at[slot]], is_distance)


@kernel
def dense_table(rows: Floats, others: Array, at: Ints, is_distance: bool, out: Floats) -> None:
    """Do as `dense_pairs` does for each of several rows: four at once, so no sum waits."""
    whole = len(rows) - len(rows) % 4
    for slot in range(len(at)):
        other = others[at[slot]]
        for line in range(0, whole, 4):
            r0, r1, r2, r3 = rows[line], rows[line + 1], rows[line + 2], rows[line + 3]
            s0 = s1 = s2 = s3 = 0.0, 0.0, 0.0, 0.0
            for j in range(0, len(other) - 3, 4):
                s0 = _four_terms(s0, r0, other, j, is_distance)
                s1 = _four_terms(s1, r1, other, j, is_distance)
                s2 = _four_terms(s2, r2, other, j, is_distance)
                s3 = _four_terms(s3, r3, other, j, is_distance)
            out[line, slot] = _last_terms(s0, r0, other, is_distance)
            out[line + 1, slot] = _last_terms(s1, r1, other, is_distance)
            out[line + 2, slot] = _last_terms(s2, r2, other, is_distance)
            out[line + 3, slot] = _last_terms(s3, r3, other, is_distance)
        for line in range(whole, len(rows)):
            out[line, slot] = dense_pair(rows[line], other, is_distance)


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
    """Do as `dense_pairs` does, by merging column lists."""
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
    last = len(at) - 1
    for first in range(0, len(at), 4):  # four pairs at once, so no sum waits
        b, c, d = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        r0, r1, r2, r3 = rows[lines[first]], rows[lines[b]], rows[lines[c]], rows[lines[d]]
        o0, o1, o2, o3 = others[at[first]], others[at[b]], others[at[c]], others[at[d]]
        s0 = s1 = s2 = s3 = 0.0, 0.0, 0.0, 0.0
        for j in range(0, len(r0) - 3, 4):
            s0 = _four_terms(s0, r0, o0, j, is_distance)
            s1 = _four_terms(s1, r1, o1, j, is_distance)
            s2 = _four_terms(s2, r2, o2, j, is_distance)
            s3 = _four_terms(s3, r3, o3, j, is_distance)
        out[first] = _last_terms(s0, r0, o0, is_distance)
        out[b] = _last_terms(s1, r1, o1, is_distance)
        out[c] = _last_terms(s2, r2, o2, is_distance)
        out[d] = _last_terms(s3, r3, o3, is_distance)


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
