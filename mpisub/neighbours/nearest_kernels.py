"""Compiled loops that find points' nearest anchors, exactly.

They take `products`, `norms` and `anchor_norms`, which add up to a float32 bound below each scaled
squared distance. A bound only rules anchors out; what is found is measured in float64.
"""

import math

from numpy import float32, float64, int32, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel
from mpisub.neighbours.list_kernels import NUMBER_BITS, key_of, select_least
from mpisub.neighbours.point_kernels import Maybe, distance

_ROUNDED_UP = 1 + 2.0**-22
#: A tally keeps four digits of 30 bits, from the highest that any of its terms reaches.
DIGITS, DIGIT_BITS = 4, 30
LINEAR, CLIPPED, EXPONENTIAL = range(3)


@kernel
def find_nearest(
    products: Array, norms: Array, anchor_norms: Array, scale: float,
    a_indptr: Ints, a_indices: Maybe, a: Array, b_indptr: Ints, b_indices: Maybe, b: Array,
    labels: Ints, out: Floats,
) -> None:  # fmt: skip
    """Find each point's nearest anchor, the first among equals, and its squared distance."""
    size, mask = int32(len(anchor_norms)), int32(0)
    while mask < size - 1:
        mask = int32(2 * mask + 1)
    for point in range(len(labels)):
        line, norm, least = products[point], norms[point], int32(2**31 - 1)
        for anchor in range(size):  # the anchor rides in the bound's last bits
            bound = line[uint64(anchor)] + anchor_norms[uint64(anchor)] + norm
            line[uint64(anchor)] = bound
            least = min(least, int32((float32(bound).view(int32) & ~mask) | int32(anchor)))
        label = int(least & mask)
        best = distance(a_indptr, a_indices, a, point, b_indptr, b_indices, b, label)
        cut, rivals = float32(best * scale * scale * _ROUNDED_UP), int32(0)
        line[label] = math.inf
        for anchor in range(size):
            rivals = int32(rivals + int32(line[uint64(anchor)] <= cut))
        for anchor in range(size if rivals else 0):
            if line[anchor] <= cut and (best > 0 or anchor < label):
                found = distance(a_indptr, a_indices, a, point, b_indptr, b_indices, b, anchor)
                if found < best or (found == best and anchor < label):
                    best, label = found, anchor
                    cut = float32(best * scale * scale * _ROUNDED_UP)
        labels[point], out[point] = label, best


@kernel
def find_several(
    products: Array, norms: Array, anchor_norms: Array, scale: float,
    a_indptr: Ints, a_indices: Maybe, a: Array, b_indptr: Ints, b_indices: Maybe, b: Array,
    keys: Ints, out: Ints,
) -> None:  # fmt: skip
    """Write the keys of each point's nearest anchors, in no order."""
    size, wanted = len(anchor_norms), out.shape[1]
    for point in range(len(out)):
        line = products[point]
        for anchor in range(size):
            line[anchor] = max(line[anchor] + anchor_norms[anchor] + norms[point], float32(0))
            keys[anchor] = key_of(line[anchor], anchor)
        select_least(keys, size, wanted)
        count, last = 0, 0
        for slot in range(size):
            if slot < wanted or keys[slot] <= last:
                anchor = keys[slot] & NUMBER_BITS
                found = distance(a_indptr, a_indices, a, point, b_indptr, b_indices, b, anchor)
                keys[count] = key_of(found * scale * scale, anchor)
                last = max(last, keys[count]) if slot < wanted else last
                count += 1
        if count > wanted:
            select_least(keys, count, wanted)
        for slot in range(wanted):
            out[point, slot] = keys[slot]


@helper
def dissimilarity(squared: float, shape: int, factor: float) -> float:
    if shape == LINEAR:
        return squared
    return min(factor * squared, 1.0) if shape == CLIPPED else -math.expm1(-factor * squared)


@helper
def _tally(digits: Ints, slot: int, term: float, units: Floats) -> None:
    """Add a term of at least 0. The last column of `digits` is the place of the first."""
    line = digits[slot]
    place = (float64(term).view(int64) >> 52) // DIGIT_BITS
    if place > line[DIGITS]:
        shift, line[DIGITS] = place - line[DIGITS], place
        for digit in range(DIGITS - 1, -1, -1):
            line[digit] = line[digit - shift] if digit >= shift else 0
    rest = term * units[line[DIGITS]]
    for digit in range(DIGITS):
        whole = int64(rest)
        line[digit] += whole
        rest = (rest - whole) * 2.0**DIGIT_BITS


@kernel
def tally_terms(slots: Ints, terms: Floats, digits: Ints, units: Floats) -> None:
    for term in range(len(terms)):
        _tally(digits, slots[term], terms[term], units)


@kernel
def serve_in_order(
    products: Array, norms: Array, anchor_norms: Array, scale: float,
    a_indptr: Ints, a_indices: Maybe, a: Array, b_indptr: Ints, b_indices: Maybe, b: Array,
    shape: int, factor: float, worst: float, weights: Floats, digits: Ints, units: Floats,
    labels: Ints, out: Floats,
) -> None:  # fmt: skip
    """Do as `find_nearest` does, and tally what each anchor gains over those before it."""
    for point in range(len(labels)):
        line, norm = products[point], norms[point]
        best, served, cut, label = math.inf, worst, float32(math.inf), 0
        for anchor in range(uint64(len(anchor_norms))):
            if line[anchor] + anchor_norms[anchor] + norm <= cut:
                found = distance(
                    a_indptr, a_indices, a, point, b_indptr, b_indices, b, int64(anchor)
                )
                if found < best:
                    best, label = found, int(anchor)
                    cut = float32(best * scale * scale * _ROUNDED_UP)
                    now = min(dissimilarity(best, shape, factor), served)
                    _tally(digits, int64(anchor), weights[point] * (served - now), units)
                    served = now
        labels[point], out[point] = label, best
