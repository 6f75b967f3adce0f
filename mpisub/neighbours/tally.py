"""Sums of terms of any size, which come out the same however the terms are split or ordered."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Floats, Ints
from mpisub.neighbours.nearest_kernels import DIGIT_BITS, DIGITS, tally_terms

#: For each place that a first digit can have, what turns a term into multiples of it.
UNITS = np.ldexp(1.0, 1023 - DIGIT_BITS * np.arange(2048 // DIGIT_BITS + 1))


class Tally:
    """Each sum keeps at least 90 bits below its own largest term. Terms are at least 0."""

    def __init__(self, size: int) -> None:
        self.digits = np.zeros((size, DIGITS + 1), np.int64)

    def add(self, slots: Ints, terms: Floats) -> "Tally":
        tally_terms(slots, terms, self.digits, UNITS)
        return self

    def totals(self, comm: Communicator) -> Floats:
        places = comm.allreduce_max(self.digits[:, DIGITS])
        sources = np.arange(DIGITS) - (places - self.digits[:, DIGITS])[:, None]
        aligned = np.take_along_axis(self.digits, sources.clip(0), axis=1) * (sources >= 0)
        total = np.zeros(len(places))
        for digit in comm.allreduce_sum(aligned).T[::-1]:
            total = digit + total * 2.0**-DIGIT_BITS
        return total / UNITS[places]


def total_of(comm: Communicator, terms: Floats) -> float:
    return float(Tally(1).add(np.zeros(len(terms), np.int64), terms).totals(comm)[0])
