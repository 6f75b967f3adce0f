"""Rows as points, and the exact similarity of a pair."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, Mask, spans
from mpisub.core.rows import Rows, concatenate
from mpisub.core.sums import column_totals
from mpisub.errors import InputError
from mpisub.metrics import pair_kernels
from mpisub.metrics.table import COSINE, EUCLIDEAN, METRICS, Metric

_ROWS_FOR_MEDIAN = 256
#: A cosine or a Tanimoto similarity above this is taken for 1.
ALL_BUT_ONE = 1 - 1e-14
#: Sparse rows that are fuller than this multiply faster as dense ones.
LEAST_DENSITY = 0.03
_LEAST_SQUARE = 1e-290
_ENTRIES_IN_CACHE = 1 << 12
# Merging two lists of columns takes as long for an entry as counting does for this many bits.
_BITS_AN_ENTRY = 512


def draw(data: Partition, count: int, seed: int, purpose: str) -> Rows:
    """Give every rank the same `count` random rows, or all if there are no more."""
    if count >= data.n:
        return data.comm.allgather_rows(data.rows)
    draws = -seeds.uniform(seed, purpose, data.rows.numbers)
    return data.comm.allgather_rows(data.rows.take(draws >= data.comm.kth_largest(draws, count)))


class Points:
    """Rows that are ready to compare. With `as_bits`, rows of 0 and 1 for dot products only."""

    def __init__(self, rows: Rows, as_bits: bool = False) -> None:
        has_values = as_bits or rows.values is not None
        self.rows = rows if has_values else replace(rows, values=rows.entries())
        self.bits = _packed(rows) if as_bits else None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, at: Ints | Sequence[int]) -> "Points":
        return Points(self.rows.take(at), self.bits is not None)

    def span(self, start: int, stop: int) -> "Points":
        return Points(self.rows.span(start, stop), self.bits is not None)

    def one(self, at: int) -> "Points":
        return self.span(at, at + 1)

    @cached_property
    def squared_norms(self) -> Floats:
        out = np.empty(len(self))
        if self.bits is not None:
            pair_kernels.bit_counts(self.bits, out)
        elif self.rows.is_sparse:
            pair_kernels.squared_norms(self.rows.indptr, self.rows.values, out)
        else:
            pair_kernels.dense_squared_norms(self.rows.matrix(), out)
        return out

    @cached_property
    def inverse_norms(self) -> Floats:
        """A zero vector gets 0, which makes its cosine with anything 0."""
        norms = np.sqrt(self.squared_norms)
        return np.divide(1.0, norms, np.zeros(len(self)), where=norms > 0)

    def pairs(self, one: "Points", at: Ints, is_distance: bool) -> Floats:
        """Return the squared distances or the dot products of one point with some of these."""
        return self.table(one, at, is_distance)[0]

    def table(self, ones: "Points", at: Ints, is_distance: bool) -> Floats:
        """Return `pairs` for each of a few points, a line each."""
        rows, out = self.rows, np.empty((len(ones), len(at)))
        if self.bits is not None:
            pair_kernels.bit_table(ones.bits, self.bits, at, out)
        elif rows.is_sparse:
            mine, sums = (rows.indptr, rows.indices, rows.values), np.empty(4)
            columns, values = ones.rows.columns(), ones.rows.entries().astype(np.float64)
            for line, (start, stop) in zip(out, pairwise(ones.rows.indptr), strict=True):
                row = columns[start:stop], values[start:stop]
                pair_kernels.sparse_pairs(*row, *mine, at, is_distance, sums, line)
        else:
            for span in spans(len(ones), max(_ENTRIES_IN_CACHE // rows.n_columns & ~3, 8)):
                dense = ones.rows.matrix()[span].astype(np.float64)
                pair_kernels.dense_table(dense, rows.matrix(), at, is_distance, out[span])
        return out


def joined(first: Points, second: Points) -> Points:
    """Return the points of both, without what their rows carry beside their entries."""
    rows = concatenate(points.rows.without_sides() for points in (first, second))
    return Points(rows, first.bits is not None)


def products_with(rows: Rows, vector: Floats) -> Floats:
    """Return each row's dot product with a vector, the same for dense and for sparse rows."""
    out = np.empty(len(rows))
    if rows.is_sparse:
        pair_kernels.sparse_products(
            vector, rows.indptr, rows.indices, rows.entries(), np.empty(4), out
        )
    else:
        pair_kernels.dense_table(vector[None], rows.matrix(), rows.positions, False, out[None])
    return out


def _packed(rows: Rows) -> Array:
    """Return rows of 0 and 1 as lines of 64-bit words."""
    out = np.zeros((len(rows), (rows.n_columns + 63) // 64 * 8), np.uint8)
    if rows.is_sparse:
        pair_kernels.set_bits(rows.indptr, rows.indices, out)
    else:
        for span in spans(len(rows), (1 << 18) // rows.n_columns):
            packed = np.packbits(rows.matrix()[span] != 0, axis=1, bitorder="little")
            out[span, : packed.shape[1]] = packed
    return out.view(np.uint64)


@dataclass(frozen=True)
class Geometry:
    """A metric. Weights count a column's share of each dot product and squared distance."""

    metric: Metric
    stretch: Floats | None
    gamma: float = 1.0
    #: Whether rows are compared by counting bits, which gives the same numbers sooner.
    as_bits: bool = False

    @staticmethod
    def named(metric: str, weights: Floats | None = None, gamma: float | None = None) -> "Geometry":
        return Geometry(METRICS[metric], None if weights is None else np.sqrt(weights), gamma or 1)

    @staticmethod
    def of(
        data: Partition, metric: str, weights: Floats | None, gamma: float | None, seed: int,
        *others: Partition | None,
    ) -> "Geometry":  # fmt: skip
        """Fit a metric to the data, and to `others` that it will meet. All ranks make the call."""
        geometry = Geometry.named(metric, weights, gamma)
        if geometry.metric.is_jaccard:
            are_all_bits = all(are_bits(other.rows) for other in others if other is not None)
            may_be = weights is None and not data.comm.any(not are_all_bits)
            return replace(geometry, as_bits=may_be and _suits_bits(data))
        if geometry.metric.is_angular or gamma is not None:
            return geometry
        geometry._refuse_underflow(data)
        if not geometry.metric.has_gamma:
            return geometry
        points = geometry.points(draw(data, _ROWS_FOR_MEDIAN, seed, "gamma"))
        distances = points.table(points, points.rows.positions, True)
        apart = distances[np.tril(distances > 1e-300)]
        return replace(geometry, gamma=float(1 / np.median(apart)) if len(apart) else 1.0)

    @property
    def ranking(self) -> "Geometry":
        """The same without `rbf`'s kernel, which would round the distances of far pairs to ties."""
        return replace(self, metric=EUCLIDEAN) if self.metric.has_gamma else self

    @property
    def for_centroids(self) -> "Geometry":
        """The metric by which k-means clusters these rows. A mean of sets is no set."""
        return Geometry(COSINE, self.stretch) if self.metric.is_jaccard else self.ranking

    @property
    def offset(self) -> float:
        """A pair's distance is this less its similarity under `ranking`."""
        return 0.0 if self.metric.is_euclidean else 1.0

    def costs(self, distances: Floats) -> Floats:
        """Return how much less similar than a row to itself the pairs at these distances are."""
        if not self.metric.has_gamma:
            return distances if self.metric.is_unbounded else np.minimum(distances, 1.0)
        costs = np.array(distances, np.float64)
        pair_kernels.one_less_exponential(costs.reshape(-1), -self.gamma)
        return costs

    def gains(self, before: Floats, after: Floats) -> Floats:
        """Return how much the metric's similarity rises, given both under `ranking`."""
        if not self.metric.has_gamma:
            return after - before
        both = np.stack([before, after])
        pair_kernels.exponentiate(both.reshape(-1), self.gamma)
        return both[1] - both[0]

    def settings(self) -> dict[str, float]:
        return {"gamma": self.gamma} if self.metric.has_gamma else {}

    def points(self, rows: Rows) -> Points:
        if self.stretch is not None:
            rows = replace(rows, values=rows.entries() * self.stretch[rows.columns()])
        points = Points(rows, self.as_bits)
        if self.metric.is_euclidean or self.as_bits or points.rows.entries().dtype == np.float32:
            return points
        return self._in_range(points)

    def _in_range(self, points: Points) -> Points:
        """Deal with rows so short that their squares would underflow."""
        rows, tiny = points.rows, points.squared_norms < _LEAST_SQUARE
        if not tiny.any():
            return points
        sizes, owners = np.zeros(len(rows)), np.repeat(rows.positions, rows.row_nnz)
        np.maximum.at(sizes, owners[tiny[owners]], np.abs(rows.entries()[tiny[owners]]))
        if not sizes.any():
            return points
        if self.metric.is_jaccard:
            raise InputError(
                f"row {rows.numbers[sizes > 0][0]} has entries of at most {sizes[sizes > 0][0]:g}, "
                "too small for --metric tanimoto: their squares underflow. Multiply the rows up."
            )
        return Points(replace(rows, values=np.ldexp(rows.entries(), -np.frexp(sizes)[1][owners])))

    def _refuse_underflow(self, data: Partition) -> None:
        """Rows that differ, but by too little to square, would all pass for one."""
        few = self.points(data.rows.span(0, 64))
        apart = few.table(few.take(few.rows.positions[:1]), few.rows.positions, True)
        if data.comm.allreduce_max(np.array([apart.max(initial=0)]))[0] > 1e20 * _LEAST_SQUARE:
            return
        ends = np.full((2, data.rows.n_columns), -np.inf)
        for block in data.rows.blocks():
            matrix = self.points(block).rows.csr()
            found = [signed.max(axis=0).toarray().ravel() for signed in (matrix, -matrix)]
            ends = np.maximum(ends, found)
        if 0 < (widest := data.comm.allreduce_max(ends).sum(axis=0).max()) < _LEAST_SQUARE**0.5:
            raise InputError(
                f"the rows differ by at most {widest:g}, too small for --metric "
                f"{self.metric.name}: squared distances underflow. Multiply the rows up, or use "
                "--metric cosine."
            )

    def similarities(self, one: Points, others: Points, at: Ints) -> Floats:
        """Return the cosines, Tanimoto's ratios, the RBF kernel, or minus the squared distances."""
        return self.table(one, others, at)[0]

    def table(self, ones: Points, others: Points, at: Ints) -> Floats:
        """Return `similarities` for each of a few points, a line each."""
        found = others.table(ones, at, self.metric.is_euclidean)
        return self._finished(found, ones, np.s_[:, None], others, at)

    def listed(self, ones: Points, lines: Ints, others: Points, at: Ints) -> Floats:
        """Return the similarity of `ones[lines[i]]` to `others[at[i]]`."""
        found, mine, theirs = np.empty(len(at)), ones.rows, others.rows
        if others.bits is not None:
            pair_kernels.bit_listed(ones.bits, lines, others.bits, at, found)
        elif theirs.is_sparse:
            pair_kernels.sparse_listed(
                mine.indptr, mine.indices, mine.values, lines,
                theirs.indptr, theirs.indices, theirs.values, at,
                self.metric.is_euclidean, np.empty(4), found,
            )  # fmt: skip
        else:
            pair_kernels.dense_listed(
                mine.matrix(), lines, theirs.matrix(), at, self.metric.is_euclidean, found
            )
        return self._finished(found, ones, lines, others, at)

    def _finished(
        self, found: Floats, ones: Points, lines: Any, others: Points, at: Ints
    ) -> Floats:
        """Turn squared distances or dot products into similarities, in place."""
        if self.metric.is_unbounded:
            return np.negative(found, found)
        if self.metric.has_gamma:
            pair_kernels.exponentiate(found.reshape(-1), -self.gamma)
            return found
        if self.metric.is_jaccard:
            either = ones.squared_norms[lines] + others.squared_norms[at] - found
            np.divide(found, either, found, where=either > 0)
        else:
            found *= ones.inverse_norms[lines] * others.inverse_norms[at]
        found[found > ALL_BUT_ONE] = 1.0  # or a multiple of a pick could seem to add to it
        return found

    def with_themselves(self, points: Points) -> Floats:
        """Return each point's similarity to itself, which none of its others exceeds."""
        if self.metric.is_euclidean:
            return np.full(len(points), float(self.metric.has_gamma))
        return (points.squared_norms > 0).astype(np.float64)

    def spread(self, data: Partition, target: Partition | None = None) -> tuple[Floats, float]:
        """Return the mean of all rows, and the largest squared distance from it, a target's too."""

        def blocks() -> Iterator[Rows]:
            return (self.points(block).rows for block in data.rows.blocks())

        width = data.rows.n_columns
        mean = column_totals(blocks(), width, data.comm) / data.n
        if data.rows.is_sparse:
            counts = np.zeros(width, np.int64)
            for block in data.rows.blocks():
                np.add.at(counts, block.columns(), 1)
            is_full = data.comm.allreduce_sum(counts) == data.n
            distances = (_sparse_distances(block, mean, is_full) for block in blocks())
        else:
            centre = Points(Rows.dense(np.zeros(1, np.int64), mean[None]))
            distances = (Points(b).pairs(centre, b.positions, True) for b in blocks())
        farthest = max((found.max() for found in distances), default=0.0)
        for block in () if target is None else target.rows.blocks():
            moved = self.points(block).rows
            found = (
                _sparse_distances(moved, mean, np.zeros(width, bool))
                if moved.is_sparse
                else np.square(moved.matrix() - mean).sum(axis=1)
            )
            farthest = max(farthest, found.max())
        return mean, float(data.comm.allreduce_max(np.array([farthest]))[0])


def are_bits(rows: Rows) -> bool:
    """Tell whether every entry is 0 or 1."""
    blocks = () if rows.values is None else (block.entries() for block in rows.blocks(1 << 18))
    return all(np.count_nonzero(x == 1) == np.count_nonzero(x != 0) for x in blocks)


def _suits_bits(data: Partition) -> bool:
    others, entries = data.comm.allreduce_sum(
        np.array([not are_bits(data.rows), data.rows.n_entries])
    )
    return not others and data.n * data.rows.n_columns <= _BITS_AN_ENTRY * entries


def _sparse_distances(block: Rows, mean: Floats, is_full: Mask) -> Floats:
    # A column that every row has may lie far from the origin; leaving it out of the sum over
    # absent entries keeps its mean from being added and taken away again.
    if_absent = np.where(is_full, 0.0, mean**2)
    columns = block.columns()
    terms = (block.entries() - mean[columns]) ** 2 - if_absent[columns]
    return if_absent.sum() + np.bincount(
        np.repeat(block.positions, block.row_nnz), terms, len(block)
    )
