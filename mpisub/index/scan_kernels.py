"""Compiled loops that multiply queries' codes with points', and pick the near pairs out at once.

`mine` and `theirs` are the terms of the codes. `rough` has the points' in float32, times their
cell's scale, for a first test that only rules pairs out. Dense codes are multiplied here, a run of
points at a time, into `products`. Others have no `panels`, and `products` has all of theirs.
"""

import math
from typing import Any

from numpy import float32, float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.graph.kernels import distance_of, edge_to
from mpisub.index.encoding_kernels import ERROR, NORM, SIZE, STEP
from mpisub.index.selection_kernels import PLACEHOLDER, select_least
from mpisub.jit import helper, kernel, prefetch
from mpisub.jit.tiles import (
    PANEL,
    TILE_POINTS,
    TILE_QUERIES,
    WINDOW,
    multiply_tile,
    within_reach,
)
from mpisub.metrics.pair_kernels import ones_in

# A run's codes stay in the processor's second cache, and its products in the first.
_RUN = 512
#: The room in `products` for a query's products with a run.
STRIDE = _RUN + TILE_POINTS + PANEL
#: Rough terms leave this share for float32's rounding, and this much for its underflow.
MARGIN, LEAST_ERROR = 2.0**-18, 1e-15
#: Where a rough term is greater, and might overflow, the norm is NaN and no pair is ruled out.
MOST_ROUGH = 1e30


@helper
def _multiplied(
    lines: Array | None, slots: Ints, panels: Any, biases: Any, start: int, stop: int,
    products: Array,
) -> None:  # fmt: skip
    if lines is not None:
        aligned = start - start % PANEL
        for first in range(aligned, stop, TILE_POINTS):
            multiply_tile(lines, slots, panels, biases, first, products, first - aligned, STRIDE)


@helper
def _offset(lines: Array | None, line: int, slot: int, start: int, first: int, last: int) -> int:
    """Return what, added to a point of a run from `start`, gives its place in `products`."""
    if lines is None:
        return slot * (last - first) - first
    return line * STRIDE - (start - start % PANEL)


@helper
def _rough_query(mine: Floats, slot: int, scale: float, is_jaccard: bool, trust: float) -> Any:
    norm = mine[NORM, slot] * scale * scale
    is_huge = max(norm, mine[SIZE, slot] * scale * scale * is_jaccard) > MOST_ROUGH
    return (
        float32(2 * mine[STEP, slot] * scale),
        float32(math.nan if is_huge else norm * (1 - MARGIN)),
        float32(mine[ERROR, slot] * scale * (1 + MARGIN) + LEAST_ERROR),
        float32(trust),
    )


@helper
def _ball(cut: float, size: float, scale: float, is_jaccard: bool) -> Any:
    """Tanimoto's distance is 2d² / (the two sizes + d²), for a Euclidean distance of d."""
    cut, growth = cut * (1 + MARGIN), 0.0
    if is_jaccard:
        growth = cut / (2 - cut) * (1 + MARGIN) + MARGIN**2 if cut < 1.9 else 0.0
        cut = growth * size if cut < 1.9 else math.inf
    return float32(math.sqrt(cut) * scale + LEAST_ERROR), float32(growth)


@helper
def _hits(
    products: Array, offset: int, rough: Array, point: int, stop: int, query: Any, ball: Any
) -> Any:
    bits = uint64(within_reach(products, offset + point, rough, point, query, ball))
    return bits & (~uint64(0) >> uint64(WINDOW - min(stop - point, WINDOW)))


@helper
def _lowest(bits: Any) -> Any:
    return int64(ones_in((bits - uint64(1)) & ~bits))


@helper
def _pair(product: float, mine: Floats, slot: int, theirs: Floats, point: int) -> Any:
    """Return the squared distance between two codes, their errors, and their points' sizes."""
    me, it = uint64(slot), uint64(point)
    cross = 2 * mine[STEP, me] * theirs[STEP, it] * float64(product)
    return (
        mine[NORM, me] + theirs[NORM, it] - cross,
        mine[ERROR, me] + theirs[ERROR, it],
        mine[SIZE, me] + theirs[SIZE, it],
    )


@helper
def _distance(squared: float, sizes: float, is_jaccard: bool) -> float:
    return 2 * squared / (sizes + squared) if is_jaccard else squared


@helper
def _bounds(
    squared: float, error: float, sizes: float, is_jaccard: bool, bounds_above: bool
) -> tuple[float, float]:
    root = math.sqrt(max(squared, 0.0))
    low, high = max(root - error, 0.0), root + error if bounds_above else math.inf
    return _distance(low * low, sizes, is_jaccard), _distance(high * high, sizes, is_jaccard)


@kernel
def offer_cells(
    edges: Ints, counts: Ints, cuts: Ints, wanted: int, queries: Ints, cells: Ints, ends: Ints,
    lines: Array | None, mine: Floats, panels: Any, biases: Any, theirs: Floats, rough: Array,
    starts: Ints, scales: Floats, extents: Floats, numbers: Ints, is_jaccard: bool, trust: float,
    bounds_above: bool, products: Array, slots: Ints, pairs: Ints, n_pairs: int,
) -> int:  # fmt: skip
    """Offer each query its cell's points, up to its entry in `ends`. A cell's are consecutive.

    A pair whose codes are `trust` times their errors apart is offered at the codes' distance. Any
    other that may make the cut gets a placeholder, and a line of `pairs`: its query, and an edge
    as short as it may be, to its point's position. Return how many lines `pairs` then has.
    """
    begin = 0
    while begin < len(queries):
        cell, end = cells[begin], begin + 1
        while end < len(queries) and cells[end] == cell:
            end += 1
        first, last, scale = starts[cell], starts[cell + 1], scales[cell]
        for start in range(first, last, _RUN):
            stop, waiting = min(start + _RUN, last), begin
            while waiting < end:
                height = reach = 0
                while waiting < end and height < TILE_QUERIES:
                    query, slots[height] = queries[waiting], waiting
                    # No point is farther from the cell's origin than its extent.
                    gap = math.sqrt(mine[NORM, waiting]) - mine[ERROR, waiting] - extents[cell]
                    is_near = gap <= 0 or gap * gap <= distance_of(cuts[query]) * (1 + MARGIN)
                    if is_near and ends[waiting] > start:
                        prefetch(edges, query * edges.shape[1] + counts[query])
                        height, reach = height + 1, max(reach, ends[waiting])
                    waiting += 1
                for line in range(height, TILE_QUERIES):
                    slots[line] = slots[0]
                _multiplied(lines, slots, panels, biases, start, min(stop, reach), products)
                for line in range(height):
                    slot, point, limit = slots[line], start, min(stop, ends[slots[line]])
                    query, offset = queries[slot], _offset(lines, line, slot, start, first, last)
                    me = _rough_query(mine, slot, scale, is_jaccard, trust)
                    cut, ball = -1, (float32(0), float32(0))
                    buffer, count = edges[query], counts[query]
                    while point < limit:
                        if cut != cuts[query]:
                            cut = cuts[query]
                            ball = _ball(distance_of(cut), mine[SIZE, slot], scale, is_jaccard)
                        bits = _hits(products, offset, rough, point, limit, me, ball)
                        base, point = point, point + WINDOW
                        while bits:
                            hit, bits = base + _lowest(bits), bits & (bits - uint64(1))
                            product = products[uint64(offset + hit)]
                            squared, error, sizes = _pair(product, mine, slot, theirs, hit)
                            if squared > (trust * error) * (trust * error):
                                distance = _distance(squared, sizes, is_jaccard)
                                edge = edge_to(numbers[uint64(hit)], distance)
                            else:
                                low, high = _bounds(squared, error, sizes, is_jaccard, bounds_above)
                                pairs[uint64(n_pairs), 0] = query
                                pairs[uint64(n_pairs), 1] = edge_to(hit, low)
                                n_pairs += edge_to(0, low) <= cut
                                edge = edge_to(PLACEHOLDER | hit & 0xFFFF, high)
                            buffer[uint64(count)] = edge
                            count += edge < cut
                            if count == len(buffer):
                                select_least(buffer, count, wanted)
                                count, cuts[query], point = wanted, buffer[wanted - 1], hit + 1
                                break
                    counts[query] = count
        begin = end
    return n_pairs


@kernel
def list_improvements(
    nearest: Floats, lines: Array | None, mine: Floats, panels: Any, biases: Any, theirs: Floats,
    rough: Array, scale: float, is_jaccard: bool, bounds_above: bool, products: Array, slots: Ints,
    pairs: Ints,
) -> int:  # fmt: skip
    """List the points that may be nearer to a query than `nearest` and all the points before them.

    That lowers `nearest` to a bound. Return the number of pairs.
    """
    count, last = 0, theirs.shape[1]
    for start in range(0, last, _RUN):
        stop = min(start + _RUN, last)
        for top in range(0, len(nearest), TILE_QUERIES):
            for line in range(TILE_QUERIES):
                slots[line] = min(top + line, len(nearest) - 1)
            _multiplied(lines, slots, panels, biases, start, stop, products)
            for slot in range(top, min(top + TILE_QUERIES, len(nearest))):
                offset, point = _offset(lines, slot - top, slot, start, 0, last), start
                me, reached = _rough_query(mine, slot, scale, is_jaccard, math.inf), nearest[slot]
                ball = _ball(reached, mine[SIZE, slot], scale, is_jaccard)
                while point < stop:
                    bits = _hits(products, offset, rough, point, stop, me, ball)
                    base, point = point, point + WINDOW
                    while bits:
                        hit, bits = base + _lowest(bits), bits & (bits - uint64(1))
                        product = products[uint64(offset + hit)]
                        squared, error, sizes = _pair(product, mine, slot, theirs, hit)
                        low, high = _bounds(squared, error, sizes, is_jaccard, bounds_above)
                        pairs[0, uint64(count)], pairs[1, uint64(count)] = slot, hit
                        count += low <= reached
                        if high < reached:
                            reached, point = high, hit + 1
                            ball = _ball(reached, mine[SIZE, slot], scale, is_jaccard)
                            break
                nearest[slot] = reached
    return count
