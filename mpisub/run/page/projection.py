"""A sample of the rows, and some of the picks, on the sample's first two principal components."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import draw
from mpisub.metrics.table import METRICS
from mpisub.problem.distances import TableProblem
from mpisub.problem.problem import Problem
from mpisub.result import Result
from mpisub.run.page.chance import RowSequence
from mpisub.run.page.distances import rows_that_fit

_ROWS, _PICKS, _FIRST = 2000, 300, 20
_DIRECTIONS, _ITERATIONS = 8, 6


@dataclass
class Projection:
    rows: Floats
    groups: Ints | None
    #: The places, in the order picked, of the picks that are shown; and where those lie.
    places: Ints
    picks: Floats
    #: A sample of `--target`'s rows, if there is one.
    target: Floats
    #: The share of the sample's variance that the picture keeps.
    kept: float
    #: Whether rows were scaled to length 1 first.
    is_by_direction: bool


def projected(problem: Problem, result: Result, picks: RowSequence) -> Projection | None:
    """All ranks make the call, and the root gets the answer."""
    sample = draw(problem.partition, rows_that_fit(problem, _ROWS), problem.seed, "report picture")
    places = _shown(len(picks.numbers), rows_that_fit(problem, _PICKS))
    shown = problem.partition.fetch(problem.comm.broadcast(picks.numbers[places]))
    target = problem.location and problem.location.target
    aims = draw(target, len(sample) // 4 + 1, problem.seed, "report") if target else shown.take([])
    if not problem.comm.is_root:
        return None
    metric = METRICS.get(result.parameters.get("metric", ""))
    # Otherwise a picture of sets would show little but their sizes.
    is_by_direction = sample.is_sparse if metric is None else metric.is_angular or metric.is_jaccard
    columns = np.unique(sample.columns()).astype(np.int64) if sample.is_sparse else None
    # --within-groups may have given each group columns of its own, which the weights do not fit.
    weights = None if problem.constraint.within_groups and sample.is_sparse else problem.weights[0]

    def matrix_of(rows: Rows) -> Any:
        if isinstance(problem, TableProblem):  # so that an absent pair is the farthest
            rows = replace(rows, values=rows.entries() + problem.clients.largest)
        matrix = _as_matrix(rows, weights, columns)
        if is_by_direction:
            norms = np.sqrt(_squared_norms(matrix))[:, None]
            matrix = matrix * (1 / np.where(norms > 0, norms, 1))
        return matrix if columns is None else matrix.tocsr()

    matrix, others = matrix_of(sample), [matrix_of(shown), matrix_of(aims)]
    mean = np.asarray(matrix.mean(axis=0)).reshape(-1)
    if columns is None:  # sparse rows are centred within each product instead
        matrix, others, mean = matrix - mean, [m - mean for m in others], np.zeros_like(mean)
    axes = _principal_axes(matrix, mean)
    points, marks, aimed_at = (each @ axes - mean @ axes for each in (matrix, *others))
    variance = _squared_norms(matrix).sum() - len(sample) * (mean @ mean)
    kept = min(float((points**2).sum() / variance), 1.0) if variance > 0 else 1.0
    return Projection(points, sample.groups, places, marks, aimed_at, kept, is_by_direction)


def _shown(count: int, most: int) -> Ints:
    if count <= most:
        return np.arange(count)
    later = np.linspace(_FIRST, count - 1, most - _FIRST).astype(np.int64)
    return np.append(np.arange(_FIRST), later)


def _principal_axes(matrix: Any, mean: Floats) -> Floats:
    """Subspace iteration, which needs only products with the matrix."""
    count, width = matrix.shape
    start = seeds.uniform(0, "report axes", np.arange(count * _DIRECTIONS)) - 0.5
    lines = start.reshape(count, _DIRECTIONS)
    for _ in range(_ITERATIONS):
        lines = np.linalg.qr(lines)[0]
        basis = matrix.T @ lines - np.outer(mean, lines.sum(axis=0))
        basis /= np.abs(basis).max() or 1.0
        lines = matrix @ basis - mean @ basis
    basis = np.linalg.qr(basis)[0]
    turns = np.linalg.svd(matrix @ basis - mean @ basis, full_matrices=False)[2][:2]
    axes = np.zeros((width, 2))
    axes[:, : len(turns)] = basis @ turns.T
    # An axis' sign is arbitrary: fix it, so that the picture is the same on every rank.
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])


def _squared_norms(matrix: Any) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->i", matrix, matrix)
    return np.asarray(matrix.multiply(matrix).sum(axis=1)).reshape(-1)


def _as_matrix(rows: Rows, weights: Floats | None, columns: Ints | None = None) -> Any:
    """Return float64 rows, stretched by the column weights.

    Sparse rows are renumbered to the ascending `columns`, since there may be billions. Entries
    in other columns merge into one more, which keeps each row's norm.
    """
    if columns is None:
        matrix = rows.matrix().astype(np.float64)
        return matrix if weights is None else matrix * np.sqrt(weights)
    from scipy.sparse import csr_array

    entries, own = rows.entries().astype(np.float64), rows.columns()
    if weights is not None:
        entries *= np.sqrt(weights[own])
    places, lines = np.searchsorted(columns, own), np.repeat(rows.positions, rows.row_nnz)
    is_kept = np.append(columns, -1)[places] == own
    rest = np.sqrt(np.bincount(lines[~is_kept], entries[~is_kept] ** 2, len(rows)))
    where = (
        np.append(lines[is_kept], rows.positions),
        np.append(places[is_kept], np.full(len(rows), len(columns))),
    )
    return csr_array((np.append(entries[is_kept], rest), where), (len(rows), len(columns) + 1))
