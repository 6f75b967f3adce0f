"""Scan, lazy greedy and filter, each compiled together with one formula's gain."""

from functools import cache
from typing import NamedTuple

from numpy import uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.jit import Kernel, helper, kernel, prefetch
from mpisub.objectives import column_kernels
from mpisub.objectives.column_kernels import Maybe, fetch_ahead


@helper
def sift_down(heap: Ints, size: int, place: int, bounds: Floats) -> None:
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
def _first_met(gain: float, number: int, limits: Floats, ties: Ints, low: int) -> int:
    """Search falling thresholds from `low` on, without a branch for the processor to misguess."""
    size = len(limits) - low
    if gain < limits[-1]:
        return low + size
    while size:
        half = size >> 1
        middle = uint64(low + half)
        is_tie = (gain == limits[middle]) & (number > ties[middle])
        low += (size - half) * ((gain < limits[middle]) | is_tie)
        size = half
    return low


@kernel
def queue_rows(
    bounds: Floats, numbers: Ints, limits: Floats, ties: Ints, heads: Ints, links: Ints
) -> None:
    """Put each row on the linked list of the first threshold that its bound meets."""
    for slot in range(len(bounds) - 1, -1, -1):
        if bounds[slot] >= limits[-1]:
            step = _first_met(bounds[slot], numbers[slot], limits, ties, 0)
            links[slot], heads[step] = heads[step], slot


class Loops(NamedTuple):
    scan: Kernel
    greedy: Kernel
    try_threshold: Kernel


@cache
def loops(formula: str) -> Loops:
    """Return the loops of one formula. Each compiles when first called."""
    _, _, gain_of, add_row = column_kernels.loops(formula)

    def scan(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, at: Ints, threshold: float, picks: Ints, out: Floats,
    ) -> int:  # fmt: skip
        count = 0
        for slot in range(len(at)):
            fetch_ahead(indptr, indices, at, slot, len(at))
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
            fetch_ahead(indptr, indices, heap, slot, len(heap))
            row = heap[size] = heap[slot]
            bounds[row] = gain_of(indptr, indices, values, scores, weights, state, row)
            size += bounds[row] >= cut
        for place in range(size // 2 - 1, -1, -1):
            sift_down(heap, size, place, bounds)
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
            sift_down(heap, size, 0, bounds)
        return count

    def try_threshold(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, step: int, at: Ints, bounds: Floats, numbers: Ints, limits: Floats,
        ties: Ints, heads: Ints, links: Ints, batch: Ints, passed: Mask,
    ) -> None:  # fmt: skip
        """Try the rows that wait at one threshold; each that fails waits at a later one."""
        slots, rows, following = batch[0], batch[1], heads[step]
        while following >= 0:
            size = 0
            while following >= 0 and size < len(slots):
                prefetch(numbers, following)
                prefetch(bounds, following)
                slots[size], rows[size] = following, at[following]
                size, following = size + 1, links[following]
            for place in range(size):
                fetch_ahead(indptr, indices, rows, place, size)
                slot, row = slots[place], rows[place]
                gain = gain_of(indptr, indices, values, scores, weights, state, row)
                first = _first_met(gain, numbers[slot], limits, ties, step)
                bounds[slot] = gain
                if first == step:
                    passed[row], bounds[slot] = True, -1.0
                else:
                    links[slot], heads[first] = heads[first], slot

    return Loops(*(kernel(loop, f"_{formula}") for loop in (scan, greedy, try_threshold)))
