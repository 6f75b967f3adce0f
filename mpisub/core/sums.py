"""Sums that come out the same to the last bit, however the rows are split or ordered."""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from mpisub.core.arrays import Array, Floats
from mpisub.core.row_kernels import add_in_fixed_point
from mpisub.core.rows import Rows


class Reducer(Protocol):
    """Combines arrays over all processes."""

    def total(self, array: Array) -> Array: ...
    def maximum(self, array: Array) -> Array: ...


class NoOthers:
    def total(self, array: Array) -> Array:
        return array

    maximum = total


class ExactSums:
    """Sums in 90-bit fixed point, of up to 2³³ terms that are each within a known bound."""

    def __init__(self, bounds: Floats) -> None:
        self._scales = np.ldexp(1.0, 30 - np.frexp(bounds)[1].clip(-900))
        self._limbs = np.zeros((len(bounds), 3), np.int64)

    def add(self, values: Array, columns: Array | None) -> None:
        """Without `columns`, the values are whole rows."""
        add_in_fixed_point(values, columns, self._scales, self._limbs)

    def add_to(self, column: int, values: Floats) -> None:
        one = slice(column, column + 1)
        add_in_fixed_point(values, None, self._scales[one], self._limbs[one])

    def totals(self, others: Reducer) -> Floats:
        high, middle, low = others.total(self._limbs).T
        return (high + (middle + low * 2.0**-30) * 2.0**-30) / self._scales


def column_totals(blocks: Callable[[], Iterable[Rows]], width: int, others: Reducer) -> Floats:
    """Sum each column, in two passes over the blocks."""
    bounds = np.zeros(width)
    for block in blocks():
        if block.is_sparse:
            np.maximum.at(bounds, block.columns(), np.abs(block.entries(), dtype=np.float64))
        else:
            bounds = np.maximum(bounds, np.abs(block.matrix()).max(axis=0, initial=0))
    sums = ExactSums(others.maximum(bounds))
    for block in blocks():
        sums.add(block.entries(), block.indices)
    return sums.totals(others)
