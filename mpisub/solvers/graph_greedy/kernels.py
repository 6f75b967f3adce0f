"""Compiled loops over candidates' edges.

An edge names a ghost in its lower half. Its cost is the distance in its upper half, which is 0
in an int32, or else minus its entry in `values`. A row is always summed in one order.
"""

from typing import Any

from numpy import float64, uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.graph.kernels import ROW_BITS, bid, distance_of, entries_of
from mpisub.jit import helper, kernel


@helper
def ghost_of(edge: int) -> Any:
    return uint64(edge & ROW_BITS)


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
def mark_new(
    indptr: Ints, edges: Ints, more_indptr: Ints, more: Ints, last_row: Array, is_new: Mask
) -> None:
    """Mark the edges of `more` that lead to a ghost which their row has no edge to."""
    for row in range(len(indptr) - 1):
        if more_indptr[row] < more_indptr[row + 1]:
            for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
                last_row[ghost_of(edges[entry])] = row
            for entry in range(uint64(more_indptr[row]), uint64(more_indptr[row + 1])):
                is_new[entry] = last_row[ghost_of(more[entry])] != row


@kernel
def append_edges(indptr: Ints, edges: Ints, more_indptr: Ints, more: Ints) -> None:
    """Follow each row's edges with those of `more`, in place, from the last row to the first."""
    for row in range(len(indptr) - 2, -1, -1):
        stop, shift = indptr[row + 1], more_indptr[row]
        for entry in range(shift, more_indptr[row + 1]):
            edges[uint64(stop + entry)] = more[uint64(entry)]
        for entry in range(stop - 1, indptr[row] - 1, -1):
            edges[uint64(entry + shift)] = edges[uint64(entry)]
