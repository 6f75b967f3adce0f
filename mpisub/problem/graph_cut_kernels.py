"""Compiled loops over a table with a line for each of a few rows, and a column for each of many."""

import math

from numpy import float64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.index.encoding_kernels import NORM, SIZE, STEP
from mpisub.jit import kernel


@kernel
def to_similarities(
    products: Array, few: Floats, many: Floats, gamma: float, is_jaccard: bool, out: Floats
) -> None:
    """Turn products of codes, given their terms, into similarities. Only `rbf` has a `gamma`."""
    steps, norms, sizes = many[STEP], many[NORM], many[SIZE]
    for line in range(len(out)):
        step, norm, size = few[STEP, line], few[NORM, line], few[SIZE, line]
        given, found = products[line], out[line]
        if gamma > 0:
            for slot in range(len(found)):
                distance = norm + norms[slot] - 2 * step * steps[slot] * float64(given[slot])
                exponent = gamma * max(distance, 0.0)
                found[slot] = math.exp(-exponent) if exponent < 40 else 0.0
        elif is_jaccard:
            for slot in range(len(found)):
                dot = max(step * steps[slot] * float64(given[slot]), 0.0)
                found[slot] = dot / (size + sizes[slot] - dot)
        else:
            for slot in range(len(found)):
                found[slot] = max(2 * step * steps[slot] * float64(given[slot]), 0.0)


@kernel
def add_lines(
    table: Floats, weights: Floats, few: Ints, many: Ints, only_earlier: bool, sums: Floats,
    squares: Floats,
) -> None:  # fmt: skip
    """Add the weighted lines in order. `few` and `many` are keys, and equal keys are one row."""
    for line in range(len(table)):
        weight, key, found = weights[line], few[line], table[line]
        for slot in range(len(found)):
            counts = (key < many[slot]) | ((key > many[slot]) & (not only_earlier))
            similarity = found[slot] if counts else 0.0
            sums[slot] += weight * similarity
            squares[slot] += similarity * similarity
