"""Compiled loops that keep each client's nearest candidates.

An entry is one int64 key: the bits of a float32 distance, above a row number. Keys order as their
distances do, with ties to the lower number. A `buffer` is (keys, counts, cuts): a line of keys
for each client, how many it holds, and the distance beyond which no other can matter.
"""

from typing import Any

from numpy import float32, int32, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel, prefetch
from mpisub.neighbours.point_kernels import Maybe, distance

#: Pads a list that is not full.
NO_ENTRY = 2**63 - 1
NUMBER_BITS = 2**32 - 1


@helper
def key_of(length: float, number: int) -> Any:
    return (int64(float32(length).view(int32)) << 32) | number


@helper
def length_of(key: int) -> Any:
    return int32(key >> 32).view(float32)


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
        for slot in range(uint64(low), uint64(high)):  # with no branch to misguess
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
def _push(keys: Ints, counts: Ints, cuts: Array, client: int, wanted: int, key: int) -> None:
    line, count = keys[client], counts[client]
    line[count] = key
    counts[client] = count + 1
    if count + 1 == len(line):
        select_least(line, len(line), wanted)
        counts[client], cuts[client] = wanted, length_of(line[wanted - 1])


@kernel
def offer_keys(
    keys: Ints, counts: Ints, cuts: Array, wanted: int, clients: Ints, offered: Ints
) -> None:
    """Offer a line of keys to each of these clients."""
    for slot in range(len(clients)):
        client = clients[slot]
        for key in offered[slot]:
            if key != NO_ENTRY and length_of(key) <= cuts[client]:
                _push(keys, counts, cuts, client, wanted, key)


@kernel
def offer_products(
    keys: Ints, counts: Ints, cuts: Array, wanted: int, clients: Ints,
    products: Array, steps: Array, norms: Array, cell_steps: Array, cell_norms: Array,
    a_indptr: Ints, a_indices: Maybe, a: Array,
    b_indptr: Ints, b_indices: Maybe, b: Array, first: int, numbers: Ints,
    scale: float, doubt: float, is_exact: bool, near: Array,
) -> None:  # fmt: skip
    """Offer some clients, of block `a`, the rows of a cell, which start at `first` in block `b`.

    A distance below `doubt` times the two norms is mostly rounding, and is worked out afresh. If
    `is_exact`, the products give only bounds from below, and every distance that is kept is too.
    """
    for slot in range(len(clients)):
        client, line = clients[slot], products[slot]
        prefetch(keys, clients[min(slot + 1, len(clients) - 1)] * keys.shape[1])
        cut, norm, twice, hits = cuts[client], norms[slot], float32(2) * steps[slot], int32(0)
        for row in range(uint64(len(line))):
            both = norm + cell_norms[row]
            length = both - twice * cell_steps[row] * line[row]
            length = length if length > float32(doubt) * both else float32(0)
            line[row] = length
            hits = int32(hits + int32(length <= cut))
        if hits == 0:
            continue
        found = uint64(0)
        for row in range(uint64(len(line))):
            near[found] = row
            found += uint64(line[row] <= cut)
        for hit in range(found):
            place = near[hit]
            length = line[place]
            if length <= cuts[client] and (is_exact or length == 0):
                exact = distance(
                    a_indptr, a_indices, a, client, b_indptr, b_indices, b, first + place
                )
                length = float32(exact * scale * scale)
            if length <= cuts[client]:
                _push(keys, counts, cuts, client, wanted, key_of(length, numbers[first + place]))


@kernel
def close_lists(keys: Ints, counts: Ints, out: Ints) -> None:
    """Write each client's least keys, in no order."""
    wanted = out.shape[1]
    for client in range(len(out)):
        if counts[client] > wanted:
            select_least(keys[client], counts[client], wanted)
        for slot in range(wanted):
            out[client, slot] = keys[client, slot] if slot < counts[client] else NO_ENTRY


@kernel
def transpose(
    indptr: Ints, rows: Array, lengths: Array, places: Ints, clients: Array, out: Array
) -> None:
    """Turn the clients' lists into the candidates', which start at `places`."""
    for client in range(len(indptr) - 1):
        for entry in range(uint64(indptr[client]), uint64(indptr[client + 1])):
            place = places[rows[entry]]
            clients[place], out[place] = client, lengths[entry]
            places[rows[entry]] = place + 1


@kernel
def count_listings(rows: Array, out: Ints) -> None:
    for row in rows:
        out[row] += 1


@kernel
def excesses(floors: Floats, clients: Array, lengths: Array, out: Array) -> None:
    for entry in range(len(out)):
        out[entry] = floors[clients[entry]] - lengths[entry]
