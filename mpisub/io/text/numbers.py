"""Lists of decimal numbers in text, parsed by compiled loops and rounded as Python rounds them."""

from functools import cache

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.io.text.grid import number
from mpisub.io.text.number_kernels import WIDEST_EXPONENT, split_numbers


class NotANumber(Exception):
    """Its arguments are the place among the values, and the word."""


@cache
def powers() -> tuple[Array, Floats]:
    """Return the leading 64 bits of each power of ten; and its scale, then 2⁰ to 2⁻⁶³."""
    tens, twos = [], []
    for exponent in range(-WIDEST_EXPONENT, WIDEST_EXPONENT + 1):
        scaled = (10 ** max(exponent, 0) << 1024) // 10 ** max(-exponent, 0)
        tens.append(scaled >> (scaled.bit_length() - 64))
        twos.append(2.0 ** (scaled.bit_length() - 1024))
    return np.array(tens, np.uint64), np.array(twos + [2.0**-shift for shift in range(64)])


def room_for_numbers(n_bytes: int) -> tuple[Floats, Ints]:
    """Return the kernels' `values` and `hard`. Pages that are never written cost nothing."""
    return np.empty(n_bytes // 2 + 1), np.empty((n_bytes // 2 + 1, 3), np.int64)


def finish(data: bytes, values: Floats, hard: Ints) -> Array:
    """Parse the hard numbers. Return a copy of the values, as float32 if that loses nothing."""
    for slot, start, stop in hard.tolist():
        word = data[start:stop].decode(errors="replace")
        if (value := number(word, ".")) is None:
            raise NotANumber(slot, word)
        values[slot] = value
    with np.errstate(over="ignore"):
        if np.array_equal(values[:64].astype(np.float32), values[:64], equal_nan=True):
            narrow = values.astype(np.float32)
            if (narrow == values).all():
                return narrow
    return values.copy()


def numbers_in(data: bytes, starts: Ints, stops: Ints) -> tuple[Array, Ints]:
    """Return the numbers in spans that are followed by white space, and their offsets by span.

    `NotANumber` names the span.
    """
    (values, hard), ends = room_for_numbers(len(data)), np.zeros(len(starts) + 1, np.int64)
    text = np.frombuffer(data, np.uint8)
    n_hard = split_numbers(text, starts, stops, *powers(), values, ends[1:], hard)
    try:
        return finish(data, values[: ends[-1]], hard[:n_hard]), ends
    except NotANumber as error:
        slot, word = error.args
        raise NotANumber(int(np.searchsorted(ends, slot, "right")) - 1, word) from None
