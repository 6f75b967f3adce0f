"""Random numbers that depend on (seed, purpose, row) alone: not on ranks or NumPy's release."""

import hashlib

import numpy as np

from mpisub.arrays import Floats, Ints, spans


def uniform(seed: int, purpose: str, numbers: Ints) -> Floats:
    """Return a number in [0, 1) for each row number: its place in a SplitMix64 stream."""
    key = hashlib.sha256(f"{seed} {purpose}".encode()).digest()
    start = np.uint64(int.from_bytes(key[:8], "little"))
    draws = np.empty(len(numbers))
    for span in spans(len(numbers), 1 << 15):
        bits = numbers[span].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(31)
        draws[span] = (bits >> np.uint64(11)).view(np.int64) * 2.0**-53
    return draws
