"""Compiled loops over edges.

An edge is one int64: the upper half of a float64 distance, above a row number. That keeps 20 bits
of the distance and all of float64's range, and edges sort by distance, with ties to the lower row.
"""

from typing import Any

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel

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
def sort_by_neighbour(indptr: Ints, edges: Ints) -> None:
    """Shell sort each row, which takes one pass over a row that is in order."""
    for row in range(len(indptr) - 1):
        line = edges[indptr[row] : indptr[row + 1]]
        is_sorted = True
        for place in range(1, len(line)):
            is_sorted &= (line[uint64(place - 1)] & ROW_BITS) <= (line[uint64(place)] & ROW_BITS)
        gap = 1 if is_sorted else len(line)
        while gap > 1:
            gap = gap * 5 // 16 | 1
            for start in range(gap, len(line)):
                edge, place = line[uint64(start)], start
                while place >= gap and (line[uint64(place - gap)] & ROW_BITS) > (edge & ROW_BITS):
                    line[uint64(place)], place = line[uint64(place - gap)], place - gap
                line[uint64(place)] = edge


@kernel
def number_locally(ids: Array, start: int, table: Array, distinct: Ints, count: Ints) -> int:
    """Replace the lower 32 bits of each id by its place in `distinct`, from position `start` on.

    `table` is a hash table of those places, and `count[0]` how many there are. Return where it
    stopped, which is short of the end if `distinct` is full.
    """
    mask = uint64(len(table) - 1)
    for entry in range(start, len(ids)):
        number = int64(ids[entry]) & ROW_BITS
        slot = (uint64(number) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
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
def keep_least(slots: Array, records: Floats, keeps_second: bool, table: Floats, out: Ints) -> int:
    """Keep each slot's lexicographically least record in `table`, whose unused lines are infinite.

    With `keeps_second`, the last field is instead the second least of the first fields. List the
    slots in `out`, and return how many there are.
    """
    count, width = 0, records.shape[1]
    for entry in range(len(slots)):
        record, line = records[entry], table[uint64(slots[entry])]
        if line[1] > 1e308:
            out[count], count = slots[entry], count + 1
        is_less = record[0] < line[0] or (record[0] == line[0] and record[1] < line[1])
        second = min(min(record[-1], line[-1]), max(record[0], line[0]))
        for field in range(width if is_less else 0):
            line[field] = record[field]
        if keeps_second:
            line[-1] = second
    return count
