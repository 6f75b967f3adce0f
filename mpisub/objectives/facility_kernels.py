"""Compiled loops over float32 upper bounds on similarities."""

from functools import partial

from numpy import float32, float64, int32, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel
from mpisub.metrics.pair_kernels import tanimoto

#: Terms that `sum_of_excess` adds in float32 before it moves their sum to a float64.
FLOAT32_RUN = 1024
_ANY_ORDER = {"reassoc", "nsz"}


@kernel
def cosines_to_tanimoto(table: Array, line_norms: Floats, norms: Floats) -> None:
    """Turn bounds above cosines into bounds above Tanimoto's ratios, given the plain norms."""
    for line in range(len(table)):
        a = line_norms[line]
        for slot in range(len(norms)):
            b, cosine = norms[slot], min(float64(table[line, slot]), 1.0)
            table[line, slot] = tanimoto(cosine * a * b, a * a + b * b) + 2e-7


@helper
def _rounded_up(value: float) -> float:
    """Return what, as a float32, is still no less."""
    return value + abs(value) * 2.0**-23 + 1e-37


@kernel
def scale_columns(table: Array, factors: Floats) -> None:
    for line in range(len(table)):
        for slot in range(len(factors)):
            table[line, slot] = _rounded_up(table[line, slot] * factors[slot])


@kernel
def place_bounds(exact: Floats, lines: Ints, columns: Ints, table: Array) -> None:
    for line in range(len(lines)):
        for slot in range(len(columns)):
            table[lines[line], columns[slot]] = _rounded_up(exact[line, slot])


@partial(helper, fastmath=_ANY_ORDER)
def total_excess(row: Array, floors: Array) -> float:
    """Return Σ_i max(row[i] − floors[i], 0), added in whatever order is fastest."""
    total = 0.0
    for start in range(0, len(floors), FLOAT32_RUN):
        run = float32(0)
        for offset in range(min(FLOAT32_RUN, len(floors) - start)):
            excess = row[uint64(start + offset)] - floors[uint64(start + offset)]
            run += excess if excess > 0 else float32(0)
        total += float64(run)
    return total


@kernel
def sum_of_excess(table: Array, at: Ints, floors: Array, out: Floats, counts: Ints) -> None:
    """Also count the terms that are above zero."""
    for slot in range(len(at)):
        row, count = table[at[slot]], int32(0)
        out[slot] = total_excess(row, floors)
        for client in range(len(floors)):
            count = int32(count + int32(row[uint64(client)] > floors[uint64(client)]))
        counts[slot] = count
