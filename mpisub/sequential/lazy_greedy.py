"""Lazy greedy (Minoux, 1978), under any constraint.

A row's key is what the `Rule` ranks it by. Keys only fall, so the last one worked out is a bound,
and only rows whose bounds are highest need another look. Compiled objectives take those rows one
at a time from a heap; the others take them in batches. Both pick the first row among equals.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.constraints.rule import Rule
from mpisub.constraints.usage import Usage
from mpisub.core.arrays import Floats, Ints, largest
from mpisub.core.rows import Rows
from mpisub.jit import Kernel, helper
from mpisub.objectives.oracle import Oracle, State

#: The positions of some picks, and their gains.
Picked = tuple[Ints, Floats]

FIRST_BATCH = 16
_CUT_STEP = 0.9
#: So few rows all go in the heap at once.
_FEW_ROWS = 512
_STALE, _BRACKETED, _EXACT = range(3)


def heap_loop(key_of: Kernel, add: Kernel, fetch: Kernel | None = None) -> Kernel:
    """Return the compiled loop for one kind of key, as a helper for a kernel to call.

    The three helpers get the tuple `data` that the kernel passes to the loop:
    `key_of(data, row)` returns the row's key and gain, with a key below any cut if it is ruled out;
    `add(data, row, gain, count)` makes it pick number `count`, and returns whether to stop;
    `fetch(data, rows, slot)` may start to load the rows that follow `rows[slot]`.
    """
    fetch_after = fetch or _fetch_nothing

    def pick_lazily(data: Any, keys: Floats, cut: float, heap: Ints) -> int:
        """Pick among the rows in `heap` while some key reaches `cut`. Return how many."""
        size = count = 0
        for slot in range(len(heap)):  # in memory's order, which is far quicker than the heap's
            fetch_after(data, heap, slot)
            row = heap[size] = heap[slot]
            keys[row] = key_of(data, row)[0]
            size += keys[row] >= cut
        for place in range(size // 2 - 1, -1, -1):
            sift_down(heap, size, place, keys)
        is_done = False
        while size and not is_done:
            row = heap[0]
            key, gain = key_of(data, row)
            if key >= keys[row]:
                is_done = add(data, row, gain, count)
                count, key = count + 1, -math.inf
            keys[row] = key
            if key < cut:
                size -= 1
                heap[0] = heap[size]
            sift_down(heap, size, 0, keys)
        return count

    return helper(pick_lazily)


@helper
def _fetch_nothing(data: Any, rows: Ints, slot: int) -> None:
    pass


@helper
def sift_down(heap: Ints, size: int, place: int, keys: Floats) -> None:
    """Restore a heap whose top is the highest key, and the first position among equals."""
    row = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _precedes(heap[child + 1], heap[child], keys):
            child += 1
        if not _precedes(heap[child], row, keys):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = row


@helper
def _precedes(a: int, b: int, keys: Floats) -> bool:
    return keys[a] > keys[b] or (keys[a] == keys[b] and a < b)


def decreasing_thresholds(keys: Floats) -> Iterator[tuple[float, Ints]]:
    """Yield ever lower cuts, each with the rows that reach it, while the caller lowers `keys`.

    The heap then holds just those few rows, and stays in the processor's cache.
    """
    step = _CUT_STEP if len(keys) > _FEW_ROWS else 0.0
    while (top := keys.max(initial=0.0)) > 0:
        cut = max(top * step, math.ulp(0.0))
        heap = (keys >= cut).nonzero()[0]
        # Finding the rows takes a pass over all, so steps that find few must grow.
        step = step * step if 256 * len(heap) < max(len(keys), 1 << 18) else _CUT_STEP
        yield cut, heap


def pick_in_batches(
    f: Oracle, rule: Rule, rows: Rows, keys: Floats, state: State, usage: Usage
) -> Iterator[Picked]:
    """Yield one pick at a time, for an f that is evaluated from Python."""
    while len(rows) and usage.room > 0 and usage.value < rule.enough:
        if not usage.constraint.is_cardinality:
            keys[~usage.admits(rows)] = -np.inf
        if (best := _best_row(f, rule, rows, keys, state, usage.value)) is None:
            return
        at, gains = best
        f.add(state, rows, at)
        keys[at], usage = -np.inf, usage.plus(rows, at, usage.value + gains[0])
        yield best


def _best_row(
    f: Oracle, rule: Rule, rows: Rows, keys: Floats, state: State, value: float
) -> Picked | None:
    """Tighten the highest bounds, in growing batches, until the highest is exact."""
    known, gains = np.full(len(rows), _STALE, np.int8), np.empty(len(rows))
    sizes = {_STALE: FIRST_BATCH, _BRACKETED: 1}
    floor = 0.0  # the best row's key is at least this
    while keys[top := int(keys.argmax())] > 0:
        level = int(known[top])
        if level == _EXACT:
            return np.array([top]), gains[[top]]
        at = np.flatnonzero((known == level) & (keys >= min(floor, keys[top])))
        at = at[largest(keys[at], sizes[level])]
        sizes[level] *= 2
        if level == _STALE:
            low, high = f.gain_bounds(state, rows, at)
        else:
            low = high = f.gains(state, rows, at)
        costs = None if rows.costs is None else rows.costs[at]
        gains[at], known[at] = high, np.where(low == high, _EXACT, _BRACKETED)
        keys[at] = rule.keys(high, costs, value)
        floor = max(floor, rule.keys(low, costs, value).max())
    return None
