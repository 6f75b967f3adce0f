"""Compiled loops over CSR arrays."""

from numpy import int32, int64, uint32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import copy_run, helper, kernel, prefetch

#: The step between two states of SplitMix64.
GOLDEN = 0x9E3779B97F4A7C15


@kernel
def copy_rows(indptr: Ints, entries: Array, at: Ints, starts: Ints, out: Array) -> None:
    """Copy the entries of the rows `at` to those starts in `out`."""
    for slot in range(len(at)):
        if slot + 16 < len(at):  # rows are far apart, so ask for them early
            prefetch(indptr, at[slot + 16])
            for entry in range(0, 48, 16):
                prefetch(entries, indptr[at[slot + 8]] + entry)
        start = indptr[at[slot]]
        copy_run(entries, start, out, starts[slot], indptr[at[slot] + 1] - start)


@kernel
def rows_are_tidy(indptr: Ints, indices: Array, n_columns: int) -> bool:
    """Tell whether the columns of every row strictly ascend, and are in range."""
    # Counting all descents, then excusing those between rows, lets the long loop vectorise.
    descents, highest = int32(0), uint32(indices[0] if len(indices) else 0)
    for entry in range(1, len(indices)):
        descents = int32(descents + int32(indices[uint64(entry)] <= indices[uint64(entry - 1)]))
        highest = max(highest, uint32(indices[uint64(entry)]))
    for row in range(len(indptr) - 1):
        start = indptr[row]
        if 0 < start < indptr[row + 1]:
            descents = int32(descents - int32(indices[start] <= indices[start - 1]))
    return bool(descents == 0 and highest < n_columns)


@helper
def mixed(bits: uint64) -> uint64:
    """SplitMix64's output, for one of its states."""
    bits = (bits ^ bits >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> uint64(27)) * uint64(0x94D049BB133111EB)
    return bits ^ bits >> uint64(31)


@helper
def unit_of(bits: uint64) -> float:
    return int64(bits >> uint64(11)) * 2.0**-53


@kernel
def split_mix(start: int, numbers: Ints, draws: Floats) -> None:
    for slot in range(len(numbers)):
        draws[slot] = unit_of(mixed(uint64(numbers[slot]) * uint64(GOLDEN) + uint64(start)))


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


@kernel
def sort_sets(indptr: Ints, indices: Array, ranked: Array, out_indptr: Ints, out: Array) -> None:
    """Sort each row and drop its repeats. Rows longer than `ranked` must be in order already."""
    filled = uint64(0)
    out_indptr[0] = 0
    for row in range(len(indptr) - 1):
        start, length = uint64(indptr[row]), uint64(indptr[row + 1] - indptr[row])
        is_short = length <= uint64(len(ranked))
        if length < 12:  # an insertion sort with no branch on the data
            for place in range(length):
                column = indices[start + place]
                for other in range(place):
                    ranked[other], column = min(ranked[other], column), max(ranked[other], column)
                ranked[place] = column
        elif is_short:
            # Counting the smaller entries is quadratic, but has no branch and vectorises.
            for place in range(length):
                ranked[place] = -1
            for place in range(length):
                column, rank = indices[start + place], int32(0)
                for other in range(length):
                    rank = int32(rank + int32(indices[start + other] < column))
                ranked[uint64(rank)] = column
        previous = -1
        for place in range(length):
            column = ranked[place] if is_short else indices[start + place]
            if column > previous:
                out[filled], previous = column, column
                filled += uint64(1)
        out_indptr[row + 1] = filled


@kernel
def group_keys(keys: Ints, first_row: int, cursors: Ints, indices: Array) -> None:
    """Write each key's column at the cursor of its row."""
    for key in keys:
        row = uint64((key >> 32) - first_row)
        indices[uint64(cursors[row])] = key & 0xFFFFFFFF
        cursors[row] += 1


@kernel
def count_groups(rows: Array, shift: int, first: int, counts: Ints) -> None:
    for row in rows:
        counts[uint64((row >> shift) - first)] += 1


@kernel
def place_keys(
    rows: Array, columns: Array, values: Array | None, shift: int, bucket_of: Array,
    cursors: Ints, keys: Ints, placed: Array | None,
) -> None:  # fmt: skip
    """Write each entry's key, and its value, at the cursor of its row's bucket."""
    for entry in range(len(rows)):
        bucket = uint64(bucket_of[uint64(rows[entry] >> shift)])
        slot = uint64(cursors[bucket])
        cursors[bucket] += 1
        keys[slot] = int64(rows[entry]) << 32 | columns[entry]
        if values is not None and placed is not None:
            placed[slot] = values[entry]
