"""Compiled loops for lines of integer ids."""

from numpy import int64, uint64

from mpisub.arrays import Array, Ints
from mpisub.jit import kernel

_NEWLINE, _SPACE, _TAB, _ZERO, _NINE, _HASH, _PERCENT = b"\n \t09#%"


@kernel
def split_integers(
    text: Array, delimiter: int, most: int, ids: Ints, counts: Array
) -> tuple[int, int]:
    """Parse the first `most` fields of each line into `ids`, and count all its fields.

    Return the numbers of ids and of lines; -1 ids if one is not a plain integer. `text` ends in a
    line feed. A `delimiter` of 0 means white space.
    """
    found = line = fields = 0
    position, is_open = uint64(0), True
    while position < uint64(len(text)):
        byte = text[position]
        position += uint64(1)
        if byte == _NEWLINE:
            counts[line] = fields
            line, fields, is_open = line + 1, 0, True
        elif byte == delimiter:
            if is_open and fields < most <= 2 and text[position] != _NEWLINE:
                return -1, line  # an empty field would shift the ends of an edge
            is_open = True
        elif byte == _SPACE or byte == _TAB:  # noqa: SIM109
            is_open = is_open or delimiter == 0
        elif fields >= most:
            fields += is_open
            is_open = False
        elif _ZERO <= byte <= _NINE and is_open:
            start, number = position, int64(byte - _ZERO)
            while uint64(text[position] - _ZERO) < uint64(10):
                number = number * 10 + int64(text[position] - _ZERO)
                position += uint64(1)
            # Nineteen digits that overflow come out negative.
            if position - start > 18 or number < 0 or (byte == _ZERO and position > start):
                return -1, line
            ids[found] = number
            found, fields, is_open = found + 1, fields + 1, False
        elif fields == 0 and (byte == _HASH or byte == _PERCENT):  # noqa: SIM109
            while text[position] != _NEWLINE:
                position += uint64(1)
        else:
            return -1, line
    return found, line


@kernel
def encode_integers(ids: Ints, table: Ints, size: int, codes: Array) -> tuple[int, int]:
    """Number ids in order of appearance, in a hash table of (id, code) rows, empty at -1.

    Stop when the table is half full. Return how many ids are done, and how many it now holds.
    """
    mask = uint64(len(table) - 1)
    for done in range(len(ids)):
        mixed = uint64(ids[done]) * uint64(0x9E3779B97F4A7C15)
        slot = (mixed ^ (mixed >> uint64(32))) & mask
        while table[slot, 0] != ids[done] and table[slot, 0] >= 0:
            slot = (slot + uint64(1)) & mask
        if table[slot, 0] < 0:
            if 2 * size >= len(table):
                return done, size
            table[slot, 0], table[slot, 1] = ids[done], size
            size += 1
        codes[done] = table[slot, 1]
    return len(ids), size


@kernel
def look_up(table: Array, codes: Array, first: int, step: int, out: Array) -> None:
    """Translate every `step`-th code."""
    for slot in range(len(out)):
        out[slot] = table[uint64(codes[uint64(first + slot * step)])]
