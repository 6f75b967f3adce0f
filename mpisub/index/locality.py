"""An order of centroids in which near ones are adjacent, by bisection along principal axes.

It decides which rank has which cell, and never an answer, so it may use BLAS.
"""

import numpy as np

from mpisub.core.arrays import Array, Ints, members_of
from mpisub.core.rows import Rows

_FEW, _POWER_STEPS, _HASHED_COLUMNS = 4, 4, 256


def local_order(centroids: Rows) -> Ints:
    """Return the centroids' positions, group by group."""
    assert centroids.groups is not None
    if centroids.is_sparse:
        matrix = np.zeros((len(centroids), _HASHED_COLUMNS))
        owners = np.repeat(centroids.positions, centroids.row_nnz)
        np.add.at(matrix, (owners, centroids.columns() % _HASHED_COLUMNS), centroids.entries())
    else:
        matrix = centroids.matrix()
    groups = members_of(centroids.groups, int(centroids.groups.max(initial=0)) + 1)
    return np.concatenate([_bisected(matrix, at) for at in groups])


def _bisected(matrix: Array, at: Ints) -> Ints:
    if len(at) <= _FEW:
        return at
    points = matrix[at].astype(np.float64)
    points -= points.mean(axis=0)
    points /= np.abs(points).max() or 1
    along = points @ points[0]
    for _ in range(_POWER_STEPS):
        along = points @ (along / (np.abs(along).max() or 1) @ points)
    halves = np.array_split(at[np.argsort(along)], 2)
    return np.concatenate([_bisected(matrix, half) for half in halves])
