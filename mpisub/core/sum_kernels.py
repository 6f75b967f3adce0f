"""The compiled loop of exact sums."""

from numpy import float64, int64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel

#: A sum keeps four limbs of 30 bits, from the highest that any of its terms reaches.
LIMBS, LIMB_BITS = 4, 30


@kernel
def add_terms(terms: Array, slots: Array | None, limbs: Ints, scales: Floats) -> None:
    """Add each term to its sum. The last column of `limbs` has the exponent of the first limb."""
    following = 0
    for entry in range(len(terms)):
        line = limbs[uint64(following if slots is None else slots[entry])]
        following = following + 1 if following + 1 < len(limbs) else 0
        term = float64(terms[entry])
        rest = term * scales[uint64(line[LIMBS])]
        if not abs(rest) < 2.0**LIMB_BITS:
            exponent = (float64(abs(term)).view(int64) >> 52) // LIMB_BITS
            shift, line[LIMBS] = exponent - line[LIMBS], exponent
            for limb in range(LIMBS - 1, -1, -1):
                line[limb] = line[limb - shift] if limb >= shift else 0
            rest = term * scales[exponent]
        for limb in range(LIMBS):
            whole = int64(rest)
            line[limb] += whole
            rest = (rest - whole) * 2.0**LIMB_BITS
            if rest == 0:
                break
