"""The compiled loop of a superstep."""

from numpy import uint64

from mpisub.core.arrays import Array, Ints, Mask
from mpisub.graph.kernels import ROW_BITS
from mpisub.jit import kernel

#: A row is blocked if its list cannot settle it: the list is full, or names a blocked row.
OPEN, KEPT, DROPPED, BLOCKED = range(4)


@kernel
def settle(
    indptr: Ints, edges: Ints, is_within: Mask, is_full: Mask, states: Array, twins: Ints
) -> int:
    """Decide each open row that can be, in order, and return how many must wait.

    A row is dropped for the nearest of its earlier rows that is kept. `twins` gets that one's slot.
    """
    n_waiting = 0
    for row in range(len(twins)):
        if states[row] != OPEN:
            continue
        state = BLOCKED if is_full[row] else KEPT
        for entry in range(indptr[row], indptr[row + 1]):
            other = uint64(edges[entry] & ROW_BITS)
            theirs = states[other] if is_within[entry] else DROPPED
            if theirs == BLOCKED:
                state = BLOCKED
            elif theirs != DROPPED:
                state, twins[row] = DROPPED if theirs == KEPT else OPEN, other
                break
        states[row] = state
        n_waiting += state == OPEN
    return n_waiting
