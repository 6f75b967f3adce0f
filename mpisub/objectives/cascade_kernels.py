"""Compiled loops that draw reverse-reachable sets.

An edge has its chance in the place of a distance, and leads from a node to one that points to it.
"""

import math
from typing import Any

from numpy import int64, uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.row_kernels import GOLDEN, mixed, unit_of
from mpisub.graph.kernels import ROW_BITS, distance_of
from mpisub.jit import helper, kernel


@helper
def _draw(state: Any) -> tuple[Any, float]:
    """Take a step of a SplitMix64 stream."""
    state = uint64(state + uint64(GOLDEN))
    return state, unit_of(mixed(state))


@kernel
def draw_sets(
    indptr: Ints, edges: Ints, likeliest: Floats, strides: Floats, totals: Floats,
    is_threshold: bool, roots: Ints, keys: Floats, is_reached: Mask, nodes: Array, ends: Ints,
) -> int:  # fmt: skip
    """Grow a set from each root by a stream of its own, while `nodes` has room. Return how many.

    `likeliest` and `totals` are of the chances into each node, and `strides` is
    1 / log(1 − likeliest). `is_reached` is all false, before and after.
    """
    stop = 0
    for slot in range(len(roots)):
        if stop + len(is_reached) > len(nodes):
            return slot
        start = done = stop
        state = uint64(keys[slot] * 2.0**53)
        nodes[stop], is_reached[roots[slot]], stop = roots[slot], True, stop + 1
        while done < stop:
            node, done = uint64(nodes[done]), done + 1
            first, last, most = indptr[node], indptr[node + uint64(1)], likeliest[node]
            entry = first - 1
            if is_threshold:
                state, draw = _draw(state)
                most *= draw < totals[node]
            while most > 0:
                state, draw = _draw(state)
                if is_threshold:  # one edge is live, with a chance of its weight
                    entry = first + int64(draw * (last - first))
                else:  # skip the edges that would fail even at the likeliest chance
                    skipped = math.log(1 - draw) * strides[node] if most < 1 else 0.0
                    if not skipped < last - 1 - entry:
                        break
                    entry += 1 + int64(skipped)
                chance, other = distance_of(edges[entry]), uint64(edges[entry] & ROW_BITS)
                if chance < most:
                    state, draw = _draw(state)
                    if draw * most >= chance:
                        continue
                if not is_reached[other]:
                    nodes[stop], is_reached[other], stop = other, True, stop + 1
                if is_threshold or entry == last - 1:
                    break
        for place in range(start, stop):
            is_reached[nodes[place]] = False
        ends[slot] = stop
    return len(roots)


@kernel
def strides_of(likeliest: Floats, out: Floats) -> None:
    for node in range(len(out)):
        out[node] = 1 / math.log1p(-likeliest[node]) if 0 < likeliest[node] < 1 else 0.0
