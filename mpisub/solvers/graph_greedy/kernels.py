"""Compiled loops over candidates' edges.

An edge names a ghost in its lower half. Its cost is the distance in its upper half, which is 0
in an int32, or else minus its entry in `values`. A row is always summed in one order.
"""

from typing import Any

from numpy import float64, uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.graph.kernels import ROW_BITS, bid, distance_of
from mpisub.jit import helper, kernel, prefetch


@helper
def ghost_of(edge: int) -> Any:
    return uint64(edge & ROW_BITS)


@helper
def entries_of(indptr: Ints, edges: Array, at: Ints, slot: int) -> Any:
    """Return the range of a row's edges, and ask early for those of a later row."""
    later = indptr[uint64(at[min(slot + 2, len(at) - 1)])]
    for ahead in range(0, 32, 8):
        prefetch(edges, later + ahead)
    return range(uint64(indptr[uint64(at[slot])]), uint64(indptr[uint64(at[slot] + 1)]))


@helper
def _cost(edges: Array, values: Array | None, entry: Any) -> Any:
    if values is None:
        return distance_of(edges[entry])
    return -float64(values[entry])


@kernel
def gains(
    indptr: Ints, edges: Array, values: Array | None, costs: Any, weights: Any, at: Ints,
    out: Floats,
) -> None:  # fmt: skip
    for slot in range(len(at)):
        total = 0.0
        for entry in entries_of(indptr, edges, at, slot):
            ghost = ghost_of(edges[entry])
            saving = max(costs[ghost] - _cost(edges, values, entry), 0.0)
            total += saving if weights is None else weights[ghost] * saving
        out[slot] = total


@kernel
def claim(
    indptr: Ints, edges: Array, values: Array | None, costs: Floats, at: Ints, keys: Floats,
    numbers: Ints, leaders: Array, lost: Mask, claimed: Ints,
) -> int:  # fmt: skip
    """Let each row bid for the clients that it would improve. List those, and return how many."""
    count = 0
    for slot in range(len(at)):
        for entry in entries_of(indptr, edges, at, slot):
            ghost = ghost_of(edges[entry])
            if _cost(edges, values, entry) < costs[ghost] and bid(
                slot, ghost, keys, numbers, leaders, lost
            ):
                claimed[count], count = ghost, count + 1
    return count


@kernel
def serve(
    indptr: Ints, edges: Array, values: Array | None, costs: Floats, at: Ints, is_listed: Mask,
    changed: Ints,
) -> int:  # fmt: skip
    """Lower the clients' costs to these rows'. List those that fell, and return how many."""
    count = 0
    for slot in range(len(at)):
        for entry in entries_of(indptr, edges, at, slot):
            ghost, cost = ghost_of(edges[entry]), _cost(edges, values, entry)
            if cost < costs[ghost]:
                costs[ghost] = cost
                if not is_listed[ghost]:
                    is_listed[ghost], changed[count], count = True, ghost, count + 1
    for ghost in changed[:count]:
        is_listed[ghost] = False
    return count


@kernel
def append_edges(
    indptr: Ints, edges: Ints, more_indptr: Ints, more: Ints, last_row: Array, starts: Ints,
    out: Ints,
) -> None:  # fmt: skip
    """Follow each row's edges with those of `more` that lead to other ghosts."""
    count = 0
    for row in range(len(indptr) - 1):
        own, extra = (
            edges[indptr[row] : indptr[row + 1]],
            more[more_indptr[row] : more_indptr[row + 1]],
        )
        for place in range(uint64(len(own))):
            out[uint64(count) + place] = own[place]
        count += len(own)
        if len(extra):
            for edge in own:
                last_row[ghost_of(edge)] = row
            for edge in extra:
                if last_row[ghost_of(edge)] != row:
                    out[count], count = edge, count + 1
        starts[row + 1] = count
