"""Log-det of a given covariance: row i of the input is row i of K."""

from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.metrics.geometry import Geometry, Points
from mpisub.objectives import precomputed

#: In units of correlation: how far a matrix that was rounded may be from symmetric, and from
#: positive semidefinite.
_ASYMMETRY, SLACK = 1e-4, 0.01
_ROWS_FOR_EIGENVALUES = 400


class Covariance(Geometry):
    """A pair's similarity is looked up, always in the row of the first."""

    def points(self, rows: Rows) -> Points:
        return Points(rows)

    def table(self, ones: Points, others: Points, at: Ints) -> Floats:
        return precomputed.entries_at(ones.rows, others.rows.numbers[at])

    def with_themselves(self, points: Points) -> Floats:
        return np.maximum(precomputed.diagonal(points.rows), 0)


def not_semidefinite(fault: str, other_cure: str = "") -> InputError:
    return InputError(
        f"log-det needs a positive semidefinite matrix for --metric precomputed, but {fault} "
        "(counting from 0). Give a covariance or a kernel, or set its negative eigenvalues to 0"
        f"{other_cure}."
    )


def checked_variances(data: Partition, noise: float) -> Floats:
    """Refuse what is evidently no covariance, in one pass over the rows. All ranks make the call.

    Return each column's variance, raised by an amount too small to matter beside the noise.
    """
    rows, width = data.rows, data.rows.n_columns
    is_whole = precomputed.is_square(data)
    if not is_whole and not precomputed.is_one_group(data):
        raise InputError(
            f"log-det needs a square matrix for --metric precomputed, but this has {data.n:,} rows "
            f"and {width:,} columns. Give the rows' covariance, or another --metric."
        )
    variances = np.zeros(width)
    for block in rows.blocks():
        variances[block.numbers] = precomputed.diagonal(block)
    variances = data.comm.allreduce_sum(variances)
    negligible = max(1e-6 * min(noise, variances.max()), 1e-200)
    if variances[row := int(variances.argmin())] < -negligible:
        raise not_semidefinite(f"row {row} has {variances[row]:g} on the diagonal")
    raised = np.maximum(variances, 0) + negligible
    if is_whole:  # a group's rows have been checked with the rest
        _check_symmetric(data, _most_asymmetric(data, variances, raised**-0.5), raised**-0.5)
        _check_eigenvalues(data, raised**-0.5)
    return raised


def _most_asymmetric(data: Partition, variances: Floats, scales: Floats) -> int:
    """Return the row in which Cx and Cᵀx differ most, for the correlations C and a random x.

    This takes n numbers from each rank, and no transpose. It also refuses a correlation above 1.
    """
    x, difference = 1 + seeds.uniform(0, "symmetry", np.arange(data.n)), np.zeros(data.n)
    for block in data.rows.blocks():
        values = block.entries() * scales[block.columns()]
        values *= np.repeat(scales[block.numbers], block.row_nnz)
        if (is_beyond := np.abs(values) > 1 + SLACK).any():
            row, column = block.place_of(entry := int(is_beyond.argmax()))
            raise not_semidefinite(
                f"row {row}, column {column} is {block.entries()[entry]:g}, which is too large "
                f"for variances of {variances[row]:g} and {variances[column]:g}"
            )
        scaled = replace(block, values=values)
        matrix = scaled.csr() if block.is_sparse else scaled.matrix()
        difference[block.numbers] += matrix @ x
        difference -= matrix.T @ x[block.numbers]
    return int(np.abs(data.comm.allreduce_sum(difference)).argmax())


def _check_symmetric(data: Partition, row: int, scales: Floats) -> None:
    across, down = data.fetch(np.array([row])).matrix()[0], np.zeros(data.n)
    for block in data.rows.blocks():
        down[block.numbers] = precomputed.entries_at(block, np.array([row]))[:, 0]
    down = data.comm.allreduce_sum(down)
    gaps = np.abs(across - down) * scales * scales[row]
    if gaps[other := int(gaps.argmax())] > _ASYMMETRY:
        raise InputError(
            f"log-det needs a symmetric matrix for --metric precomputed, but row {row}, column "
            f"{other} is {across[other]:g} and row {other}, column {row} is {down[other]:g} "
            "(counting from 0). Give both triangles, or (K + K.T) / 2."
        )


def _check_eigenvalues(data: Partition, scales: Floats) -> None:
    """Try the correlations among some evenly spaced rows: all of them, in a small matrix."""
    numbers = precomputed.evenly_spaced(data.n, _ROWS_FOR_EIGENVALUES)
    corner = precomputed.submatrix(data, numbers, numbers)
    if data.comm.is_root:
        corner = corner * scales[numbers] * scales[numbers, None]
        if np.linalg.eigvalsh(corner)[0] < -SLACK:
            values, vectors = np.linalg.eigh(corner)
            most = sorted(numbers[np.argsort(-np.abs(vectors[:, 0]))[:3]].tolist())
            raise not_semidefinite(
                f"its correlations have an eigenvalue of {values[0]:.3g} or less, which owes most "
                f"to rows {', '.join(map(str, most))}"
            )
