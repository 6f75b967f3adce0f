"""Distances between blocks of rows, by one matrix product.

Their last digits depend on the blocks' shapes, so they serve pictures and predictions, never picks.
"""

from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.rows import Rows


def squared_norms(matrix: Any) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->i", matrix, matrix)
    return np.asarray(matrix.multiply(matrix).sum(axis=1)).reshape(-1)


def as_matrix(rows: Rows, weights: Floats | None, columns: Ints | None = None) -> Any:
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


class Landmarks:
    """Rows to measure others against: by squared distance if `euclidean`, else by 1 − sim."""

    def __init__(
        self, rows: Rows, metric: str, weights: Floats | None = None, gamma: float = 1.0
    ) -> None:
        self._metric, self._weights, self._gamma = metric, weights, gamma
        self._columns = np.unique(rows.columns()).astype(np.int64) if rows.is_sparse else None
        matrix = as_matrix(rows, weights, self._columns)
        # Far from the origin, x·x + y·y − 2x·y would lose every digit.
        self._centre = None
        if metric in ("euclidean", "rbf") and not rows.is_sparse and len(rows):
            self._centre = np.median(matrix[:: len(rows) // 64 + 1], axis=0)
            matrix -= self._centre
        self._norms = squared_norms(matrix)
        self._transposed = matrix.T.tocsr() if rows.is_sparse else matrix.T

    def distances(self, rows: Rows) -> Floats:
        """Return a line for each of `rows`, with its distance to each landmark."""
        matrix = as_matrix(rows, self._weights, self._columns)
        if self._centre is not None:
            matrix -= self._centre
        norms, table = squared_norms(matrix)[:, None], matrix @ self._transposed
        table = table if isinstance(table, np.ndarray) else table.toarray()
        if self._metric == "cosine":
            table *= _inverse(np.sqrt(norms))
            table *= _inverse(np.sqrt(self._norms))
        elif self._metric == "tanimoto":
            table *= _inverse(norms + self._norms - table)
        else:
            table *= -2
            table += norms
            table += self._norms
            np.maximum(table, 0, out=table)
            return table if self._metric == "euclidean" else -np.expm1(-self._gamma * table)
        return np.maximum(np.subtract(1, table, out=table), 0, out=table)


def _inverse(values: Floats) -> Floats:
    """A zero row is similar to nothing."""
    return np.divide(1.0, values, np.zeros_like(values), where=values > 0)
