"""Compiled loops over CSR arrays."""

from numpy import uint64

from mpisub.arrays import Array, Floats, Ints
from mpisub.jit import kernel


@kernel
def copy_rows(indptr: Ints, entries: Array, at: Ints, out: Array) -> None:
    """Copy the entries of the rows `at` to `out`, end to end."""
    filled = uint64(0)
    for row in at:
        start, length = uint64(indptr[row]), uint64(indptr[row + 1] - indptr[row])
        for offset in range(length):
            out[filled + offset] = entries[start + offset]
        filled += length


@kernel
def rows_ascend(indptr: Ints, indices: Array) -> bool:
    """Tell whether the columns of every row strictly ascend."""
    # Counting all descents, then excusing those between rows, lets the long loop vectorise.
    descents = 0
    for entry in range(1, len(indices)):
        descents += indices[uint64(entry)] <= indices[uint64(entry - 1)]
    for row in range(len(indptr) - 1):
        start = indptr[row]
        if 0 < start < indptr[row + 1]:
            descents -= indices[start] <= indices[start - 1]
    return descents == 0


@kernel
def add_in_fixed_point(values: Array, columns: Array | None, scales: Floats, limbs: Ints) -> None:
    """Add value × scale, which is within ±2³⁰, to its column's three limbs of 30 bits."""
    following = 0
    for entry in range(len(values)):
        column = following if columns is None else columns[entry]
        following = following + 1 if following + 1 < len(scales) else 0
        rest = values[entry] * scales[uint64(column)]
        for limb in range(3):
            whole = int(rest)
            limbs[uint64(column), limb] += whole
            rest = (rest - whole) * 2.0**30


@kernel
def digest_entries(numbers: Ints, indptr: Ints, bits: Array) -> int:
    """Hash each row's entries with its number, and add the hashes, so that order is no matter."""
    total = uint64(0)
    for row in range(len(numbers)):
        mixed = uint64(numbers[row] + 1) * uint64(0x9E3779B97F4A7C15)
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            mixed = (mixed ^ uint64(bits[entry])) * uint64(0xBF58476D1CE4E5B9)
            mixed ^= mixed >> uint64(32)
        total += mixed
    return total  # type: ignore[return-value]
