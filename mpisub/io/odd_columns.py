"""Warn of numeric columns that were hardly meant as entries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats
from mpisub.core.notes import warn
from mpisub.io.columns import ID_NAME, quoted
from mpisub.io.source import Source

_ROWS_LOOKED_AT, _ENTRIES_LOOKED_AT = 1000, 1 << 18
_LEAST_ROWS_FOR_A_COUNTER, _LEAST_ROWS_FOR_A_VARIANCE = 10, 4
#: A column swamps the others with this share of the variance, and so many times their mean.
_SWAMPING_SHARE, _SWAMPING_RATIO = 0.9, 100


def warn_of_odd_columns(source: Source, is_table: bool, scales_matter: bool) -> None:
    """Only a table's own columns can be ids, or be set aside."""
    names = source.column_names() if is_table and source.column_names else ()
    if not (names or scales_matter):
        return
    cure = (
        "--label-column or --drop-columns sets it aside" if names else "delete it if it is no entry"
    )
    sample = _sample(source)
    with np.errstate(all="ignore"):
        ids = _ids(names, sample) if names else []
        widest = _swamping(sample) if scales_matter else None
    if ids:
        listed = quoted([names[at] for at in ids])
        warn(f"{source.name}: column {listed} looks like an id but is used as data; {cure}")
    if widest is not None and widest not in ids:
        name = quoted([names[widest]]) if names else f"{widest} (counting from 0)"
        warn(
            f"{source.name}: column {name} has nearly all the variance, so the "
            f"others hardly count; {cure}, and --standardize gives all columns one scale"
        )


def _sample(source: Source) -> Floats:
    """Return rows from all over the first blocks, since a table may be sorted by a column."""
    parts, count = [], 0
    wanted = min(_ROWS_LOOKED_AT, max(_ENTRIES_LOOKED_AT // source.n_columns, 10))
    for block in source.read(0, 1):
        parts.append(block.matrix()[:: max(len(block) // wanted, 1)])
        if (count := count + len(block)) >= wanted:
            break
    return np.concatenate(parts, dtype=np.float64)


def _ids(names: Sequence[str], sample: Floats) -> list[int]:
    """Find whole numbers that are named like an id, or that only ever count up."""
    whole = np.flatnonzero((sample == sample.round()).all(axis=0)).tolist()
    counts_up: Any = (np.diff(sample, axis=0) > 0).all(axis=0)
    is_long = len(sample) >= _LEAST_ROWS_FOR_A_COUNTER
    return [at for at in whole if (is_long and counts_up[at]) or ID_NAME.fullmatch(names[at])]


def _swamping(sample: Floats) -> int | None:
    is_there = np.isfinite(sample)
    counts = is_there.sum(axis=0).clip(1)
    means = sample.sum(axis=0, where=is_there) / counts
    variances = ((sample - means) ** 2).sum(axis=0, where=is_there) / counts
    widest = int(variances.argmax())
    others = np.delete(variances, widest)
    if len(sample) < _LEAST_ROWS_FOR_A_VARIANCE or not others.any():
        return None
    least = max(_SWAMPING_SHARE * variances.sum(), _SWAMPING_RATIO * others.mean())
    return widest if variances[widest] >= least else None
