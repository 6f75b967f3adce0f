"""Swaps on lists, as in FasterPAM (Schubert and Rousseeuw, 2021).

Each client knows its two best picks, and each pick what its removal would lose. One walk over a
candidate's clients then finds its best swap. A pick has a slot, which its successor takes over.
`served` is (best, second best, weight, floor) for each client, and `by` its two picks' slots or -1.
"""

from numpy import uint32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.graph.kernels import distance_of
from mpisub.jit import helper, kernel

BEST, SECOND, WEIGHT, FLOOR = range(4)
# A swap must gain this share of what is at stake, which is beyond rounding.
_MARGIN = 1e-7


@helper
def _offer(served: Floats, by: Array, client: int, slot: int, distance: float) -> None:
    if distance < served[client, BEST]:
        served[client, SECOND], by[client, 1] = served[client, BEST], by[client, 0]
        served[client, BEST], by[client, 0] = distance, slot
    elif distance < served[client, SECOND]:
        served[client, SECOND], by[client, 1] = distance, slot


@helper
def _charge(served: Floats, by: Array, losses: Floats, client: int, sign: float) -> None:
    if by[client, 0] >= 0:
        margin = served[client, SECOND] - served[client, BEST]
        losses[by[client, 0]] += sign * served[client, WEIGHT] * margin


@kernel
def serve(
    indptr: Ints, edges: Ints, picks: Ints,
    served: Floats, by: Array, losses: Floats,
) -> None:  # fmt: skip
    """Start from these picks. `losses` comes with their scores."""
    for client in range(len(served)):
        served[client, BEST] = served[client, SECOND] = served[client, FLOOR]
        by[client, 0] = by[client, 1] = -1
    for slot in range(len(picks)):
        for entry in range(indptr[picks[slot]], indptr[picks[slot] + 1]):
            _offer(served, by, uint32(edges[entry]), slot, distance_of(edges[entry]))
    for client in range(len(served)):
        _charge(served, by, losses, client, 1.0)


@kernel
def sweep(
    indptr: Ints, edges: Ints,
    list_indptr: Ints, listed: Ints,
    scores: Floats, costs: Floats, groups: Ints, room: Ints, money: Floats,
    picks: Ints, slots: Array, served: Floats, by: Array, losses: Floats,
    weakest: Ints, heads: Ints, ends: Ints, savings: Floats, touched: Ints, candidates: Ints,
) -> int:  # fmt: skip
    """Try each of some candidates once, and return the count of swaps.

    `slots` has each candidate's slot or -1, `room` each group's spare places, and `money[0]` what
    is left of the budget. `weakest` lists slots by rising loss, in a run for each group and one
    for all: `heads` and `ends` mark those runs.
    """
    swaps = 0
    for row in candidates:
        if slots[row] >= 0:
            continue
        gain, count, group = scores[row], 0, groups[row]
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            client, distance = uint32(edges[entry]), distance_of(edges[entry])
            if distance < served[client, SECOND]:
                best, weight, slot = served[client, BEST], served[client, WEIGHT], by[client, 0]
                gain += weight * max(best - distance, 0.0)
                if slot >= 0:
                    touched[count] = slot
                    count += savings[slot] == 0
                    savings[slot] += (
                        weight * (served[client, SECOND] - max(best, distance)) + 1e-300
                    )
        run = len(heads) - 1 if room[group] > 0 else group
        for place in range(heads[run], min(heads[run] + 4, ends[run])):
            touched[count] = weakest[place]
            count += 1
        chosen, most = -1, 0.0
        for slot in touched[:count]:
            out, change = picks[slot], gain + savings[slot] - losses[slot]
            savings[slot] = 0
            fits = (room[group] > 0 or groups[out] == group) and costs[row] - costs[out] <= money[0]
            if fits and change > max(most, _MARGIN * (gain + abs(losses[slot]))):
                chosen, most = slot, change
        if chosen < 0:
            continue
        out, swaps = picks[chosen], swaps + 1
        if heads[run] < ends[run] and weakest[heads[run]] == chosen:
            heads[run] += 1
        room[groups[out]] += 1
        room[group] -= 1
        money[0] -= costs[row] - costs[out]
        slots[out] = -1
        for entry in range(indptr[out], indptr[out + 1]):
            client = uint32(edges[entry])
            if by[client, 0] == chosen or by[client, 1] == chosen:
                _charge(served, by, losses, client, -1.0)
                served[client, BEST] = served[client, SECOND] = served[client, FLOOR]
                by[client, 0] = by[client, 1] = -1
                for place in range(uint64(list_indptr[client]), uint64(list_indptr[client + 1])):
                    if slots[uint32(listed[place])] >= 0:
                        distance = distance_of(listed[place])
                        _offer(served, by, client, slots[uint32(listed[place])], distance)
                _charge(served, by, losses, client, 1.0)
        picks[chosen], slots[row], losses[chosen] = row, chosen, scores[row]
        for entry in range(indptr[row], indptr[row + 1]):
            client = uint32(edges[entry])
            if distance_of(edges[entry]) < served[client, SECOND]:
                _charge(served, by, losses, client, -1.0)
                _offer(served, by, client, chosen, distance_of(edges[entry]))
                _charge(served, by, losses, client, 1.0)
    return swaps
