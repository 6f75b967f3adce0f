"""Every metric that lists serve is a rising function of the squared distance between points."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.rows import Rows
from mpisub.neighbours import point_kernels
from mpisub.neighbours.nearest_kernels import CLIPPED, EXPONENTIAL, LINEAR
from mpisub.objectives.geometry import Geometry

METRICS = ("euclidean", "cosine", "rbf")
_LEAST_DENSITY, _FEW_COLUMNS = 0.03, 64
# Scaled lengths stay below 2 to this power, which leaves float32 the most room beneath them.
_SCALED_BITS = 40


class Factors(NamedTuple):
    """One side of a matrix product: a point is its line times its step."""

    lines: Any
    steps: Array
    norms: Array


@dataclass(frozen=True)
class Space:
    geometry: Geometry
    is_dense: bool
    #: The power of two by which points are scaled for float32.
    scale: float
    #: The dissimilarity of a client that nothing serves.
    worst: float
    #: Whether cosine's points are float64, rather than as precise as the input.
    is_precise: bool = False

    @staticmethod
    def of(partition: Partition, geometry: Geometry) -> "Space":
        rows = partition.rows
        entries = int(partition.comm.allreduce_sum(np.array([rows.n_entries]))[0])
        is_dense = rows.n_columns <= _FEW_COLUMNS
        is_dense |= entries > _LEAST_DENSITY * partition.n * rows.n_columns
        mean, farthest = (np.zeros(1), 1.0)
        if geometry.metric != "cosine":
            mean, farthest = geometry.spread(partition)
        reach = farthest**0.5 + (0.0 if is_dense else float(np.linalg.norm(mean)))
        scale = float(np.ldexp(1.0, _SCALED_BITS - max(np.frexp(reach)[1], -450)))
        return Space(
            geometry, is_dense, scale, 4 * farthest if geometry.metric == "euclidean" else 1.0
        )

    @property
    def curve(self) -> tuple[int, float]:
        """How a squared distance becomes a dissimilarity, for kernels."""
        rbf = EXPONENTIAL, self.geometry.gamma
        return {"cosine": (CLIPPED, 0.5), "rbf": rbf}.get(self.geometry.metric, (LINEAR, 1.0))

    def dissimilarities(self, squared: Array, scale: float = 1.0) -> Array:
        """Take squared distances between points, times scale². Only euclidean's stay scaled."""
        shape, factor = self.curve
        if shape == LINEAR:
            return squared
        lengths = squared * np.float64(factor / scale**2)
        found = np.minimum(lengths, 1) if shape == CLIPPED else -np.expm1(-lengths)
        return found.astype(squared.dtype, copy=False)

    @property
    def unit(self) -> float:
        """What a dissimilarity of 1 is in a list."""
        return self.scale**2 if self.curve[0] == LINEAR else 1.0

    def points(self, rows: Rows) -> Rows:
        if self.is_dense and rows.is_sparse:
            dense = Rows.dense(rows.numbers, rows.matrix())
            rows = replace(rows, indptr=dense.indptr, indices=None, values=dense.values)
        values, stretch = rows.entries(), self.geometry.stretch
        if stretch is not None:
            values = values * stretch[rows.columns()]
        if not self.is_dense or not 1e-25 < self.scale < 1e35:
            values = values.astype(np.float64, copy=False)
        if self.geometry.metric == "cosine":
            given, values = (
                values,
                np.empty(len(values), float if self.is_precise else values.dtype),
            )
            point_kernels.normalise(rows.indptr, given, values)
        return replace(rows, values=values)

    def are_points(self, rows: Rows) -> Mask:
        """Mark the rows that are like anything at all: under cosine, a zero vector is not."""
        marks = [np.ones(len(rows), bool)]
        if self.geometry.metric == "cosine":
            marks = [marks[0][:0], *(_norms(self.points(block)) > 0 for block in rows.blocks())]
        return np.concatenate(marks)

    def error(self, points: Rows) -> float:
        """Return the share of two norms by which float32 may miss the distance between them."""
        return ((points.n_columns if self.is_dense else 0) + 16) * 2.0**-23

    def middle(self, points: Rows) -> Array | None:
        """Return a place among the points, whatever their outliers, to measure them from."""
        if not self.is_dense:
            return None
        few = np.sort(points.matrix()[:: len(points) // 16 + 1], axis=0)
        return few[len(few) // 2]

    def factors(
        self, points: Rows, at: Ints, middle: Array | None, rounded: bool = False
    ) -> Factors:
        steps, norms = np.ones(len(at), np.float32), np.empty(len(at), np.float32)
        if middle is None:
            chosen = points.take(at)
            norms[:] = _norms(chosen) * self.scale**2
            return Factors(chosen.csr() * self.scale, steps, norms)
        lines, matrix = np.empty((len(at), points.n_columns), np.float32), points.matrix()
        scale = np.array([self.scale], matrix.dtype)
        point_kernels.centre_rows(matrix, at, middle.astype(matrix.dtype), scale, lines, norms)
        if rounded:
            point_kernels.round_rows(lines, steps, norms)
        return Factors(lines, steps, norms)


class Multiplier:
    """Multiplies blocks of points by the same others, into memory that it uses again."""

    def __init__(self, others: Factors, times: float = 1) -> None:
        lines = others.lines if times == 1 else others.lines * times
        self._is_dense = isinstance(lines, np.ndarray)
        self._right_side = lines.T if self._is_dense else lines.T.tocsr()
        self._out = np.empty((0, len(others.norms)), np.float32)

    def products(self, factors: Factors) -> Array:
        if not self._is_dense:
            return (factors.lines @ self._right_side).astype(np.float32).toarray()
        if len(self._out) < len(factors.lines):
            self._out = np.empty((len(factors.lines), self._out.shape[1]), np.float32)
        return np.matmul(factors.lines, self._right_side, self._out[: len(factors.lines)])


def block_of(points: Rows) -> tuple[Any, ...]:
    return points.indptr, points.indices, points.values


def squared_distances(points: Rows, at: Ints, others: Rows, other_at: Ints) -> Floats:
    out = np.empty(len(at))
    point_kernels.distances(*block_of(points), at, *block_of(others), other_at, out)
    return out


def _norms(points: Rows) -> Array:
    if not points.is_sparse:
        return np.einsum("ij,ij->i", points.matrix(), points.matrix())
    return np.bincount(
        np.repeat(points.positions, points.row_nnz), points.entries() ** 2, len(points)
    )
