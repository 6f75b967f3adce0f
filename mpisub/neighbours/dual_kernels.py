"""Prices of candidates, and the slope of the bound, at a point of the dual."""

from numpy import float64, uint32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel


@kernel
def prices(
    indptr: Ints, clients: Array, lengths: Array, weights: Floats, point: Floats, at: Ints,
    out: Floats,
) -> None:  # fmt: skip
    for slot in range(len(at)):
        total = 0.0
        for entry in range(uint64(indptr[at[slot]]), uint64(indptr[at[slot] + 1])):
            client = uint32(clients[entry])
            total += weights[client] * max(point[client] - float64(lengths[entry]), 0.0)
        out[slot] = total


@kernel
def count_serving(
    indptr: Ints, clients: Array, lengths: Array, point: Floats, at: Ints, shares: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """Add up, for each client, the shares of these candidates that are within its point."""
    for slot in range(len(at)):
        for entry in range(uint64(indptr[at[slot]]), uint64(indptr[at[slot] + 1])):
            client = uint32(clients[entry])
            out[client] += shares[slot] * (lengths[entry] < point[client])
