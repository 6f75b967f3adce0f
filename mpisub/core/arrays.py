"""Array types, and small array routines that several layers use."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def offsets(lengths: Array) -> Ints:
    """Return where each of some consecutive runs starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def spans(total: int, size: int) -> Iterator[slice]:
    """Cut `range(total)` into slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def members_of(labels: Ints, count: int) -> list[Ints]:
    """Return the positions of each of `count` labels."""
    if count == 1:
        return [np.arange(len(labels))]
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count)))[:-1]


def largest(values: Array, count: int) -> Ints:
    """Return the ascending positions of the `count` largest values; ties go to the first."""
    if count >= len(values):
        return np.arange(len(values))
    least = kth_largest(values, count)
    chosen = values > least
    chosen[np.flatnonzero(values == least)[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def kth_largest(values: Array, count: int) -> float:
    if len(values) > max(64 * count, 1 << 14):  # a sample's k-th largest rules most values out
        values = values[values >= kth_largest(values[::8], count)]
    return np.partition(values, len(values) - count)[len(values) - count]


def sum_of_largest(values: Floats, count: int) -> float:
    return float(values[largest(values, count)].sum())
