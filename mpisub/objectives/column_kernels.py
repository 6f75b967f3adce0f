"""Compiled loops for objectives that keep one number a column.

A formula is two functions of a column's state s and an entry x: what the entry gains, and the
state that it leaves. Gains are written so that rounding cannot make them rise as rows are added,
which lazy evaluation relies on. `block` is (indptr, indices, values, scores, weights), spelled
out so that Numba drops the branches on None.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy import float64, uint32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import Kernel, helper, kernel, prefetch
from mpisub.objectives.options import CONCAVE

Formula = Callable[[float, float], float]
Maybe = Array | None

_COUNTS_TABULATED = 2048
#: The state of "power" ends in a table of gains by count, a splitter and the exponent. As data,
#: they let one compiled loop serve every exponent.
_POWER_TAIL = _COUNTS_TABULATED + 2


def _grow(s: float, x: float) -> float:
    return s + x


FORMULAS: dict[str, tuple[Formula, Formula | None]] = {
    # s: 1 until covered; kernels see it `packed`, and clear its bits themselves
    "coverage": (lambda s, x: s * (x != 0), None),
    # s: the chance of being missed
    "probabilistic": (lambda s, x: s * x, lambda s, x: s * (1 - x)),
    # s: the room below the cap
    "saturated": (lambda s, x: min(s, x), lambda s, x: max(s - x, 0.0)),
    # s: the best entry
    "maximum": (lambda s, x: max(x - s, 0.0), lambda s, x: max(s, x)),
    # s: the sum of entries
    "sqrt": (lambda s, x: x / (math.sqrt(s + x) + math.sqrt(s)) if x else 0.0, _grow),
    "log": (lambda s, x: math.log1p(x / (1 + s)), _grow),
    "sigmoid": (lambda s, x: x / ((1 + s) * (1 + s + x)), _grow),
    # kernels call `_power_gain`; this is its first power
    "power": (lambda s, x: x, _grow),
}


@helper
def _power_gain(s: float, x: float, splitter: float, power: float) -> float:
    """Return (s + x)^p − s^p, as x^p ((1 + t)^p − t^p) with t = s/x.

    Veltkamp's `splitter` rounds t to a grid, on which one step lowers the gain by more than the
    rounding of the rest can raise it. Each branch is the one that cancels no digits.
    """
    if x == 0 or power == 1:
        return x
    if s == 0:
        return math.pow(x, power)
    t = min(max(s / x, 1e-290), 1e290)
    t = t * splitter - (t * splitter - t)
    before = math.pow(t, power)
    if before < 0.5:
        return math.pow(x, power) * (1 - (before - math.expm1(power * math.log1p(t))))
    return math.pow(x, power) * (before * math.expm1(power * math.log1p(1 / t)))


@cache
def _power_tail(power: float) -> Floats:
    # The flatter the gains, the coarser the grid. It moves them by a few parts in 10¹².
    splitter = 2.0 ** (15 + math.ceil(-math.log2(1 - power or 1))) + 1
    table = [_power_gain(float(s), 1.0, splitter, power) for s in range(_COUNTS_TABULATED)]
    return np.array([*table, splitter, power])


def packed(formula: str, state: Array, power: float = 1.0) -> Array:
    """Return a state as kernels take it: coverage's as bits, to stay in the processor's cache."""
    if formula == "power":
        return np.append(state, _power_tail(power))
    if formula != "coverage":
        return state
    bits = np.packbits(state, bitorder="little")
    return np.append(bits, np.zeros(-len(bits) % 4, np.uint8)).view("<u4")


def unpacked(formula: str, state: Array, width: int) -> Array:
    if formula != "coverage":
        return state[:width]
    return np.unpackbits(state.view(np.uint8), count=width, bitorder="little")


@helper
def _bit(state: Array, column: Any) -> uint32:
    return uint32(
        uint32(state[uint32(column) >> uint32(5)]) >> (uint32(column) & uint32(31))
    ) & uint32(1)


@helper
def fetch_ahead(indptr: Ints, indices: Maybe, at: Ints, slot: int, stop: int) -> None:
    """Rows worth a look are far apart, so waiting for memory is most of what one costs."""
    if indices is not None and slot + 8 < stop:
        prefetch(indptr, at[slot + 8])
        for entry in range(0, 128, 16):
            prefetch(indices, indptr[at[slot + 4]] + entry)


class Loops(NamedTuple):
    gains: Kernel
    add: Kernel
    #: The same for one row, for other kernels to call.
    gain_of: Kernel
    add_row: Kernel


@cache
def loops(formula: str) -> Loops:
    """Return the loops of one formula. Each compiles when first called."""
    entry_gain, entry_add = (helper(part or _grow) for part in FORMULAS[formula])
    is_coverage, is_concave = formula == "coverage", formula in CONCAVE
    is_power = formula == "power"
    # With sets, a concave gain depends on a count alone, and looking it up beats working it out.
    of_count = np.array([FORMULAS[formula][0](float(s), 1.0) for s in range(_COUNTS_TABULATED)])

    def row_gain(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, row: int,
    ) -> float:  # fmt: skip
        total, start = 0.0, uint64(indptr[row])
        if is_coverage and indices is not None and values is None and weights is None:
            uncovered = uint32(0)  # integers add in a quarter of the time
            for entry in range(start, uint64(indptr[row + 1])):
                uncovered = uint32(uncovered + _bit(state, indices[entry]))
            return float64(uncovered) if scores is None else uncovered + scores[row]
        for entry in range(start, uint64(indptr[row + 1])):
            column = entry - start if indices is None else uint32(indices[entry])
            x = 1.0 if values is None else float64(values[entry])
            if is_coverage:
                gain = entry_gain(float64(_bit(state, column)), x)
            elif is_power and values is None and state[column] < _COUNTS_TABULATED:
                gain = float64(state[len(state) - _POWER_TAIL + int(state[column])])
            elif is_power:
                gain = _power_gain(
                    float64(state[column]), x, float64(state[-2]), float64(state[-1])
                )
            elif is_concave and values is None and state[column] < _COUNTS_TABULATED:
                gain = of_count[uint32(state[column])]
            else:
                gain = entry_gain(float64(state[column]), x)
            total += gain if weights is None else weights[column] * gain
        return total if scores is None else total + scores[row]

    def row_add(indptr: Ints, indices: Maybe, values: Maybe, state: Array, row: int) -> None:
        start = uint64(indptr[row])
        for entry in range(start, uint64(indptr[row + 1])):
            column = entry - start if indices is None else uint32(indices[entry])
            x = 1.0 if values is None else float64(values[entry])
            if is_coverage:
                word = uint32(column) >> uint32(5)
                state[word] = uint32(state[word]) & ~(int(x != 0) << (uint32(column) & 31))
            else:
                state[column] = entry_add(float64(state[column]), x)

    gain_of, add_row = helper(row_gain), helper(row_add)

    def gains(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, at: Ints, out: Floats,
    ) -> None:  # fmt: skip
        for slot in range(len(at)):
            fetch_ahead(indptr, indices, at, slot, len(at))
            out[slot] = gain_of(indptr, indices, values, scores, weights, state, at[slot])

    def add(indptr: Ints, indices: Maybe, values: Maybe, state: Array, at: Ints) -> None:
        for row in at:
            add_row(indptr, indices, values, state, row)

    return Loops(kernel(gains, f"_{formula}"), kernel(add, f"_{formula}"), gain_of, add_row)
