"""Sums that come out the same to the last bit, however the rows are split or ordered."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sum_kernels import LIMB_BITS, LIMBS, add_terms

#: For each exponent that a first limb can have, what turns a term into multiples of that limb.
_SCALES = np.ldexp(1.0, 1023 - LIMB_BITS * np.arange(2048 // LIMB_BITS + 1))


class Reducer(Protocol):
    """Combines arrays over all processes."""

    def allreduce_sum(self, array: Array) -> Array: ...
    def allreduce_max(self, array: Array) -> Array: ...


class NoOthers:
    def allreduce_sum(self, array: Array) -> Array:
        return array

    allreduce_max = allreduce_sum


class ExactSums:
    """Sums of up to 2³² terms each, in fixed point. Each keeps 90 bits below its largest term."""

    def __init__(self, size: int) -> None:
        self.limbs = np.zeros((size, LIMBS + 1), np.int64)

    def add(self, terms: Array, slots: Array | None = None) -> "ExactSums":
        """Add each term to the sum in its slot. Without `slots`, the terms go to each in turn."""
        add_terms(terms, slots, self.limbs, _SCALES)
        return self

    def merge(self, limbs: Ints, slots: Ints) -> "ExactSums":
        """Add other sums, given their `limbs`, to those in these slots."""
        exponents = self.limbs[:, LIMBS].copy()
        np.maximum.at(exponents, slots, limbs[:, LIMBS])
        self.limbs = np.column_stack([_aligned(self.limbs, exponents), exponents])
        np.add.at(self.limbs[:, :LIMBS], slots, _aligned(limbs, exponents[slots]))
        return self

    def allreduce(self, comm: Reducer) -> "ExactSums":
        """Replace each sum by its total over the ranks."""
        exponents = comm.allreduce_max(self.limbs[:, LIMBS])
        totals = comm.allreduce_sum(_aligned(self.limbs, exponents))
        self.limbs = np.column_stack([totals, exponents])
        return self

    def values(self) -> Floats:
        total = np.zeros(len(self.limbs))
        for limb in self.limbs.T[LIMBS - 1 :: -1]:
            total = limb + total * 2.0**-LIMB_BITS
        return total / _SCALES[self.limbs[:, LIMBS]]


def _aligned(limbs: Ints, exponents: Ints) -> Ints:
    sources = np.arange(LIMBS) - (exponents - limbs[:, LIMBS])[:, None]
    return np.take_along_axis(limbs, sources.clip(0), axis=1) * (sources >= 0)


def exact_sum(terms: Floats, comm: Reducer) -> float:
    """Add up all ranks' terms."""
    return float(ExactSums(1).add(terms).allreduce(comm).values()[0])


def column_totals(blocks: Iterable[Rows], width: int, comm: Reducer) -> Floats:
    """Sum each column over all ranks' blocks."""
    sums = ExactSums(width)
    for block in blocks:
        sums.add(block.entries(), block.indices)
    return sums.allreduce(comm).values()
