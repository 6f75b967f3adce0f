"""Random numbers that depend on (seed, purpose, row) alone: not on ranks or NumPy's release."""

import hashlib

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.row_kernels import split_mix


def uniform(seed: int, purpose: str, numbers: Ints) -> Floats:
    """Return a number in [0, 1) for each row number: its place in a SplitMix64 stream."""
    key = hashlib.sha256(f"{seed} {purpose}".encode()).digest()
    draws = np.empty(len(numbers))
    split_mix(int.from_bytes(key[:8], "little", signed=True), numbers, draws)
    return draws


def chosen(seed: int, purpose: str, numbers: Ints, chance: float) -> Mask:
    """Mark the row numbers whose draw is below `chance`."""
    marks = np.empty(len(numbers), bool)
    for span in spans(len(numbers), 1 << 16):
        np.less(uniform(seed, purpose, numbers[span]), chance, marks[span])
    return marks
