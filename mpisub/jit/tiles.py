"""The inner steps of a search that kernels may call, in their portable forms.

`tile_intrinsics` has them in vector instructions. All forms agree: products of codes are integers,
and float sums keep their order.
"""

import math
from typing import Any

from numpy import float32, float64, int32, int64, uint64

#: A tile has the products of so many queries with so many points.
TILE_QUERIES, TILE_POINTS = 8, 32
#: Vector forms take points in panels of so many: four bytes of each in turn, then the next four.
PANEL = 16
#: How many points `within_reach` tests.
WINDOW = 64


def multiply_tile(
    lines: Any, slots: Any, panels: Any, biases: Any, first: int, out: Any, place: int, stride: int
) -> None:
    """Multiply the `lines` at `slots` with the points from `first` on, and add the points' biases.

    Lines are bytes from 0 to 127, and points from −63 to 63. Their length is a multiple of 8, and
    `first` of `PANEL`. Products go to `out[place + query · stride + point]`.
    """
    for top in range(0, TILE_QUERIES, 4):
        a, b = lines[slots[top]], lines[slots[top + 1]]
        c, d = lines[slots[top + 2]], lines[slots[top + 3]]
        for offset in range(TILE_POINTS):
            point = panels[first + offset]
            s0 = s1 = s2 = s3 = biases[first + offset]
            for column in range(uint64(len(point))):
                value = int32(point[column])
                s0, s1 = int32(s0 + int32(a[column]) * value), int32(s1 + int32(b[column]) * value)
                s2, s3 = int32(s2 + int32(c[column]) * value), int32(s3 + int32(d[column]) * value)
            at = place + top * stride + offset
            out[at], out[at + stride], out[at + 2 * stride], out[at + 3 * stride] = s0, s1, s2, s3


def within_reach(products: Any, place: int, points: Any, first: int, query: Any, ball: Any) -> Any:
    """Return a bit for each point from `first` on that may lie in a ball about a query.

    `points` has lines of steps, squared norms, errors and sizes. `query` is twice its step, its
    squared norm, its error, and the multiple of a pair's error beyond which that error is ignored.
    `ball` is a radius, and what its square grows by for a unit of size. All are float32, and a pair
    with a NaN gets its bit.
    """
    (twice, norm, error, trust), (radius, growth) = query, ball
    steps, norms, errors, sizes = points[0], points[1], points[2], points[3]
    bits = int64(0)
    for offset in range(WINDOW):
        point, product = uint64(first + offset), float32(products[uint64(place + offset)])
        squared = norm + norms[point] - twice * steps[point] * product
        own = float32(math.sqrt(radius * radius + growth * sizes[point])) if growth > 0 else radius
        both = error + errors[point]
        reach = max(own, min(trust * both, own + both))
        bits |= int64(not squared > reach * reach) << offset
    return bits


def four_pairs(rows: Any, others: Any, is_distance: bool) -> Any:
    """Compare four rows with four others, in float64, over a multiple of four columns.

    Return, for each pair, its four sums of squared differences or of products, by column mod 4.
    """

    def term(a: float, b: float) -> float:
        return (a - b) * (a - b) if is_distance else a * b

    def sums(row: Any, other: Any) -> Any:
        s0 = s1 = s2 = s3 = 0.0
        for quad in range(len(row) // 4):
            j0, j1 = uint64(4 * quad), uint64(4 * quad + 1)
            j2, j3 = uint64(4 * quad + 2), uint64(4 * quad + 3)
            s0 += term(float64(row[j0]), float64(other[j0]))
            s1 += term(float64(row[j1]), float64(other[j1]))
            s2 += term(float64(row[j2]), float64(other[j2]))
            s3 += term(float64(row[j3]), float64(other[j3]))
        return s0, s1, s2, s3

    (a, b, c, d), (e, f, g, h) = rows, others
    return sums(a, e), sums(b, f), sums(c, g), sums(d, h)
