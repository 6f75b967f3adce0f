"""Warnings of distances that were given as similarities, and the reverse.

All ranks make each call.
"""

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats
from mpisub.core.notes import warn
from mpisub.objectives import precomputed

_ROWS_TRIED, _COLUMNS_TRIED = 32, 64
#: Fewer entries may keep or break the triangle inequality by chance.
_ENOUGH_ENTRIES = 40
#: Rounding and detours may break it by this share of the largest entry.
_SLACK = 0.02


def warn_of_distances(data: Partition) -> None:
    """Nothing is more like a row than itself. A graph of 0 and 1 may just lack its loops."""
    is_square = precomputed.is_square(data)
    if not is_square and precomputed.is_one_group(data):  # the whole has been checked
        return
    found = np.zeros(3)
    for block in data.rows.blocks():
        entries, own = block.entries(), precomputed.diagonal(block)
        is_graded = ((entries != 0) & (entries != 1)).any()
        found = np.maximum(found, [own.max(), entries.max(initial=0), is_graded])
    own, largest, is_graded = data.comm.allreduce_max(found)
    if not is_graded:
        return
    sample = _sample(data, 0.0)
    # Where most entries are 0, so are those on a diagonal that means nothing.
    is_mostly_filled = min(sample.shape) > 2 and (sample > 0).mean() >= 0.5
    if own <= 1e-3 * largest and (is_square or is_mostly_filled):
        sign = "has zeros on its diagonal"
    elif _keeps_triangles(sample) and (largest > 1 or _is_unlike_cosines(sample)):
        sign = "keeps the triangle inequality"
    else:
        return
    warn(
        f"the matrix {sign}, as one of distances would, but --metric precomputed takes "
        "similarities. If these are distances, give --metric distances, with facility-location "
        "or k-center."
    )


def warn_of_similarities(data: Partition) -> None:
    """Take rows of negated distances. Nothing is nearer to a row than itself."""
    rows, is_square = data.rows, precomputed.is_square(data)
    has_own = has_farther = has_nearer = False
    for block in rows.blocks():
        own = np.repeat(precomputed.diagonal(block, np.nan), block.row_nnz)
        has_own |= not np.isnan(own).all()
        has_column = np.repeat(block.numbers < rows.n_columns, block.row_nnz)
        has_farther |= bool((has_column & ~(block.entries() >= own)).any())
        has_nearer |= bool((block.entries() > own).any())
    has_own, has_farther, has_nearer = map(data.comm.any, (has_own, has_farther, has_nearer))
    sample = -_sample(data, -np.inf)
    is_flipped = sample.max() <= 1 and _breaks_triangles(sample) and _keeps_triangles(1 - sample)
    if has_nearer and not has_farther and min(sample.shape) > 2:
        sign = "has each row's largest entry on its diagonal"
    elif is_flipped:
        sign = "keeps the triangle inequality only if it is taken from 1"
    else:
        if is_square and not has_own:
            warn(
                "the matrix is square and its diagonal is absent, so a row is far from its own "
                "column. If the rows are the clients too, store zeros there."
            )
        return
    warn(
        f"the matrix {sign}, as one of similarities would, but --metric distances takes "
        "distances. If these are similarities, give --metric precomputed."
    )


def _sample(data: Partition, absent: float) -> Floats:
    numbers = precomputed.evenly_spaced(data.n, _ROWS_TRIED)
    columns = precomputed.evenly_spaced(data.rows.n_columns, _COLUMNS_TRIED)
    is_loaded = data.comm.allreduce_sum(np.isin(numbers, data.rows.numbers) * 1) > 0
    found = precomputed.submatrix(data, numbers[is_loaded], columns, absent)
    return found if found.size else np.zeros((1, 1))


def _keeps_triangles(table: Floats) -> bool:
    """Entries that are few, or all alike, keep them whatever they are."""
    is_large = min(table.shape) > 1 and table.size >= _ENOUGH_ENTRIES
    is_telling = is_large and table.max() > 3 * table.min()
    return bool(is_telling and _excess(table) <= _SLACK * table.max())


def _is_unlike_cosines(table: Floats) -> bool:
    """Cosines are often all but a few near 1, and then keep the triangle inequality too."""
    return 3 * np.quantile(table, 0.05) < table.max() and _breaks_triangles(table.max() - table)


def _breaks_triangles(table: Floats) -> bool:
    return bool(table.size >= _ENOUGH_ENTRIES and _excess(table) > _SLACK * table.max())


def _excess(table: Floats) -> float:
    """In a metric, two rows differ in no column by more than their distances to another add to."""
    differences = np.abs(table[:, None] - table).max(axis=2)
    return float((differences - (table[:, None] + table).min(axis=2)).max())
