"""Compiled loops for swaps.

`nearest` has each ghost's two nearest picks, as edges to their row numbers; a floor is an edge to
`ROW_BITS`. `tags` describes each ghost's nearest pick, which may be on another rank.
"""

from typing import Any

from numpy import uint64

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.graph.kernels import ROW_BITS, bid, distance_of, entries_of
from mpisub.jit import helper, kernel
from mpisub.solvers.graph_greedy.kernels import ghost_of

#: A tag: what the value would lose without the pick, its rank and position, its group and cost.
LOSS, ADDRESS, GROUP, COST = range(4)
#: A candidate is tried in place of at most half so many picks.
TABLE = 256


@helper
def _offer(nearest: Ints, ghost: Any, edge: int) -> None:
    first = nearest[ghost, 0]
    nearest[ghost, 0], nearest[ghost, 1] = (
        min(first, edge),
        min(nearest[ghost, 1], max(first, edge)),
    )


@kernel
def offer_picks(
    indptr: Ints, edges: Array, numbers: Ints, at: Ints, is_stale: Mask, nearest: Ints, met: Ints
) -> int:
    """Offer these picks to their stale ghosts. List the picks that have any, and count them."""
    count = 0
    for slot in range(len(at)):
        number, has_any = numbers[at[slot]], False
        for entry in entries_of(indptr, edges, at, slot):
            if is_stale[ghost_of(edges[entry])]:
                _offer(nearest, ghost_of(edges[entry]), (edges[entry] & ~ROW_BITS) | number)
                has_any = True
        met[count] = at[slot]
        count += has_any
    return count


@kernel
def offer_pairs(ghosts: Ints, pairs: Ints, nearest: Ints) -> None:
    for slot in range(len(ghosts)):
        for place in range(2):
            _offer(nearest, uint64(ghosts[slot]), pairs[slot, place])


@kernel
def tag_clients(
    indptr: Ints, edges: Array, numbers: Ints, at: Ints, nearest: Ints, weights: Any,
    own_tags: Floats, served: Floats, tags: Floats, changed: Ints,
) -> int:  # fmt: skip
    """Add each pick's loss to its own tag, and copy that to the ghosts that it is nearest to.

    Also weigh those ghosts, in `served`. List the ones whose tag changed, and count them.
    """
    count = 0
    for slot in range(len(at)):
        number, loss, weight = numbers[at[slot]], own_tags[slot, LOSS], 0.0
        for entry in entries_of(indptr, edges, at, slot):
            ghost = ghost_of(edges[entry])
            if nearest[ghost, 0] & ROW_BITS == number:
                gap = distance_of(nearest[ghost, 1]) - distance_of(nearest[ghost, 0])
                loss, weight = loss + weights[ghost] * gap, weight + weights[ghost]
        own_tags[slot, LOSS], served[at[slot]] = loss, weight
        for entry in entries_of(indptr, edges, at, slot):
            ghost = ghost_of(edges[entry])
            if nearest[ghost, 0] & ROW_BITS == number and (
                tags[ghost, LOSS] != loss or tags[ghost, ADDRESS] != own_tags[slot, ADDRESS]
            ):
                for field in range(4):
                    tags[ghost, field] = own_tags[slot, field]
                changed[count], count = ghost, count + 1
    return count


@kernel
def propose(
    indptr: Ints, edges: Array, at: Ints, nearest: Ints, weights: Any, tags: Floats,
    groups: Ints, least_costs: Floats, table: Ints, ghosts: Ints, reliefs: Floats,
    gains: Floats, losses: Floats, chosen: Ints,
) -> None:  # fmt: skip
    """Find each candidate's gain, and the pick near it that would be missed least in its place.

    That pick must be of the candidate's entry in `groups`, unless it is -1, and cost at least its
    entry in `least_costs`. `chosen` gets a ghost that the pick serves, or -1. `table` is a hash
    table of picks' numbers, all -1 before and after.
    """
    used = table[TABLE:]
    for slot in range(len(at)):
        gain, count = 0.0, 0
        for entry in entries_of(indptr, edges, at, slot):
            ghost, distance = ghost_of(edges[entry]), distance_of(edges[entry])
            second = distance_of(nearest[ghost, 1])
            if distance >= second:
                continue
            first, number = distance_of(nearest[ghost, 0]), nearest[ghost, 0] & ROW_BITS
            gain += weights[ghost] * max(first - distance, 0.0)
            if number == ROW_BITS:
                continue
            place = uint64(number * 0x9E3779B1 >> 16 & (TABLE - 1))
            while table[place] != number and table[place] >= 0:
                place = (place + uint64(1)) & uint64(TABLE - 1)
            if table[place] < 0:
                if 2 * count == TABLE:
                    continue
                table[place], ghosts[place], reliefs[place] = number, ghost, 0.0
                used[count], count = place, count + 1
            reliefs[place] += weights[ghost] * (second - max(first, distance))
        gains[slot], losses[slot], chosen[slot] = gain, 1e308, -1
        for taken in used[:count]:
            tag, table[taken] = tags[ghosts[taken]], -1
            # The margin is for rounding, which matters where a floor is huge.
            loss = tag[LOSS] * (1 + 1e-11) - reliefs[taken]
            is_allowed = groups[slot] < 0 or groups[slot] == tag[GROUP]
            if loss < losses[slot] and is_allowed and tag[COST] >= least_costs[slot]:
                losses[slot], chosen[slot] = loss, ghosts[taken]


@kernel
def claim_served(
    indptr: Ints, edges: Array, nearest: Ints, at: Ints, keys: Floats, numbers: Ints,
    leaders: Array, lost: Mask, claimed: Ints,
) -> int:  # fmt: skip
    """Let each pick bid for the clients that have it among their two nearest."""
    count = 0
    for slot in range(len(at)):
        for entry in entries_of(indptr, edges, at, slot):
            ghost, edge = ghost_of(edges[entry]), (edges[entry] & ~ROW_BITS) | numbers[slot]
            if edge <= nearest[ghost, 1] and bid(slot, ghost, keys, numbers, leaders, lost):
                claimed[count], count = ghost, count + 1
    return count
