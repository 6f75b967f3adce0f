"""Rows that are comparisons already: a row is a candidate, and a column a client."""

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.definition import Context


def is_square(data: Partition) -> bool:
    last = data.comm.allreduce_max(np.array([data.rows.numbers.max(initial=0)]))[0]
    return data.n == data.rows.n_columns == last + 1


def is_one_group(data: Partition) -> bool:
    """Tell whether these may be one group's rows of a square matrix."""
    rows = data.rows
    if rows.groups is None:
        return False
    ends = [rows.numbers.max(initial=0), rows.groups.max(initial=0)]
    last, group = data.comm.allreduce_max(np.array(ends))
    return not data.comm.any((rows.groups != group).any()) and last < rows.n_columns


def diagonal(rows: Rows, absent: float = 0.0) -> Floats:
    """Return the entry of each row that is in its own column."""
    found = np.full(len(rows), absent)
    if not rows.is_sparse:
        at = np.flatnonzero(rows.numbers < rows.n_columns)
        found[at] = rows.matrix()[at, rows.numbers[at]]
        return found
    owners = np.repeat(rows.positions, rows.row_nnz)
    is_own = rows.columns() == rows.numbers[owners]
    found[owners[is_own]] = rows.entries()[is_own]
    return found


def entries_at(rows: Rows, columns: Ints, absent: float = 0.0) -> Floats:
    """Return some columns of these rows, as a new dense array."""
    if not rows.is_sparse:
        return rows.matrix().take(columns, axis=1).astype(np.float64, copy=False)
    keys = np.append(np.repeat(rows.positions << 32, rows.row_nnz) | rows.columns(), 1 << 62)
    wanted = rows.positions[:, None] << 32 | columns
    places = np.searchsorted(keys, wanted)
    return np.where(keys[places] == wanted, np.append(rows.entries(), 0.0)[places], absent)


def evenly_spaced(count: int, most: int) -> Ints:
    return np.arange(0, count, -(-count // most) or 1)


def submatrix(data: Partition, numbers: Ints, columns: Ints, absent: float = 0.0) -> Floats:
    """Give every rank the entries of some ascending rows in some columns."""
    found = np.zeros((len(numbers), len(columns)))
    for block in data.rows.blocks():
        mine = block.take(block.find(numbers))
        found[np.searchsorted(numbers, mine.numbers)] = entries_at(mine, columns, absent)
    return data.comm.allreduce_sum(found.ravel()).reshape(found.shape)


def client_weights(context: Context, metric: str) -> Floats | None:
    """Return the columns' weights. Where the rows are the columns, theirs count too."""
    data, rows = context.data, context.data.rows
    if rows.weights is None:
        return context.weights
    if not is_square(data):
        raise InputError(
            f"--row-weights: with --metric {metric} the clients are the columns, and the matrix "
            "is not square. Give --weights, one a column."
        )
    weights = data.comm.allreduce_sum(
        np.bincount(rows.numbers, rows.weights, data.n).astype(np.float64)
    )
    return weights if context.weights is None else weights * context.weights
