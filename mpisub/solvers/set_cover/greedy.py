"""Greedy on reduced costs, with the scores of Caprara, Fischetti and Toth (1999)."""

import math
from typing import Any

import numpy as np
from numpy import uint32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel
from mpisub.sequential.lazy_greedy import heap_loop
from mpisub.solvers.set_cover.instance import SetCover

_ANY_KEY = -1e308


def greedy_cover(cover: SetCover, prices: Floats) -> Ints:
    """Return a cover with no redundant set, or nothing if these sets contain none."""
    (weights, amount), size = cover.demand.counted, len(cover.costs)
    counts, missing = np.zeros(len(prices), np.int64), np.array([amount])
    keys, heap, picks = np.empty(size), np.arange(size), np.empty(size, np.int64)
    count = _greedy(*cover.csr, cover.costs, prices, weights, counts, missing, picks, keys, heap)
    return cover.pruned(picks[: count if missing[0] <= 0 else 0], counts)


@helper
def _key(data: Any, row: int) -> tuple[float, float]:
    """Minus the set's score, which only falls as items are covered; and the weight it adds."""
    starts, items, costs, prices, weights, counts, missing, _ = data
    gain, cost = 0.0, costs[row]
    for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
        is_uncovered = counts[uint32(items[entry])] == 0
        gain += weights[uint32(items[entry])] * is_uncovered
        cost -= prices[uint32(items[entry])] * is_uncovered
    useful = min(gain, missing[0])
    if useful <= 0:
        return -math.inf, gain
    return -cost / useful if cost > 0 else -cost * useful, gain


@helper
def _add(data: Any, row: int, gain: float, count: int) -> bool:
    starts, items, _, _, _, counts, missing, picks = data
    for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
        counts[uint32(items[entry])] += 1
    picks[count] = row
    missing[0] -= gain
    return missing[0] <= 0


_pick_lazily = heap_loop(_key, _add)


@kernel
def _greedy(
    starts: Ints, items: Array, costs: Floats, prices: Floats, weights: Floats, counts: Ints,
    missing: Floats, picks: Ints, keys: Floats, heap: Ints,
) -> int:  # fmt: skip
    data = starts, items, costs, prices, weights, counts, missing, picks
    return _pick_lazily(data, keys, _ANY_KEY, heap)
