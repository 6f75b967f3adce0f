"""Rows as points, and the exact similarity of a pair."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask, largest
from mpisub.core.rows import Rows
from mpisub.core.sums import column_totals
from mpisub.objectives import pair_kernels
from mpisub.objectives.oracle import Data

_ROWS_FOR_MEDIAN = 256
_ALL_BUT_ONE = 1 - 1e-14


def draw(data: Data, count: int, seed: int, purpose: str) -> Rows:
    """Give every process the same `count` random rows, or all if there are no more."""
    draws, margin = seeds.uniform(seed, purpose, data.rows.numbers), 6 * count**0.5 + 10
    while True:
        drawn = data.share(data.rows.take(draws < (count + margin) / data.n))
        if len(drawn) >= min(count, data.n):
            return drawn.take(largest(-seeds.uniform(seed, purpose, drawn.numbers), count))
        margin *= 2


class Points:
    """Rows that are ready to compare."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows if rows.values is not None else replace(rows, values=rows.entries())

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def squared_norms(self) -> Floats:
        out = np.empty(len(self))
        pair_kernels.squared_norms(self.rows.indptr, self.rows.values, out)
        return out

    @cached_property
    def inverse_norms(self) -> Floats:
        """A zero vector gets 0, which makes its cosine with anything 0."""
        norms = np.sqrt(self.squared_norms)
        return np.divide(1.0, norms, np.zeros(len(self)), where=norms > 0)

    def pairs(self, one: "Points", at: Ints, is_distance: bool) -> Floats:
        """Return the squared distances or the dot products of one point with some of these."""
        rows, out = self.rows, np.empty(len(at))
        if rows.is_sparse:
            row = one.rows.indices, one.rows.entries().astype(np.float64)
            mine = rows.indptr, rows.indices, rows.values
            pair_kernels.sparse_pairs(*row, *mine, at, is_distance, np.empty(4), out)
        else:
            dense = one.rows.matrix()[0].astype(np.float64)
            pair_kernels.dense_pairs(dense, rows.matrix(), at, is_distance, out)
        return out


@dataclass(frozen=True)
class Geometry:
    """A metric. Weights count a column's share of each dot product and squared distance."""

    metric: str
    stretch: Floats | None
    gamma: float = 1.0

    @staticmethod
    def of(
        data: Data, metric: str, weights: Floats | None, gamma: float | None, seed: int
    ) -> "Geometry":
        geometry = Geometry(metric, None if weights is None else np.sqrt(weights), gamma or 1.0)
        if metric != "rbf" or gamma is not None:
            return geometry
        points = geometry.points(draw(data, _ROWS_FOR_MEDIAN, seed, "gamma"))
        distances = np.concatenate([
            points.pairs(Points(points.rows.span(row, row + 1)), np.arange(row), True)
            for row in range(len(points))
        ])  # fmt: skip
        apart = distances[distances > 1e-300]
        return replace(geometry, gamma=float(1 / np.median(apart)) if len(apart) else 1.0)

    def settings(self) -> dict[str, float]:
        return {"gamma": self.gamma} if self.metric == "rbf" else {}

    def points(self, rows: Rows) -> Points:
        if self.stretch is None:
            return Points(rows)
        return Points(replace(rows, values=rows.entries() * self.stretch[rows.columns()]))

    def similarities(self, one: Points, others: Points, at: Ints) -> Floats:
        """Return the cosines, the RBF kernel, or minus the squared distances."""
        found = others.pairs(one, at, is_distance=self.metric != "cosine")
        if self.metric == "euclidean":
            return -found
        if self.metric == "rbf":
            pair_kernels.exponentiate(found, -self.gamma)
        else:
            found *= one.inverse_norms[0] * others.inverse_norms[at]
            found[found > _ALL_BUT_ONE] = 1.0  # or a multiple of a pick could seem to add to it
        return found

    def spread(self, data: Data) -> tuple[Floats, float]:
        """Return the mean of all rows, and the largest squared distance from it."""

        def blocks() -> Iterator[Rows]:
            return (self.points(block).rows for block in data.rows.blocks())

        width = data.rows.n_columns
        mean = column_totals(blocks, width, data) / data.n
        if data.rows.is_sparse:
            counts = np.zeros(width, np.int64)
            for block in data.rows.blocks():
                np.add.at(counts, block.columns(), 1)
            is_full = data.total(counts) == data.n
            distances = (_sparse_distances(block, mean, is_full) for block in blocks())
        else:
            centre = Points(Rows.dense(np.zeros(1, np.int64), mean[None]))
            distances = (Points(b).pairs(centre, b.everywhere, True) for b in blocks())
        farthest = max((found.max() for found in distances), default=0.0)
        return mean, float(data.maximum(np.array([farthest]))[0])


def _sparse_distances(block: Rows, mean: Floats, is_full: Mask) -> Floats:
    # A column that every row has may lie far from the origin; leaving it out of the sum over
    # absent entries keeps its mean from being added and taken away again.
    if_absent = np.where(is_full, 0.0, mean**2)
    columns = block.columns()
    terms = (block.entries() - mean[columns]) ** 2 - if_absent[columns]
    return if_absent.sum() + np.bincount(
        np.repeat(block.everywhere, block.lengths), terms, len(block)
    )
