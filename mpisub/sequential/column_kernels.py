"""Scan, lazy greedy and the filter, each compiled together with one formula's gain.

`terms` is (surcharge or -1 for none, target, allowance, enough). Costs and groups that play no
part are empty, not None, so that one compiled loop serves every constraint.

The filter tries rows against falling `limits` on the key, one a step, with `ties` to the rows of
lower number. Each row waits on the linked list (`heads`, `links`) of the first step that its bound
meets. `bounds`, `numbers`, `links` and the outputs have a slot for each row in `at`, or for every
row if that is None. `spent`, `reached` and `closes` are as in `Steps`.
"""

from functools import cache
from typing import Any, NamedTuple

from numpy import uint64

from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import Kernel, helper, kernel, prefetch
from mpisub.objectives import column_kernels
from mpisub.objectives.column_kernels import Maybe, fetch_ahead
from mpisub.sequential.lazy_greedy import heap_loop

#: The places in greedy's running `totals`.
SPENT, VALUE, CALLS = range(3)
#: A row whose ceiling is below this share of every pick's key is not near.
_NEAR = 0.7


@helper
def _key(gain: float, costs: Floats, row: int, terms: Floats, value: float) -> float:
    key = min(gain, terms[1] - value)
    if terms[0] >= 0:
        return key / max(costs[row] + terms[0], LEAST_COST)
    return key


@helper
def _fits(costs: Floats, row: int, terms: Floats, spent: float) -> bool:
    return not len(costs) or spent + costs[row] <= terms[2]


@helper
def _has_room(groups: Ints, row: int, rooms: Ints, least: int) -> bool:
    return not len(groups) or rooms[groups[row]] >= least


@helper
def _fetch(data: Any, rows: Ints, slot: int) -> None:
    fetch_ahead(data[0][0], data[0][1], rows, slot, len(rows))


@helper
def _first_met(gain: float, number: int, limits: Floats, ties: Ints, low: int) -> int:
    """Search falling thresholds from `low` on, without a branch for the processor to misguess."""
    size = len(limits) - low
    if not size or gain < limits[-1]:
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
    at: Maybe, bounds: Floats, numbers: Ints, costs: Floats, groups: Ints, terms: Floats,
    limits: Floats, ties: Ints, spent: Floats, reached: Floats, closes: Ints, start: int,
    heads: Ints, links: Ints, closeness: Maybe,
) -> None:  # fmt: skip
    """Put each row on the list of the first step that its bound meets, if there is room for it."""
    picks = len(spent) - 1
    lowest = limits[picks - 1] if picks else 0.0
    for slot in range(len(bounds) - 1, -1, -1):
        row = slot if at is None else at[slot]
        if bounds[slot] < 0 or not _fits(costs, row, terms, spent[start]):
            continue
        key = _key(bounds[slot], costs, row, terms, reached[start])
        step = _first_met(key, numbers[slot], limits, ties, start if key >= lowest else picks)
        is_open = step < len(limits) and _has_room(groups, row, closes, step)
        if is_open and _fits(costs, row, terms, spent[step]):
            links[slot], heads[step] = heads[step], slot
        if closeness is not None:
            if _NEAR * lowest <= key < lowest and _has_room(groups, row, closes, picks - 1):
                closeness[slot] = key / lowest
            if len(groups) and start <= closes[groups[row]] < step < len(limits):
                closeness[slot] = key / limits[closes[groups[row]]]


class SearchLoops(NamedTuple):
    scan: Kernel
    greedy: Kernel
    try_rows: Kernel


@cache
def loops(formula: str) -> SearchLoops:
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

    @helper
    def key_of(data: Any, row: int) -> tuple[float, float]:
        block, state, costs, groups, terms, rooms, totals, _, _ = data
        if not (_fits(costs, row, terms, totals[SPENT]) and _has_room(groups, row, rooms, 1)):
            return 0.0, 0.0
        gain = gain_of(block[0], block[1], block[2], block[3], block[4], state, row)
        totals[CALLS] += 1
        return _key(gain, costs, row, terms, totals[VALUE]), gain

    @helper
    def add(data: Any, row: int, gain: float, count: int) -> bool:
        block, state, costs, groups, terms, rooms, totals, picks, gains = data
        add_row(block[0], block[1], block[2], state, row)
        picks[count], gains[count] = row, gain
        totals[VALUE] += gain
        if len(costs):
            totals[SPENT] += costs[row]
        if len(groups):
            rooms[groups[row]] -= 1
        return count + 1 == len(picks) or totals[VALUE] >= terms[3]

    pick_lazily = heap_loop(key_of, add, _fetch)

    def greedy(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, costs: Floats, groups: Ints, terms: Floats, rooms: Ints, totals: Floats,
        picks: Ints, gains: Floats, keys: Floats, cut: float, heap: Ints,
    ) -> int:  # fmt: skip
        block = indptr, indices, values, scores, weights
        data = block, state, costs, groups, terms, rooms, totals, picks, gains
        return pick_lazily(data, keys, cut, heap)

    def try_rows(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, path_indptr: Ints, path_indices: Maybe, path_values: Maybe, prefixes: Ints,
        at: Maybe, bounds: Floats, numbers: Ints, costs: Floats, groups: Ints, terms: Floats,
        limits: Floats, ties: Ints, spent: Floats, reached: Floats, closes: Ints, start: int,
        heads: Ints, links: Ints, closeness: Maybe, keys: Maybe, batch: Ints, tally: Ints,
    ) -> int:  # fmt: skip
        """Try the rows that wait at each step, and return the first step that some row passes.

        A row that fails waits at a later step, and one that passes gets a bound of -1. `tally` has
        the number of the path's rows that are in `state`, and of gains worked out.
        """
        first_passed = picks = len(spent) - 1
        slots, rows = batch[0], batch[1]
        for step in range(start, len(limits)):
            following = heads[step]
            while following >= 0 and tally[0] < prefixes[step]:
                add_row(path_indptr, path_indices, path_values, state, tally[0])
                tally[0] += 1
            while following >= 0:
                size = 0
                while following >= 0 and size < len(slots):
                    prefetch(numbers, following)
                    prefetch(bounds, following)
                    slots[size], rows[size] = following, following if at is None else at[following]
                    size, following = size + 1, links[following]
                tally[1] += size
                for place in range(size):
                    fetch_ahead(indptr, indices, rows, place, size)
                    slot, row = slots[place], rows[place]
                    bounds[slot] = gain_of(indptr, indices, values, scores, weights, state, row)
                    key = _key(bounds[slot], costs, row, terms, reached[step])
                    first = _first_met(key, numbers[slot], limits, ties, step)
                    if first == step:
                        bounds[slot], first_passed = -1.0, min(first_passed, step)
                        if keys is not None:
                            keys[slot] = key
                    is_open = step < first < len(limits) and _has_room(groups, row, closes, first)
                    if is_open and _fits(costs, row, terms, spent[first]):
                        links[slot], heads[first] = heads[first], slot
                    if closeness is not None:
                        near = key / limits[step] if step < picks else 0.0
                        closeness[slot] = 0.0 if first == step else max(closeness[slot], near)
        return first_passed

    return SearchLoops(*(kernel(loop, f"_{formula}") for loop in (scan, greedy, try_rows)))
