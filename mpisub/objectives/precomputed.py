"""Rows that are similarities already: a row is a candidate, and a column a client."""

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats
from mpisub.core.notes import warn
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


def diagonal(rows: Rows) -> Floats:
    """Return the entry of each row of a square matrix that is in its own column."""
    if not rows.is_sparse:
        return rows.matrix()[rows.positions, rows.numbers].astype(np.float64)
    owners = np.repeat(rows.positions, rows.row_nnz)
    is_own = rows.columns() == rows.numbers[owners]
    return np.bincount(owners[is_own], rows.entries()[is_own], len(rows)).astype(np.float64)


def warn_of_distances(data: Partition) -> None:
    """Nothing is more like a row than itself. A graph of 0 and 1 may just lack its loops."""
    if not is_square(data):
        return
    found = np.zeros(3)
    for block in data.rows.blocks():
        entries = block.entries()
        is_graded = ((entries != 0) & (entries != 1)).any()
        found = np.maximum(found, [diagonal(block).max(), entries.max(initial=0), is_graded])
    own, largest, is_graded = data.comm.allreduce_max(found)
    if is_graded and own <= 1e-3 * largest:
        warn(
            "the matrix has zeros on its diagonal, as one of distances would, but --metric "
            "precomputed takes similarities. If these are distances D, give D.max() - D."
        )


def client_weights(context: Context) -> Floats | None:
    """Return the columns' weights. Where the rows are the columns, theirs count too."""
    data, rows = context.data, context.data.rows
    if rows.weights is None:
        return context.weights
    if not is_square(data):
        raise InputError(
            "--row-weights: with --metric precomputed the clients are the columns, and the matrix "
            "is not square. Give --weights, one a column."
        )
    weights = data.comm.allreduce_sum(
        np.bincount(rows.numbers, rows.weights, data.n).astype(np.float64)
    )
    return weights if context.weights is None else weights * context.weights
