"""Order statistics of numbers that are spread over the ranks, by reductions alone."""

import numpy as np

from mpisub.cluster.link import Alone
from mpisub.core import arrays
from mpisub.core.arrays import Array, Floats

_SIGN = np.uint64(1 << 63)
_DIGIT_BITS = 8


def kth_largest(link: Alone, values: Array, count: int) -> float:
    """Settle the answer's bits a digit at a time, by counting the values that reach each guess."""
    keys = np.sort(_keys(values[arrays.largest(values, count)]))
    found, digits = np.uint64(0), np.arange(1 << _DIGIT_BITS, dtype=np.uint64)
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        guesses = found | digits << np.uint64(shift)
        reaching = link.allreduce(len(keys) - np.searchsorted(keys, guesses), "SUM")
        if reaching[0] < count:
            return -np.inf
        found = guesses[np.count_nonzero(reaching >= count) - 1]
    return float((found ^ _SIGN if found & _SIGN else ~found).view(np.float64))


def largest(link: Alone, values: Array, count: int) -> Floats:
    values = values.astype(np.float64, copy=False)
    if count <= 0:
        return np.empty(0)
    if link.size == 1:
        return np.sort(values[arrays.largest(values, count)])[::-1]
    least = kth_largest(link, values, count)
    above = values[values > least]
    counts, totals = link.allgather_ints(np.array([len(above), len(values)])).T
    above = np.sort(link.gatherv(above, counts, everywhere=True))[::-1]
    return np.append(above, np.full(min(count, totals.sum()) - len(above), least))


def _keys(values: Array) -> Array:
    """Return integers in the order of the values."""
    bits = (values.astype(np.float64) + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)
