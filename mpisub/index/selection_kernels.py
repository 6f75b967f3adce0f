"""Compiled loops that keep each query's least edges.

A query's buffer is a line of `edges`, a count, and a cut that new edges must beat. A pair that is
yet to be measured has a placeholder there: an edge to no row, as long as the pair may be.
"""

from numpy import uint64

from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.graph.kernels import NO_EDGE, ROW_BITS
from mpisub.jit import helper, kernel

#: Placeholders lead to the numbers from this one on. They differ, or selecting would be slow.
PLACEHOLDER = ROW_BITS - 0xFFFF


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


@kernel
def offer_edges(
    edges: Ints, counts: Ints, cuts: Ints, wanted: int, queries: Ints, offered: Ints
) -> None:
    """Offer a line of edges to each of these queries."""
    for slot in range(len(queries)):
        query = queries[slot]
        buffer, count = edges[query], counts[query]
        for edge in offered[slot]:
            buffer[uint64(count)] = edge
            count += edge < cuts[query]
            if count == len(buffer):
                select_least(buffer, count, wanted)
                count, cuts[query] = wanted, buffer[wanted - 1]
        counts[query] = count


@kernel
def close_lists(edges: Ints, counts: Ints, out: Ints) -> None:
    """Write each query's least edges, in no order."""
    wanted = out.shape[1]
    for query in range(len(out)):
        if counts[query] > wanted:
            select_least(edges[query], counts[query], wanted)
        for slot in range(wanted):
            out[query, slot] = edges[query, slot] if slot < counts[query] else NO_EDGE


@kernel
def settle(
    edges: Ints, counts: Ints, cuts: Ints, wanted: int, pairs: Ints, is_settled: Mask,
    queries: Ints, points: Ints,
) -> int:  # fmt: skip
    """Bring the cuts of the pairs' queries up to date, and then keep only their real edges.

    List the pairs whose least edges make those cuts, and return how many.
    """
    n_listed = 0
    for pair in range(len(pairs)):
        query, least = uint64(pairs[pair, 0]), pairs[pair, 1]
        if not is_settled[query]:
            line, count, kept = edges[query], counts[query], 0
            if count >= wanted:
                select_least(line, count, wanted)
                count, cuts[query] = wanted, min(cuts[query], line[wanted - 1])
            for place in range(uint64(count)):
                line[uint64(kept)] = edge = line[place]
                kept += edge & ROW_BITS < PLACEHOLDER
            counts[query], is_settled[query] = kept, True
        queries[uint64(n_listed)], points[uint64(n_listed)] = query, least & ROW_BITS
        n_listed += least & ~ROW_BITS <= cuts[query]
    return n_listed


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
