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

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.jit import Kernel, helper, kernel, prefetch
from mpisub.objectives.options import CONCAVE

Formula = Callable[[float, float], float]
Maybe = Array | None

_COUNTS_TABULATED = 2048


def _grow(s: float, x: float) -> float:
    return s + x


FORMULAS: dict[str, tuple[Formula, Formula]] = {
    # s: 1 until covered; kernels see it `packed`
    "coverage": (lambda s, x: s * (x != 0), lambda s, x: s * (x == 0)),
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
}


def packed(formula: str, state: Array) -> Array:
    """Return a state as kernels take it: coverage's as bits, to stay in the processor's cache."""
    if formula != "coverage":
        return state
    bits = np.packbits(state, bitorder="little")
    return np.append(bits, np.zeros(-len(bits) % 4, np.uint8)).view("<u4")


def unpacked(formula: str, state: Array, width: int) -> Array:
    if formula != "coverage":
        return state
    return np.unpackbits(state.view(np.uint8), count=width, bitorder="little")


@helper
def _bit(state: Array, column: Any) -> uint32:
    return uint32(
        uint32(state[uint32(column) >> uint32(5)]) >> (uint32(column) & uint32(31))
    ) & uint32(1)


@helper
def _sift_down(heap: Ints, size: int, place: int, bounds: Floats) -> None:
    """Restore a heap whose top is the highest bound, and the first position among equals."""
    row = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _precedes(heap[child + 1], heap[child], bounds):
            child += 1
        if not _precedes(heap[child], row, bounds):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = row


@helper
def _precedes(a: int, b: int, bounds: Floats) -> bool:
    return bounds[a] > bounds[b] or (bounds[a] == bounds[b] and a < b)


@helper
def _first_bar_cleared(
    gain: float, number: int, bar_gains: Floats, bar_numbers: Ints, low: int
) -> int:
    """Search bars that fall, from `low` on, without a branch that the processor would misguess."""
    size = len(bar_gains) - low
    if gain < bar_gains[-1]:
        return low + size
    while size:
        half = size >> 1
        middle = uint64(low + half)
        is_tie = (gain == bar_gains[middle]) & (number > bar_numbers[middle])
        low += (size - half) * ((gain < bar_gains[middle]) | is_tie)
        size = half
    return low


@helper
def _fetch_ahead(indptr: Ints, indices: Maybe, at: Ints, slot: int, stop: int) -> None:
    """Rows worth a look are far apart, so waiting for memory is most of what one costs."""
    if indices is not None and slot + 8 < stop:
        prefetch(indptr, at[slot + 8])
        for entry in range(0, 128, 16):
            prefetch(indices, indptr[at[slot + 4]] + entry)


@kernel
def queue_for_bars(
    bounds: Floats, numbers: Ints, bar_gains: Floats, bar_numbers: Ints, heads: Ints, links: Ints
) -> None:
    """Put each row on the linked list of the first bar that its bound clears."""
    for slot in range(len(bounds) - 1, -1, -1):
        if bounds[slot] >= bar_gains[-1]:
            bar = _first_bar_cleared(bounds[slot], numbers[slot], bar_gains, bar_numbers, 0)
            links[slot], heads[bar] = heads[bar], slot


class Loops(NamedTuple):
    gains: Kernel
    add: Kernel
    scan: Kernel
    greedy: Kernel
    try_bar: Kernel


@cache
def loops(formula: str) -> Loops:
    """Return the loops of one formula. Each compiles when first called."""
    entry_gain, entry_add = map(helper, FORMULAS[formula])

    is_coverage, is_concave = formula == "coverage", formula in CONCAVE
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
            _fetch_ahead(indptr, indices, at, slot, len(at))
            out[slot] = gain_of(indptr, indices, values, scores, weights, state, at[slot])

    def add(indptr: Ints, indices: Maybe, values: Maybe, state: Array, at: Ints) -> None:
        for row in at:
            add_row(indptr, indices, values, state, row)

    def scan(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, at: Ints, threshold: float, picks: Ints, out: Floats,
    ) -> int:  # fmt: skip
        count = 0
        for slot in range(len(at)):
            _fetch_ahead(indptr, indices, at, slot, len(at))
            gain = gain_of(indptr, indices, values, scores, weights, state, at[slot])
            if gain >= threshold:
                add_row(indptr, indices, values, state, at[slot])
                picks[count], out[count] = at[slot], gain
                count += 1
                if count == len(picks):
                    break
        return count

    def greedy(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, bounds: Floats, cut: float, heap: Ints, picks: Ints, out: Floats,
    ) -> int:  # fmt: skip
        """Pick lazily while some row gains `cut`. `heap` has the rows whose bounds reach it."""
        size = count = 0
        for slot in range(len(heap)):  # in memory's order, which is far quicker than the heap's
            _fetch_ahead(indptr, indices, heap, slot, len(heap))
            row = heap[size] = heap[slot]
            bounds[row] = gain_of(indptr, indices, values, scores, weights, state, row)
            size += bounds[row] >= cut
        for place in range(size // 2 - 1, -1, -1):
            _sift_down(heap, size, place, bounds)
        while count < len(picks) and size:
            row = heap[0]
            gain = gain_of(indptr, indices, values, scores, weights, state, row)
            if gain >= bounds[row]:
                add_row(indptr, indices, values, state, row)
                picks[count], out[count] = row, gain
                count, gain = count + 1, 0.0
            bounds[row] = gain
            if gain < cut:
                size -= 1
                heap[0] = heap[size]
            _sift_down(heap, size, 0, bounds)
        return count

    def try_bar(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, bar: int, at: Ints, bounds: Floats, numbers: Ints, bar_gains: Floats,
        bar_numbers: Ints, heads: Ints, links: Ints, batch: Ints, cleared: Mask,
    ) -> None:  # fmt: skip
        """Try the rows that wait at one bar; each that fails waits at the next it might clear."""
        slots, rows, following = batch[0], batch[1], heads[bar]
        while following >= 0:
            size = 0
            while following >= 0 and size < len(slots):
                prefetch(numbers, following)
                prefetch(bounds, following)
                slots[size], rows[size] = following, at[following]
                size, following = size + 1, links[following]
            for place in range(size):
                _fetch_ahead(indptr, indices, rows, place, size)
                slot, row = slots[place], rows[place]
                gain = gain_of(indptr, indices, values, scores, weights, state, row)
                first = _first_bar_cleared(gain, numbers[slot], bar_gains, bar_numbers, bar)
                bounds[slot] = gain
                if first == bar:
                    cleared[row], bounds[slot] = True, -1.0
                else:
                    links[slot], heads[first] = heads[first], slot

    return Loops(*(kernel(loop, f"_{formula}") for loop in (gains, add, scan, greedy, try_bar)))
