"""Row weighting local search (Gao, Yao, Weise and Li, 2015), with costs.

It keeps the cost below the best cover's, and raises the penalties of the items left uncovered.
"""

from typing import Any

import numpy as np

from mpisub.constraints.kernels import LEAST_COST
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, Mask, offsets
from mpisub.jit import helper, kernel
from mpisub.solvers.set_cover.instance import SetCover

_SETS_PER_ITEM = 10
_PICKS_SAMPLED = 64


def row_weighting_search(
    cover: SetCover, reduced_costs: Floats, picks: Ints, least: float, seed: int, work: float
) -> Ints:
    """Look for a cheaper cover of every item, down to `least`, reading `work` entries at most."""
    core = cover.core(reduced_costs, picks, _SETS_PER_ITEM)
    sets, width = core.sets, core.sets.n_columns
    order = np.argsort(sets.columns(), kind="stable")
    sets_of_item: Array = np.repeat(sets.positions.astype(np.int32), sets.row_nnz)[order]
    item_starts = offsets(np.bincount(sets.columns(), minlength=width))
    penalties, scores = np.ones(width), sets.row_nnz.astype(np.float64)
    by_item = np.stack([*np.zeros((2, width), np.int64), np.arange(width), np.arange(width)])
    random = 1 + (seeds.uniform(seed, "cover", np.arange(1)) * (2**31 - 2)).astype(np.int64)
    best, (ages, current) = sets.mask(picks), np.zeros((2, len(sets) + 1), np.int64)
    _search(
        *core.csr, item_starts, sets_of_item, np.maximum(core.costs, LEAST_COST), penalties,
        scores, ages, by_item, np.array([width, 0]), random, current, best, float(least),
        int(work),
    )  # fmt: skip
    return cover.pruned(sets.numbers[best])


@helper
def _draw(random: Ints, below: int) -> int:
    random[0] = (random[0] * 48271) % 2147483647
    return random[0] % below


@helper
def _flip(state: Any, row: int, change: int) -> None:
    """Add a set, with a `change` of 1, or take it out, with -1."""
    starts, items, item_starts, sets_of_item, penalties, scores, by_item, sizes = state
    counts, owners, uncovered, places = by_item[0], by_item[1], by_item[2], by_item[3]
    own = scores[row]
    for entry in range(starts[row], starts[row + 1]):
        item = items[entry]
        others = counts[item] - (change < 0)
        counts[item] += change
        if others == 1:  # the owners' numbers are xor-ed together, so a sole one can be read off
            scores[owners[item] ^ (row if change < 0 else 0)] -= change * penalties[item]
        owners[item] ^= row
        if others == 0:
            for place in range(item_starts[item], item_starts[item + 1]):
                scores[sets_of_item[place]] -= change * penalties[item]
            sizes[1] += item_starts[item + 1] - item_starts[item]
            if change > 0:
                sizes[0] -= 1
                uncovered[places[item]] = uncovered[sizes[0]]
                places[uncovered[sizes[0]]] = places[item]
            else:
                uncovered[sizes[0]], places[item] = item, sizes[0]
                sizes[0] += 1
    scores[row] = own
    sizes[1] += starts[row + 1] - starts[row]


@kernel
def _search(
    starts: Ints, items: Array, item_starts: Ints, sets_of_item: Array, costs: Floats,
    penalties: Floats, scores: Floats, ages: Ints, by_item: Ints, sizes: Ints, random: Ints,
    picks: Ints, best: Mask, least: float, work: int,
) -> int:  # fmt: skip
    """Write each cheaper cover into `best`, and return how many there were.

    A set's score is the penalties that it alone covers if picked, and that it would cover if not.
    `sizes` has the number of uncovered items, and the work done.
    """
    state = starts, items, item_starts, sets_of_item, penalties, scores, by_item, sizes
    uncovered, count, cost, found, now = by_item[2], 0, 0.0, 0, 2
    for start in range(len(costs)):
        if best[start]:
            _flip(state, start, 1)
            picks[count], count, cost = start, count + 1, cost + costs[start]
    record, newest = cost, -1
    while sizes[1] < work and record > least:
        now += 1
        if sizes[0] == 0 and cost < record * (1 - 1e-9):
            best[:] = False
            for place in range(count):
                best[picks[place]] = True
            record, found = cost, found + 1
            sizes[1] += count + len(best) // 16
        chosen = -1
        if sizes[0]:
            item, top = uncovered[_draw(random, sizes[0])], -1.0
            for place in range(item_starts[item], item_starts[item + 1]):
                row = sets_of_item[place]
                ratio = scores[row] / costs[row] * (ages[row] < now - 1)
                if ratio > top or (ratio == top and ages[row] < ages[chosen]):
                    chosen, top = row, ratio
            sizes[1] += item_starts[item + 1] - item_starts[item]
            _flip(state, chosen, 1)
            picks[count], count, cost, ages[chosen] = chosen, count + 1, cost + costs[chosen], now
        while count and cost >= record * (1 - 1e-9):
            slot, low = 0, 1e308
            for attempt in range(min(count, _PICKS_SAMPLED)):
                place = attempt if count <= _PICKS_SAMPLED else _draw(random, count)
                row = picks[place]
                loss = 1e307 if row in (chosen, newest) else float(scores[row] / costs[row])
                if loss < low or (loss == low and ages[row] < ages[picks[slot]]):
                    slot, low = place, loss
            sizes[1] += 4 * min(count, _PICKS_SAMPLED)
            row, count = picks[slot], count - 1
            picks[slot], cost, ages[row] = picks[count], cost - costs[row], now
            _flip(state, row, -1)
        newest = chosen
        for slot in range(sizes[0]):
            item = uncovered[slot]
            penalties[item] += 1
            for place in range(item_starts[item], item_starts[item + 1]):
                scores[sets_of_item[place]] += 1
            sizes[1] += item_starts[item + 1] - item_starts[item]
    return found
