"""Scan, lazy greedy, filter and path check, each compiled together with one formula's gain.

`terms` is (surcharge or -1 for none, target, allowance, enough). Costs and groups that play no
part are empty, not None, so that one compiled loop serves every constraint.
"""

from functools import cache
from typing import Any, NamedTuple

from numpy import uint64

from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Array, Floats, Ints, Mask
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
    bounds: Floats, numbers: Ints, limits: Floats, ties: Ints, heads: Ints, links: Ints
) -> None:
    """Put each row on the linked list of the first threshold that its bound meets."""
    for slot in range(len(bounds) - 1, -1, -1):
        if bounds[slot] >= limits[-1]:
            step = _first_met(bounds[slot], numbers[slot], limits, ties, 0)
            links[slot], heads[step] = heads[step], slot


@kernel
def queue_for_path(
    ceilings: Floats, eligible: Mask, start: int, costs: Floats, groups: Ints, terms: Floats,
    to_beat: Floats, ties: Ints, spent: Floats, values: Floats, closes: Ints, numbers: Ints,
    heads: Ints, links: Ints, nearness: Floats,
) -> None:  # fmt: skip
    """Put each row on the linked list of the first step that its ceiling might win."""
    picks = len(spent) - 1
    lowest = to_beat[picks - 1] if picks else 0.0
    for row in range(len(ceilings) - 1, -1, -1):
        if eligible[row] and _fits(costs, row, terms, spent[start]):
            key, step = _key(ceilings[row], costs, row, terms, values[start]), picks
            if key >= lowest:
                step = _first_met(key, numbers[row], to_beat, ties, start)
            elif key >= _NEAR * lowest and _has_room(groups, row, closes, picks - 1):
                nearness[row] = key / lowest
            if key > 0 and step < len(to_beat):
                if _fits(costs, row, terms, spent[step]) and _has_room(groups, row, closes, step):
                    links[row], heads[step] = heads[step], row
                elif len(groups) and start <= closes[groups[row]] < step:
                    nearness[row] = key / to_beat[closes[groups[row]]]


class SearchLoops(NamedTuple):
    scan: Kernel
    greedy: Kernel
    try_threshold: Kernel
    check_path: Kernel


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

    def try_threshold(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, step: int, at: Ints, bounds: Floats, numbers: Ints, limits: Floats,
        ties: Ints, heads: Ints, links: Ints, batch: Ints, passed: Mask,
    ) -> int:  # fmt: skip
        """Try the rows that wait at one threshold, and count them. Each that fails waits on."""
        slots, rows, following, calls = batch[0], batch[1], heads[step], 0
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
            calls += size
        return calls

    def check_path(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, path_indptr: Ints, path_indices: Maybe, path_values: Maybe, start: int,
        costs: Floats, groups: Ints, terms: Floats, to_beat: Floats, ties: Ints, spent: Floats,
        reached: Floats, closes: Ints, numbers: Ints, heads: Ints, links: Ints,
        nearness: Floats, batch: Ints, keys: Floats, calls: Ints,
    ) -> int:  # fmt: skip
        """Try the rows that wait at each step; each that loses waits at a later one."""
        confirmed = picks = len(spent) - 1
        for step in range(start, len(to_beat)):
            while heads[step] >= 0:
                size = 0
                while heads[step] >= 0 and size < len(batch):
                    prefetch(numbers, heads[step])
                    batch[size], heads[step], size = heads[step], links[heads[step]], size + 1
                calls[0] += size
                for place in range(size):
                    fetch_ahead(indptr, indices, batch, place, size)
                    row = batch[place]
                    gain = gain_of(indptr, indices, values, scores, weights, state, row)
                    key = _key(gain, costs, row, terms, reached[step])
                    first = _first_met(key, numbers[row], to_beat, ties, step)
                    if first == step:
                        keys[row], nearness[row], confirmed = key, 0.0, min(confirmed, step)
                        continue
                    if step < picks:
                        nearness[row] = max(nearness[row], key / to_beat[step])
                    is_open = first < len(to_beat) and _has_room(groups, row, closes, first)
                    if is_open and _fits(costs, row, terms, spent[first]):
                        links[row], heads[first] = heads[first], row
            if step < picks:
                add_row(path_indptr, path_indices, path_values, state, step)
        return confirmed

    each = scan, greedy, try_threshold, check_path
    return SearchLoops(*(kernel(loop, f"_{formula}") for loop in each))
