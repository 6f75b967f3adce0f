"""Compiled loops for limits.

`terms` is (surcharge or -1 for none, target, allowance). Costs and groups that play no part are
empty, not None, so that one compiled loop serves every limit.
"""

from functools import cache
from typing import NamedTuple

from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.jit import Kernel, helper, kernel, prefetch
from mpisub.objectives import column_kernels
from mpisub.objectives.column_kernels import Maybe, fetch_ahead
from mpisub.sequential.column_kernels import sift_down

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
def _first_won(key: float, number: int, to_beat: Floats, ties: Ints, low: int) -> int:
    """Return the first step from `low` on at which a key would win, or one past the last."""
    size = len(to_beat) - low
    while size:
        half = size >> 1
        middle = low + half
        loses = (key < to_beat[middle]) | ((key == to_beat[middle]) & (number > ties[middle]))
        low, size = low + (size - half) * loses, half
    return low


@kernel
def queue_rows(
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
                step = _first_won(key, numbers[row], to_beat, ties, start)
            elif key >= _NEAR * lowest and _has_room(groups, row, closes, picks - 1):
                nearness[row] = key / lowest
            if key > 0 and step < len(to_beat):
                if _fits(costs, row, terms, spent[step]) and _has_room(groups, row, closes, step):
                    links[row], heads[step] = heads[step], row
                elif len(groups) and start <= closes[groups[row]] < step:
                    nearness[row] = key / to_beat[closes[groups[row]]]


class Loops(NamedTuple):
    greedy: Kernel
    challenge: Kernel


@cache
def loops(formula: str) -> Loops:
    """Return the loops of one formula. Each compiles when first called."""
    gain_of, add_row = column_kernels.loops(formula).gain_of, column_kernels.loops(formula).add_row

    def greedy(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, costs: Floats, groups: Ints, terms: Floats, rooms: Ints, so_far: Floats,
        keys: Floats, cut: float, heap: Ints, picks: Ints, out: Floats,
    ) -> int:  # fmt: skip
        """Pick lazily while some key reaches `cut`. `so_far` is (spent, value, enough)."""
        size = count = 0
        spent, value = so_far[0], so_far[1]
        for slot in range(len(heap)):  # in memory's order, which is far quicker than the heap's
            fetch_ahead(indptr, indices, heap, slot, len(heap))
            row = heap[size] = heap[slot]
            keys[row] = 0.0
            if _fits(costs, row, terms, spent) and _has_room(groups, row, rooms, 1):
                gain = gain_of(indptr, indices, values, scores, weights, state, row)
                keys[row] = _key(gain, costs, row, terms, value)
            size += keys[row] >= cut
        for place in range(size // 2 - 1, -1, -1):
            sift_down(heap, size, place, keys)
        while count < len(picks) and size and value < so_far[2]:
            row, key, gain = heap[0], 0.0, 0.0
            if _fits(costs, row, terms, spent) and _has_room(groups, row, rooms, 1):
                gain = gain_of(indptr, indices, values, scores, weights, state, row)
                key = _key(gain, costs, row, terms, value)
            if key >= keys[row]:
                add_row(indptr, indices, values, state, row)
                picks[count], out[count] = row, gain
                count, key, value = count + 1, 0.0, value + gain
                if len(costs):
                    spent += costs[row]
                if len(groups):
                    rooms[groups[row]] -= 1
            keys[row] = key
            if key < cut:
                size -= 1
                heap[0] = heap[size]
            sift_down(heap, size, 0, keys)
        so_far[0], so_far[1] = spent, value
        return count

    def challenge(
        indptr: Ints, indices: Maybe, values: Maybe, scores: Maybe, weights: Maybe,
        state: Array, path_indptr: Ints, path_indices: Maybe, path_values: Maybe, start: int,
        costs: Floats, groups: Ints, terms: Floats, to_beat: Floats, ties: Ints, spent: Floats,
        reached: Floats, closes: Ints, numbers: Ints, heads: Ints, links: Ints,
        nearness: Floats, batch: Ints, keys: Floats,
    ) -> int:  # fmt: skip
        """Try the rows that wait at each step; each that loses waits at a later one."""
        standing = picks = len(spent) - 1
        for step in range(start, len(to_beat)):
            while heads[step] >= 0:
                size = 0
                while heads[step] >= 0 and size < len(batch):
                    prefetch(numbers, heads[step])
                    batch[size], heads[step], size = heads[step], links[heads[step]], size + 1
                for place in range(size):
                    fetch_ahead(indptr, indices, batch, place, size)
                    row = batch[place]
                    gain = gain_of(indptr, indices, values, scores, weights, state, row)
                    key = _key(gain, costs, row, terms, reached[step])
                    first = _first_won(key, numbers[row], to_beat, ties, step)
                    if first == step:
                        keys[row], nearness[row], standing = key, 0.0, min(standing, step)
                        continue
                    if step < picks:
                        nearness[row] = max(nearness[row], key / to_beat[step])
                    is_open = first < len(to_beat) and _has_room(groups, row, closes, first)
                    if is_open and _fits(costs, row, terms, spent[first]):
                        links[row], heads[first] = heads[first], row
            if step < picks:
                add_row(path_indptr, path_indices, path_values, state, step)
        return standing

    return Loops(*(kernel(loop, f"_{formula}") for loop in (greedy, challenge)))
