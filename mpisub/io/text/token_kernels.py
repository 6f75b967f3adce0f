"""Compiled loops for lines of integer ids."""

from numpy import int32, int64, uint64

from mpisub.core.arrays import Array, Ints
from mpisub.jit import helper, kernel, prefetch

_NEWLINE, _SPACE, _TAB, _ZERO, _NINE, _HASH, _PERCENT = b"\n \t09#%"


@kernel
def count_lines(text: Array) -> int:
    lines = int32(0)
    for place in range(len(text)):
        lines = int32(lines + int32(text[uint64(place)] == _NEWLINE))
    return int(lines)


@kernel
def split_integers(text: Array, delimiter: int, most: int, ids: Ints, counts: Array) -> int:
    """Parse the first `most` fields of each line into `ids`, and count all its fields.

    Return the number of ids, or -1 if one is not a plain integer. `text` ends in a line feed.
    A `delimiter` of 0 means white space.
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
                return -1  # an empty field would shift the ends of an edge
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
                return -1
            ids[found] = number
            found, fields, is_open = found + 1, fields + 1, False
        elif fields == 0 and (byte == _HASH or byte == _PERCENT):  # noqa: SIM109
            while text[position] != _NEWLINE:
                position += uint64(1)
        else:
            return -1
    return found


@kernel
def mark_small(ids: Ints, is_seen: Array, codes: Array) -> bool:
    """Mark ids, and copy them as their own codes. Return False if one is too large for that."""
    for slot in range(len(ids)):
        if ids[slot] >= len(is_seen):
            return False
        codes[slot] = ids[slot]
        is_seen[uint64(ids[slot])] = True
    return True


@helper
def _hash(number: int) -> uint64:
    mixed = uint64(number) * uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> uint64(32))


@kernel
def encode_integers(ids: Ints, table: Array, known: Ints, size: Ints, codes: Array) -> int:
    """Code each id by its place in `known`, of which `size[0]` are filled, adding new ones.

    `table` hashes ids to their codes, and is -1 where empty. Return how many ids are done: fewer
    than all once `known` is full.
    """
    mask, last = uint64(len(table) - 1), len(ids) - 1
    for done in range(len(ids)):
        prefetch(table, int64(_hash(ids[min(done + 32, last)]) & mask))
        prefetch(known, table[_hash(ids[min(done + 16, last)]) & mask])
        slot = _hash(ids[done]) & mask
        while table[slot] >= 0 and known[table[slot]] != ids[done]:
            slot = (slot + uint64(1)) & mask
        if table[slot] < 0:
            if size[0] == len(known):
                return done
            table[slot], known[size[0]] = size[0], ids[done]
            size[0] += 1
        codes[done] = table[slot]
    return len(ids)


@kernel
def order_by_digit(
    ids: Ints, codes: Array, shift: int, cursors: Ints, next_ids: Ints, next_codes: Array
) -> None:
    """Make one pass of a radix sort. `cursors` has a zero for each value of a digit."""
    mask, start = len(cursors) - 1, 0
    for slot in range(len(ids)):
        cursors[uint64(ids[slot] >> shift & mask)] += 1
    for digit in range(len(cursors)):
        cursors[digit], start = start, start + cursors[digit]
    for slot in range(len(ids)):
        own = uint64(ids[slot] >> shift & mask)
        place = uint64(cursors[own])
        next_ids[place], next_codes[place] = ids[slot], codes[slot]
        cursors[own] += 1


@kernel
def look_up(table: Array, codes: Array, first: int, step: int, out: Array) -> None:
    """Translate every `step`-th code."""
    for slot in range(len(out)):
        out[slot] = table[uint64(codes[uint64(first + slot * step)])]


@kernel
def find_counts(numbers: Array, lead: int, places: Ints) -> bool:
    """Walk lists of `lead` numbers, a count and so many more. Tell whether they fill `numbers`."""
    at = 0
    for slot in range(len(places)):
        at += lead
        if at >= len(numbers) or numbers[at] > len(numbers) or numbers[at] != int64(numbers[at]):
            return False
        places[slot] = at
        at += int(numbers[at]) + 1
    return at == len(numbers)
