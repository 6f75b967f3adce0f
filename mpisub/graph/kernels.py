"""Compiled loops over edges.

An edge is one int64: the upper half of a float64 distance, above a row number. That keeps 20 bits
of the distance and all of float64's range, and edges sort by distance, with ties to the lower row.
"""

from typing import Any

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.jit import helper, kernel, prefetch

ROW_BITS = 2**32 - 1
#: Pads a list that is not full. It sorts after every edge.
NO_EDGE = 2**63 - 1


@helper
def edge_to(row: int, distance: float) -> Any:
    return (float64(distance).view(int64) & ~ROW_BITS) | row


@helper
def distance_of(edge: int) -> Any:
    return int64(edge & ~ROW_BITS).view(float64)


@kernel
def place_edges(rows: Array, edges: Ints, cursors: Ints, out: Ints) -> None:
    """Write each edge at the cursor of its row."""
    for entry in range(len(rows)):
        row = uint64(rows[entry])
        out[uint64(cursors[row])] = edges[entry]
        cursors[row] += 1


@kernel
def count_neighbours(edges: Ints, counts: Ints) -> None:
    for entry in range(uint64(len(edges))):
        counts[uint64(edges[entry] & ROW_BITS)] += 1


@helper
def entries_of(indptr: Ints, edges: Array, at: Ints, slot: int) -> Any:
    """Return the range of a row's edges, and ask early for those of a later row."""
    later = indptr[uint64(at[uint64(min(slot + 2, len(at) - 1))])]
    for ahead in range(0, 48, 8):
        prefetch(edges, later + ahead)
    row = uint64(at[uint64(slot)])
    return range(uint64(indptr[row]), uint64(indptr[row + uint64(1)]))


@kernel
def split_lists(
    indptr: Ints, edges: Ints, at: Ints, keys: Ints, addresses: Ints, last: Ints, cursors: Ints,
    out: Ints,
) -> None:  # fmt: skip
    """Write each edge at the cursor of its neighbour's rank, naming the neighbour's position there.

    A rank's part of a list opens with the complement of the list's key, which is negative. With an
    empty `out`, only the cursors move. `last` is all -1 at first.
    """
    for slot in range(len(at)):
        for entry in entries_of(indptr, edges, at, slot):
            address = addresses[uint64(edges[entry] & ROW_BITS)]
            if address >= 0:
                rank = uint64(address >> 32)
                place = cursors[rank] + (last[rank] != slot)
                if len(out):
                    out[uint64(cursors[rank])] = ~keys[slot]
                    out[uint64(place)] = edges[entry] & ~ROW_BITS | address & ROW_BITS
                cursors[rank], last[rank] = place + 1, slot


@kernel
def place_lists(words: Ints, heads: Ints, first: int, cursors: Ints, out: Ints) -> None:
    """Reverse the lists that open at `heads`, which get the numbers from `first` on."""
    for slot in range(len(heads)):
        for entry in range(uint64(heads[slot] + 1), uint64(len(words))):
            if words[entry] < 0:
                break
            row = uint64(words[entry] & ROW_BITS)
            out[uint64(cursors[row])] = words[entry] & ~ROW_BITS | first + slot
            cursors[row] += 1


@kernel
def number_locally(
    ids: Array, start: int, table: Array, is_hashed: bool, distinct: Ints, count: Ints
) -> int:
    """Replace the lower 32 bits of each id by its place in `distinct`, from position `start` on.

    `table` has those places, by id or by its hash, and `count[0]` how many there are. Return where
    it stopped, which is short of the end if `distinct` is full.
    """
    mask = uint64(len(table) - 1)
    for entry in range(start, len(ids)):
        number = int64(ids[entry]) & ROW_BITS
        slot = uint64(number)
        if is_hashed:
            slot = (slot * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
            while table[slot] >= 0 and distinct[uint64(table[slot])] != number:
                slot = (slot + uint64(1)) & mask
        if table[slot] < 0:
            if count[0] == len(distinct):
                return entry
            table[slot], distinct[count[0]] = count[0], number
            count[0] += 1
        ids[entry] = int64(ids[entry]) - number + table[slot]
    return len(ids)


@kernel
def list_copies(
    slots: Array, senders: Ints, starts: Ints, ghosts: Ints, addresses: Ints, sources: Ints
) -> int:
    """List the ghosts of each message's vertex, but for the sender's own, and return how many."""
    count = 0
    for message in range(len(slots)):
        slot = int64(slots[message])
        for address in ghosts[starts[slot] : starts[slot + 1]]:
            addresses[uint64(count)], sources[uint64(count)] = address, message
            count += address >> 32 != senders[message]
    return count


@helper
def bid(bidder: int, slot: Any, keys: Floats, numbers: Array, leaders: Array, lost: Mask) -> bool:
    """Bid against a slot's leader, and mark the loser. Return whether it is the first bid."""
    rival = leaders[slot]
    if rival < 0:
        leaders[slot] = bidder
        return True
    mine, theirs = keys[uint64(bidder)], keys[uint64(rival)]
    if mine > theirs or (mine == theirs and numbers[uint64(bidder)] < numbers[uint64(rival)]):
        leaders[slot], lost[uint64(rival)] = bidder, True
    else:
        lost[uint64(bidder)] = True
    return False


@kernel
def mark_beaten(slots: Array, keys: Floats, numbers: Array, leaders: Array, lost: Mask) -> None:
    """Mark all but the best bid for each slot. `leaders` is all -1, before and after."""
    for bidder in range(len(slots)):
        bid(bidder, uint64(slots[bidder]), keys, numbers, leaders, lost)
    for slot in slots:
        leaders[uint64(slot)] = -1
