"""The compiled loop of exact sums."""

from numpy import uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel


@kernel
def add_to_limbs(values: Array, columns: Array | None, scales: Floats, limbs: Ints) -> None:
    """Add value × scale, which is within ±2³⁰, to its column's limbs of 30 bits."""
    following = 0
    for entry in range(len(values)):
        column = following if columns is None else columns[entry]
        following = following + 1 if following + 1 < len(scales) else 0
        rest = values[entry] * scales[uint64(column)]
        for limb in range(3):
            whole = int(rest)
            limbs[uint64(column), limb] += whole
            rest = (rest - whole) * 2.0**30
        limb = 3
        while limb < limbs.shape[1] and rest != 0:
            whole = int(rest)
            limbs[uint64(column), limb] += whole
            rest, limb = (rest - whole) * 2.0**30, limb + 1
