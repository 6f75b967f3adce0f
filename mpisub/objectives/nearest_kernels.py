"""Compiled loops that find where a pick is a row's nearest so far."""

import math
from functools import partial

from numpy import float64, uint64

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import helper, kernel
from mpisub.objectives.pair_kernels import tanimoto

Maybe = Array | None
EUCLIDEAN, COSINE, TANIMOTO = range(3)


@helper
def _similarity(metric: int, product: float, norm: float, other: float, doubt: float) -> float:
    """`product` is with the pick's direction. `doubt` is float64's share of error, with a sign."""
    both = norm * norm + other * other
    if metric == EUCLIDEAN:
        return 2 * product * other - both + doubt * both
    if metric == COSINE:
        return product / norm + doubt if norm > 0 else 0.0
    return tanimoto(product * other, both) + 4 * doubt


@partial(helper, fastmath={"reassoc", "nsz", "contract"})
def _dot(row: Array, other: Array) -> float:
    total = row.dtype.type(0)
    for column in range(uint64(len(row))):
        total += row[column] * other[column]
    return float64(total)


@helper
def _product(line: Array, matrix: Maybe, row: int, directions: Maybe, pick: int) -> float:
    if matrix is not None and directions is not None:
        return _dot(matrix[row], directions[pick])
    return float64(line[pick])


@kernel
def list_contenders(
    products: Array, matrix: Maybe, directions: Maybe, metric: int, error: float, doubt: float,
    norms: Floats, pick_norms: Floats, best: Floats, wants_each: bool,
    hopes: Floats, hopeful: Ints, rows: Ints, picks: Ints, tried: Ints,
) -> int:  # fmt: skip
    """List, row by row, the picks that may beat all before them. Return how many there are.

    A product errs by at most `error` × the row's norm. Given the rows' `matrix` and the picks'
    `directions`, `products` has only bounds from above, and `tried` counts those found in full.
    Unless it `wants_each`, picks that a later one is sure to beat may be left out.
    """
    count = 0
    for row in range(len(products)):
        line, norm, reached = products[row], norms[row], best[row]
        margin = error * norm + (1e-36 if error > 1e-10 else 1e-300)
        if error > 1e-10 and norm > 1e37:  # float32 may have overflowed
            margin = math.nan
        for pick in range(uint64(len(line))):
            hopes[pick] = _similarity(metric, line[pick] + margin, norm, pick_norms[pick], doubt)
        size = _places_above(hopes, reached, hopeful)
        if size > 1 and not wants_each:
            top = _place_of_most(hopes, hopeful, size)
            product = _product(line, matrix, row, directions, top)
            least = _similarity(metric, product - margin, norm, pick_norms[top], -doubt)
            least -= abs(least) * 1e-15 + 1e-300  # its equals must stay
            reached = least if least > reached else reached
        for slot in range(size):
            pick = hopeful[slot]
            if hopes[pick] <= reached:
                continue
            product, other = _product(line, matrix, row, directions, pick), pick_norms[pick]
            tried[0] += 1
            if not _similarity(metric, product + margin, norm, other, doubt) <= reached:
                rows[count], picks[count] = row, pick
                count += 1
                least = _similarity(metric, product - margin, norm, other, -doubt)
                reached = least if least > reached else reached
    return count


@helper
def _places_above(values: Floats, floor: float, out: Ints) -> int:
    """List them without a branch to misguess. NaN counts as above."""
    size = 0
    for place in range(uint64(len(values))):
        out[uint64(size)] = place
        size += not values[place] <= floor
    return size


@helper
def _place_of_most(values: Floats, places: Ints, size: int) -> int:
    top, most = places[0], -math.inf
    for slot in range(size):
        value = values[uint64(places[slot])]
        top, most = (places[slot], value) if value > most else (top, most)
    return top


@kernel
def list_better_bits(
    products: Floats, counts: Floats, pick_counts: Floats, best: Floats,
    rows: Ints, picks: Ints, found: Floats,
) -> int:  # fmt: skip
    """Do the same for Tanimoto's ratio from exact products, and give each ratio."""
    count = 0
    for row in range(len(counts)):
        reached, hopeful = best[row], 0
        least = reached * (1 - 1e-12)
        for pick in range(uint64(len(pick_counts))):  # without a division, most rows end here
            product = products[row, pick]
            hopeful += not product < least * (pick_counts[pick] + counts[row] - product)
        for pick in range(uint64(len(pick_counts) if hopeful else 0)):
            ratio = tanimoto(products[row, pick], pick_counts[pick] + counts[row])
            if ratio > reached:
                rows[count], picks[count], found[count], reached = row, pick, ratio, ratio
                count += 1
    return count


@kernel
def count_common(indptr: Ints, indices: Array, holders: Array, counts: Array, out: Floats) -> None:
    """Count the columns that sparse rows share with each pick. `holders` has a line a column."""
    for row in range(len(out)):
        for pick in range(uint64(len(counts))):
            counts[pick] = 0
        for entry in range(indptr[row], indptr[row + 1]):
            line = holders[indices[entry]]
            for pick in range(uint64(len(counts))):
                counts[pick] += line[pick]
        for pick in range(uint64(len(counts))):
            out[row, pick] = counts[pick]


@kernel
def keep_better(
    rows: Ints, picks: Ints, found: Floats, best: Floats, owners: Ints, before: Floats
) -> int:
    """Serve the rows with each pair in turn. Move the pairs that were better to the front."""
    count = 0
    for pair in range(len(found)):
        row = rows[pair]
        if found[pair] > best[row]:
            rows[count], picks[count], found[count] = row, picks[pair], found[pair]
            before[count], best[row], owners[row] = best[row], found[count], picks[count]
            count += 1
    return count
