"""Forward substitution for many rows at once, each in a fixed order."""

from numpy import uint64

from mpisub.core.arrays import Floats
from mpisub.jit import kernel

_ROWS_IN_CACHE = 256


@kernel
def extend_solves(
    lines: Floats, factor: Floats, start: int, solved: Floats, residuals: Floats
) -> None:
    """Take the rows' solves with a Cholesky factor on from step `start`.

    `lines` has the rows' similarities to each new step's pick, and is left with what remains of
    their variance after that step: their residuals. `solved` has a line a step too.
    """
    for first in range(0, len(residuals), _ROWS_IN_CACHE):
        last = min(first + _ROWS_IN_CACHE, len(residuals))
        left = residuals[first:last]
        for step in range(start, start + len(lines)):
            rest, new = lines[step - start, first:last], solved[step, first:last]
            for earlier in range(0, step - 1, 2):
                a, b = factor[step, earlier], factor[step, earlier + 1]
                one, other = solved[earlier, first:last], solved[earlier + 1, first:last]
                for row in range(uint64(len(rest))):
                    rest[row] = (rest[row] - a * one[row]) - b * other[row]
            if step % 2:
                a, one = factor[step, step - 1], solved[step - 1, first:last]
                for row in range(uint64(len(rest))):
                    rest[row] -= a * one[row]
            pivot = factor[step, step]
            for row in range(uint64(len(rest))):
                new[row] = rest[row] / pivot
                left[row] -= new[row] * new[row]
                rest[row] = left[row]
