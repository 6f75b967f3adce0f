"""Sums that come out the same to the last bit, however the rows are split or ordered."""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from mpisub.core.arrays import Array, Floats
from mpisub.core.rows import Rows
from mpisub.core.sum_kernels import add_to_limbs


class Reducer(Protocol):
    """Combines arrays over all processes."""

    def allreduce_sum(self, array: Array) -> Array: ...
    def allreduce_max(self, array: Array) -> Array: ...


class NoOthers:
    def allreduce_sum(self, array: Array) -> Array:
        return array

    allreduce_max = allreduce_sum


class ExactSums:
    """Sums in fixed point, of up to 2³³ terms that are each within a known bound.

    Each limb keeps 30 more bits. By default a term counts even if it is 10⁻²⁹⁰ of its bound.
    """

    def __init__(self, bounds: Floats, limbs: int = 34) -> None:
        self._scales = np.ldexp(1.0, 30 - np.frexp(bounds)[1].clip(-900))
        self._limbs = np.zeros((len(bounds), limbs), np.int64)

    def add(self, values: Array, columns: Array | None) -> None:
        """Without `columns`, the values are whole rows."""
        add_to_limbs(values, columns, self._scales, self._limbs)

    def add_to(self, column: int, values: Floats) -> None:
        one = slice(column, column + 1)
        add_to_limbs(values, None, self._scales[one], self._limbs[one])

    def totals(self, others: Reducer) -> Floats:
        total = np.zeros(len(self._scales))
        for limb in others.allreduce_sum(self._limbs).T[::-1]:
            total = limb + total * 2.0**-30
        return total / self._scales


def column_totals(blocks: Callable[[], Iterable[Rows]], width: int, others: Reducer) -> Floats:
    """Sum each column, in two passes over the blocks."""
    bounds = np.zeros(width)
    for block in blocks():
        if block.is_sparse:
            np.maximum.at(bounds, block.columns(), np.abs(block.entries(), dtype=np.float64))
        else:
            bounds = np.maximum(bounds, np.abs(block.matrix()).max(axis=0, initial=0))
    sums = ExactSums(others.allreduce_max(bounds), limbs=3)  # these bounds are tight
    for block in blocks():
        sums.add(block.entries(), block.indices)
    return sums.totals(others)
