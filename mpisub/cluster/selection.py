"""Order statistics of numbers that are spread over the ranks, by reductions alone."""

import numpy as np

from mpisub.core import arrays
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.sums import NoOthers, Reducer

_SIGN = np.uint64(1 << 63)


def kth_largest(values: Array, count: int, comm: Reducer) -> float:
    """Return the `count`-th largest of all ranks' values, or -inf if there are fewer."""
    if isinstance(comm, NoOthers):
        return float(arrays.kth_largest(values, count)) if count <= len(values) else -np.inf
    values = values[arrays.largest(values, count)]
    return cut(values, np.ones(len(values), np.int64), count, comm)


def cut(values: Array, sizes: Ints, room: int, comm: Reducer) -> float:
    """Return the greatest t for which the values of at least t fill the room, or -inf."""
    if isinstance(comm, NoOthers):
        order = np.argsort(-values)
        place = np.searchsorted(np.cumsum(sizes[order]), room)
        return float(values[order[place]]) if place < len(values) else -np.inf
    groups = np.zeros(len(values), np.int64)
    return float(cuts_of_groups(values, sizes, groups, np.array([room]), comm)[0])


def cuts_of_groups(values: Array, sizes: Ints, groups: Ints, rooms: Ints, comm: Reducer) -> Floats:
    """Return each group's `cut`, by radix selection: an Allreduce of a histogram a digit."""
    count, keys, each = len(rooms), _keys(values), np.arange(len(rooms))
    bits = 8 if count <= 64 else 4 if count <= 4096 else 2
    found, rooms, bins = np.zeros(count, np.uint64), rooms.copy(), (1 << bits) + 1
    is_short = np.zeros(count, bool)
    for shift in map(np.uint64, range(64 - bits, -1, -bits)):
        digits = (keys >> shift).view(np.int64) & (bins - 2)
        histogram = np.zeros(count * bins, np.int64)
        np.add.at(histogram, groups * bins + digits, sizes)
        at_least = comm.allreduce_sum(histogram).reshape(count, bins)[:, ::-1].cumsum(1)[:, ::-1]
        is_short |= at_least[:, 0] < rooms
        digit = np.maximum((at_least[:, :-1] >= rooms[:, None]).sum(axis=1) - 1, 0)
        rooms -= at_least[each, digit + 1]
        found |= digit.astype(np.uint64) << shift
        if not (is_left := digits == digit[groups]).all():
            keys, groups, sizes = keys[is_left], groups[is_left], sizes[is_left]
    cuts = np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64)
    return np.where(is_short, -np.inf, cuts)


def top(keys: Floats, numbers: Ints, count: int, comm: Reducer) -> Mask:
    """Mark this rank's part of the `count` top positive keys. Ties go to the first rows."""
    marks, at = np.zeros(len(keys), bool), np.flatnonzero(keys > 0)
    at = arrays.largest(keys, count) if len(at) > count else at
    least = kth_largest(keys[at], count, comm)
    above, tied = at[keys[at] > least], at[keys[at] == least]
    marks[above] = True
    if least > 0:
        left = count - int(comm.allreduce_sum(np.array([len(above)]))[0])
        marks[tied[-numbers[tied] >= kth_largest(-numbers[tied], left, comm)]] = True
    return marks


def _keys(values: Array) -> Array:
    """Return integers in the order of the values."""
    bits = (values.astype(np.float64) + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)
