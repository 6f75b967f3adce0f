"""Compiled loops for lists of decimal numbers, and for the outline of JSON records.

A number that cannot be rounded here with certainty is listed in `hard`, as its place among the
values and its span of text, for Python to parse.
"""

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import copy_run, helper, kernel

MOST_NESTING = 64
#: The tables hold the powers of ten from minus this to this.
WIDEST_EXPONENT = 250

_NEWLINE, _SPACE, _QUOTE, _BACKSLASH, _COMMA, _SEMICOLON, _COLON = b'\n "\\,;:'
_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_OPEN_LIST, _CLOSE_LIST, _OPEN_MAP, _CLOSE_MAP, _OPEN_ROUND, _CLOSE_ROUND = b"[]{}()"


@helper
def _eight_bytes(text: Array, at: uint64) -> uint64:
    word = uint64(0)
    for place in range(8):
        word |= uint64(text[at + uint64(place)]) << uint64(8 * place)
    return word


@helper
def _digits(text: Array, at: uint64, number: uint64) -> tuple[uint64, uint64]:
    """Append a run of digits to a number, eight at a time while there are so many."""
    while at + uint64(8) < uint64(len(text)):
        word = _eight_bytes(text, at)
        low = word - uint64(0x3030303030303030)
        if (low | (word + uint64(0x4646464646464646))) & uint64(0x8080808080808080):
            break
        pairs, mask = low * uint64(10) + (low >> uint64(8)), uint64(0x000000FF000000FF)
        eight = (pairs & mask) * uint64(0x000F424000000064)
        eight += (pairs >> uint64(16) & mask) * uint64(0x0000271000000001)
        number, at = number * uint64(10**8) + (eight >> uint64(32)), at + uint64(8)
    while uint64(text[at] - _ZERO) < uint64(10):
        number, at = number * uint64(10) + uint64(text[at] - _ZERO), at + uint64(1)
    return at, number


@helper
def _scaled(digits: uint64, exponent: int, tens: Array, twos: Floats) -> float64:
    """Return digits × 10^exponent rounded to nearest, or -1 if that is in doubt.

    After Lemire, "Number parsing at a gigabyte per second". A power of ten is `tens`, its leading
    64 bits, times `twos`. The true product is within 2 above the high half of the computed one.
    """
    if digits == uint64(0):
        return float64(0)
    if abs(exponent) > WIDEST_EXPONENT:
        return float64(-1)
    shift = uint64(0)
    for step in (32, 16, 8, 4, 2, 1):
        move = uint64(step) * uint64(digits >> uint64(64 - step) == uint64(0))
        digits, shift = digits << move, shift + move
    slot, half, mask = uint64(exponent + WIDEST_EXPONENT), uint64(32), uint64(0xFFFFFFFF)
    upper, lower = tens[slot] >> half, tens[slot] & mask
    middle = (digits >> half) * lower + ((digits & mask) * lower >> half)
    carry = ((digits & mask) * upper + (middle & mask)) >> half
    high = (digits >> half) * upper + (middle >> half) + carry
    if float64(high) != float64(high + uint64(2)):
        return float64(-1)
    return float64(high) * twos[slot] * twos[uint64(2 * WIDEST_EXPONENT + 1) + shift]


@helper
def _number(text: Array, start: uint64, tens: Array, twos: Floats) -> tuple[uint64, float64, bool]:
    """Return where a number ends (at `start` if there is none), its value, and if that is sure."""
    sign = uint64(text[start] == _MINUS)
    at, digits = start + sign, uint64(0)
    while uint64(text[at] - _ZERO) < uint64(10):
        digits, at = digits * uint64(10) + uint64(text[at] - _ZERO), at + uint64(1)
    count, exponent, zeros = int64(at - start - sign), int64(0), int64(0)
    if text[at] == _POINT:
        point = at + uint64(1)
        is_small = digits == uint64(0) and count < 19
        at, digits = _digits(text, point, digits)
        exponent = -int64(at - point)
        if is_small and count - exponent > 19:  # leading zeros do not overflow
            while text[point + uint64(zeros)] == _ZERO:
                zeros += 1
            zeros += count
        count -= exponent
    if count == 0:
        return start, float64(0), False
    if text[at] | 32 == _E:
        is_negative = text[at + uint64(1)] == _MINUS
        first = at + uint64(1) + uint64(is_negative or text[at + uint64(1)] == _PLUS)
        at, power = _digits(text, first, uint64(0))
        if at == first or at > first + uint64(4):
            return at, float64(0), False
        exponent += -int64(power) if is_negative else int64(power)
    value = _scaled(digits, int(exponent), tens, twos)
    return at, value * (1.0 - 2.0 * sign), bool(value >= 0 and count - zeros <= 19)


@helper
def _parts_numbers(byte: int) -> bool:
    is_bracket = byte | 32 == _OPEN_MAP or byte | 32 == _CLOSE_MAP or byte | 1 == _CLOSE_ROUND
    is_mark = (byte == _COMMA) | (byte == _SEMICOLON)
    return byte <= _SPACE or is_mark or is_bracket


@kernel
def split_numbers(
    text: Array, starts: Ints, stops: Ints, tens: Array, twos: Floats,
    values: Floats, ends: Ints, hard: Ints,
) -> int:  # fmt: skip
    """Parse the numbers in spans of text that are each followed by white space.

    `ends` gets how many values there are after each span. Return how many are hard.
    """
    found = n_hard = 0
    for span in range(len(starts)):
        at = uint64(starts[span])
        while at < uint64(stops[span]):
            if _parts_numbers(text[at]):
                at += uint64(1)
                continue
            end, value, is_sure = _number(text, at, tens, twos)
            if not (is_sure and _parts_numbers(text[end])):
                while not _parts_numbers(text[end]):
                    end += uint64(1)
                hard[n_hard, 0], hard[n_hard, 1], hard[n_hard, 2] = found, at, end
                n_hard += 1
            values[found], found, at = value, found + 1, end
        ends[span] = found
    return n_hard


@helper
def _string_end(text: Array, at: uint64) -> uint64:
    """Return the place of the quote that closes a string, else that of the end of the line."""
    last = uint64(len(text) - 1)
    at += uint64(1)
    while at < last and text[at] != _QUOTE and text[at] != _NEWLINE:
        at += uint64(1) + uint64(text[at] == _BACKSLASH and text[at + uint64(1)] != _NEWLINE)
    return min(at, last)


@helper
def _after_blanks(text: Array, at: uint64) -> uint64:
    while text[at] <= _SPACE and text[at] != _NEWLINE:
        at += uint64(1)
    return at


@helper
def _is_key(text: Array, start: uint64, end: uint64, keys: Array, first: int, last: int) -> bool:
    if int64(end - start) != last - first:
        return False
    same = 0
    while first + same < last and text[start + uint64(same)] == keys[first + same]:
        same += 1
    return first + same == last and text[_after_blanks(text, end + uint64(1))] == _COLON


@kernel
def lift_lists(
    text: Array, keys: Array, key_starts: Ints, tens: Array, twos: Floats,
    values: Floats, ends: Ints, hard: Ints, rest: Array, sizes: Ints,
) -> int:  # fmt: skip
    """Take one list of numbers out of each line of JSON, and copy the lines without it to `rest`.

    `keys` holds the path to the list; an empty key steps into a list, and with no keys nothing is
    taken. `sizes` gets the length of `rest` and of `hard`. Return the number of records; or -1
    unless each line is blank or one object, not too deep, with just one such list.
    """
    steps, records, found, n_hard, filled = len(key_starts) - 1, 0, 0, 0, 0
    at = copied = uint64(0)
    depth = matched = lifted = objects = 0  # the first `matched` keys lead to this place
    while at < uint64(len(text)):
        byte = text[at]
        if byte == _QUOTE and depth:
            end = _string_end(text, at)
            if text[end] != _QUOTE:
                return -1
            if matched == depth - 1 < steps:
                first, last = key_starts[matched], key_starts[matched + 1]
                matched += _is_key(text, at + uint64(1), end, keys, first, last)
            at = end
        elif byte == _OPEN_LIST and matched == depth == steps > 0:
            copy_run(text, int(copied), rest, filled, int(at - copied) + 1)
            filled += int(at - copied) + 1
            while text[at] != _CLOSE_LIST:
                start = _after_blanks(text, at + uint64(1))
                end, value, is_sure = _number(text, start, tens, twos)
                at = _after_blanks(text, end)
                if end == start or (text[at] != _COMMA and text[at] != _CLOSE_LIST):
                    return -1
                if not is_sure:
                    hard[n_hard, 0], hard[n_hard, 1], hard[n_hard, 2] = found, start, end
                    n_hard += 1
                values[uint64(found)], found = value, found + 1
            copied, lifted = at, lifted + 1
        elif byte == _OPEN_MAP or (byte == _OPEN_LIST and depth):
            is_step = matched == depth < steps and key_starts[depth] == key_starts[depth + 1]
            matched += is_step and byte == _OPEN_LIST
            objects, depth = objects + (depth == 0), depth + 1
            if depth > MOST_NESTING:
                return -1
        elif byte | 32 == _CLOSE_MAP and depth:
            depth -= 1
            matched = min(matched, depth)
        elif byte == _COMMA and depth:
            matched = min(matched, depth - 1)
        elif byte == _NEWLINE:
            if depth or objects > 1 or (steps and lifted != objects):
                return -1
            if objects:
                ends[records], records = found, records + 1
            lifted = objects = 0
        elif byte > _SPACE and not depth:
            return -1
        at += uint64(1)
    copy_run(text, int(copied), rest, filled, int(at - copied))
    sizes[0], sizes[1] = filled + int64(at - copied), n_hard
    return records


@kernel
def frame_records(text: Array, in_list: bool, out: Array, sizes: Ints) -> int:
    """Copy each whole value of a JSON list, or of a run of objects, to a line of its own.

    `sizes` gets how much is used of `text` and of `out`. Return 1 at the end of the list, else 0.
    """
    depth = filled = 0
    in_string = is_escaped = False
    sizes[0] = sizes[1] = 0
    for at in range(len(text)):
        byte = text[uint64(at)]
        is_end = False
        if in_string:
            in_string, is_escaped = (
                is_escaped or byte != _QUOTE,
                not is_escaped and byte == _BACKSLASH,
            )
        elif byte == _QUOTE:
            in_string = True
        elif byte | 32 == _OPEN_MAP:
            depth += 1
        elif byte | 32 == _CLOSE_MAP:
            depth -= 1
            is_end = depth < 0 or (depth == 0 and not in_list)
        elif byte == _COMMA:
            is_end = depth == 0 and in_list
        if not (is_end and in_list) and (byte > _SPACE or in_string or _follows_word(out, filled)):
            out[uint64(filled)], filled = byte if byte >= _SPACE else _SPACE, filled + 1
        if is_end:
            out[uint64(filled)], filled = _NEWLINE, filled + 1
            sizes[0], sizes[1] = at + 1, filled
            if depth < 0 and in_list:
                return 1
            depth = 0
    return 0


@helper
def _follows_word(out: Array, filled: int) -> bool:
    """White space is dropped, but for the first after something else: `1 2` must not become 12."""
    return filled > 0 and out[uint64(filled - 1)] > _SPACE
