"""Compiled loops that pick the near pairs out of a tile of products.

A tile has a line for each query and a column for each point; `mine` and `theirs` are the terms of
their codes. A query's buffer is a line of `edges`, a count, and a cut that new edges must beat.
"""

import math
from functools import partial
from typing import Any

from numpy import float32, float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.graph.kernels import NO_EDGE, ROW_BITS, distance_of, edge_to
from mpisub.index.encoding_kernels import ERROR, NORM, SIZE, STEP
from mpisub.jit import helper, kernel, prefetch

#: So many points are tested at a time, before the cut is brought up to date.
RUN = 256


@helper
def select_least(keys: Ints, count: int, wanted: int) -> None:
    """Move the `wanted` least of `count` distinct keys to the front, the greatest of them last."""
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) >> 1
        a, b, c = keys[low], keys[middle], keys[high]
        pivot = max(min(a, b), min(max(a, b), c))
        place = low if a == pivot else middle if b == pivot else high
        keys[place], keys[high] = c, pivot
        edge = low
        for slot in range(uint64(low), uint64(high)):  # with no branch to mispredict
            key = keys[slot]
            keys[slot] = keys[uint64(edge)]
            keys[uint64(edge)] = key
            edge += key < pivot
        keys[high], keys[edge] = keys[edge], pivot
        if edge >= wanted - 1:
            high = edge - 1
        if edge <= wanted - 1:
            low = edge + 1


@helper
def _push(edges: Ints, counts: Ints, cuts: Ints, query: int, wanted: int, edge: int) -> None:
    line, count = edges[query], counts[query]
    line[count] = edge
    counts[query] = count + 1
    if count + 1 == len(line):
        select_least(line, len(line), wanted)
        counts[query], cuts[query] = wanted, line[wanted - 1]


@kernel
def offer_edges(
    edges: Ints, counts: Ints, cuts: Ints, wanted: int, queries: Ints, offered: Ints
) -> None:
    """Offer a line of edges to each of these queries."""
    for slot in range(len(queries)):
        for edge in offered[slot]:
            if edge < cuts[queries[slot]]:
                _push(edges, counts, cuts, queries[slot], wanted, edge)


@kernel
def close_lists(edges: Ints, counts: Ints, out: Ints) -> None:
    """Write each query's least edges, in no order."""
    wanted = out.shape[1]
    for query in range(len(out)):
        if counts[query] > wanted:
            select_least(edges[query], counts[query], wanted)
        for slot in range(wanted):
            out[query, slot] = edges[query, slot] if slot < counts[query] else NO_EDGE


@helper
def _squared(product: float, mine: Floats, slot: int, theirs: Floats, point: int) -> float:
    """Return the squared distance between two codes."""
    both = mine[NORM, uint64(slot)] + theirs[NORM, uint64(point)]
    return both - 2 * mine[STEP, uint64(slot)] * theirs[STEP, uint64(point)] * float64(product)


@helper
def _distance(squared: float, sizes: float, is_jaccard: bool) -> float:
    return 2 * squared / (sizes + squared) if is_jaccard else squared


@helper
def _bounds(squared: float, error: float, sizes: float, is_jaccard: bool) -> tuple[float, float]:
    root = math.sqrt(max(squared, 0.0))
    low, high = max(root - error, 0.0) ** 2, (root + error) ** 2
    return _distance(low, sizes, is_jaccard), _distance(high, sizes, is_jaccard)


@helper
def _within(
    line: Array, mine: Floats, slot: int, theirs: Floats, start: int, stop: int, cut: float,
    is_jaccard: bool, marks: Array, words: Array, out: Ints,
) -> int:  # fmt: skip
    """List the points of a run whose distance may be within `cut`. `words` views `marks`."""
    run = slice(start, stop)
    products, steps, norms, errors = (
        line[run],
        theirs[STEP][run],
        theirs[NORM][run],
        theirs[ERROR][run],
    )
    twice, norm, error = 2 * mine[STEP, slot], mine[NORM, slot], mine[ERROR, slot]
    words[uint64(stop - start - 1) >> uint64(3)] = 0
    if is_jaccard:
        ratio, size, sizes = (
            cut / (2 - cut) if cut < 2 else 1e99,
            mine[SIZE, slot],
            theirs[SIZE][run],
        )
        for at in range(uint64(stop - start)):
            reach = math.sqrt(ratio * (size + sizes[at])) + error + errors[at]
            marks[at] = norm + norms[at] - twice * steps[at] * products[at] <= reach * reach
    else:
        radius = math.sqrt(cut) + error
        for at in range(uint64(stop - start)):
            reach = radius + errors[at]
            marks[at] = norm + norms[at] - twice * steps[at] * products[at] <= reach * reach
    count = 0
    for word in range((stop - start + 7) >> 3):
        if words[uint64(word)]:
            for place in range(8 * word, 8 * word + 8):
                out[uint64(count)] = start + place
                count += marks[uint64(place)]
    return count


@helper
def _nearest_at_most(line: Array, mine: Floats, slot: int, theirs: Floats) -> float:
    """Bound the least squared distance: (a + b)² ≤ (1 + η)a² + (1 + 1/η)b²."""
    steps, norms, errors = theirs[STEP], theirs[NORM], theirs[ERROR]
    least: Any = NO_EDGE
    twice, norm, error = 2 * mine[STEP, slot], mine[NORM, slot], mine[ERROR, slot]
    for point in range(uint64(len(line))):
        squared = norm + norms[point] - twice * steps[point] * line[point]
        bound = 1.02 * max(squared, 0.0) + 64 * (error + errors[point]) ** 2
        least = min(least, float64(bound).view(int64))  # which the compiler can vectorise
    return distance_of(least) * (1 + 2.0**-19)


@kernel
def offer_tile(
    edges: Ints, counts: Ints, cuts: Ints, wanted: int, queries: Ints, numbers: Ints,
    products: Array, mine: Floats, theirs: Floats, is_jaccard: bool, trust: float,
    marks: Array, words: Array, scratch: Ints, pairs: Ints,
) -> int:  # fmt: skip
    """Offer the pairs whose codes are `trust` times their errors apart, at the codes' distance.

    List the others that may make the cut in `pairs`, to be measured, and return how many.
    """
    near, unsure, uppers, count = scratch[0], scratch[1], scratch[2], 0
    for slot in range(len(queries)):
        query, line, n_unsure = queries[slot], products[slot], 0
        prefetch(edges, queries[min(slot + 1, len(queries) - 1)] * edges.shape[1])
        cut = cuts[query]
        if wanted == 1 and not is_jaccard:
            cut = min(cut, edge_to(ROW_BITS, _nearest_at_most(line, mine, slot, theirs)))
        for start in range(0, len(line), RUN):
            stop, radius = min(start + RUN, len(line)), distance_of(cut) * (1 + 2.0**-19)
            hits = _within(
                line, mine, slot, theirs, start, stop, radius, is_jaccard, marks, words, near
            )
            for point in near[:hits]:
                squared = _squared(line[point], mine, slot, theirs, point)
                if squared > (trust * (mine[ERROR, slot] + theirs[ERROR, point])) ** 2:
                    sizes = mine[SIZE, slot] + theirs[SIZE, point]
                    edge = edge_to(numbers[point], _distance(squared, sizes, is_jaccard))
                    if edge < cuts[query]:
                        _push(edges, counts, cuts, query, wanted, edge)
                else:
                    unsure[n_unsure], n_unsure = point, n_unsure + 1
            cut = min(cut, cuts[query])
            if n_unsure > wanted or (n_unsure and stop == len(line)):
                for place in range(n_unsure):
                    point = unsure[place]
                    low, high = _bounds(
                        _squared(line[point], mine, slot, theirs, point),
                        mine[ERROR, slot] + theirs[ERROR, point],
                        mine[SIZE, slot] + theirs[SIZE, point],
                        is_jaccard,
                    )
                    near[place] = edge_to(numbers[point], low)
                    uppers[place] = edge_to(numbers[point], high)
                if n_unsure > wanted:
                    select_least(uppers, n_unsure, wanted)
                    cut = min(cut, uppers[wanted - 1])
                kept = 0
                for place in range(n_unsure):
                    unsure[kept] = unsure[place]
                    kept += near[place] <= cut
                n_unsure = kept
        for point in unsure[:n_unsure]:
            pairs[0, count], pairs[1, count], count = slot, point, count + 1
    return count


@partial(helper, fastmath={"reassoc", "nsz", "contract"})
def _dot(line: Array, other: Array) -> float32:
    total = float32(0)
    for column in range(uint64(len(line))):
        total += line[column] * other[column]
    return total


@kernel
def list_improvements(
    products: Array, mine: Floats, theirs: Floats, is_jaccard: bool, nearest: Floats,
    my_lines: Array | None, their_lines: Array | None, marks: Array, words: Array, near: Ints,
    pairs: Ints, n_multiplied: Ints,
) -> int:  # fmt: skip
    """List the points that may be nearer to a query than `nearest` and all the points before them.

    Given the codes' lines, `products` has only upper bounds, and the products that might matter
    are worked out, and counted in `n_multiplied`. Return the number of pairs.
    """
    count = 0
    for slot in range(len(products)):
        line, reached, start = products[slot], nearest[slot], 0
        while start < len(line):
            stop = min(start + (RUN if reached < math.inf else 16), len(line))
            hits = _within(
                line, mine, slot, theirs, start, stop, reached, is_jaccard, marks, words, near
            )
            for point in near[:hits]:
                squared = _squared(line[point], mine, slot, theirs, point)
                error = mine[ERROR, slot] + theirs[ERROR, point]
                sizes = mine[SIZE, slot] + theirs[SIZE, point]
                low, high = _bounds(squared, error, sizes, is_jaccard)
                if my_lines is not None and their_lines is not None and low <= reached:
                    product = _dot(my_lines[slot], their_lines[point])
                    squared = _squared(product, mine, slot, theirs, point)
                    low, high = _bounds(squared, error, sizes, is_jaccard)
                    n_multiplied[0] += 1
                if low <= reached:
                    pairs[0, count], pairs[1, count], count = slot, point, count + 1
                    reached = min(reached, high)
            start = stop
    return count


@kernel
def keep_improvements(
    queries: Ints, points: Ints, found: Floats, best: Floats, owners: Ints, before: Floats
) -> int:
    """Try each pair in turn. Move those that were more similar than `best` to the front."""
    count = 0
    for pair in range(len(found)):
        query = queries[pair]
        if found[pair] > best[query]:
            queries[count], points[count], found[count] = query, points[pair], found[pair]
            before[count], best[query], owners[query] = best[query], found[count], points[count]
            count += 1
    return count
