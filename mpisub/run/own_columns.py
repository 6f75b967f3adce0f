"""A square table of comparisons, whose columns may be its rows in another order."""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.core.rows import Rows
from mpisub.io.keys import places_of
from mpisub.io.source import Source, tidy


def own_columns(source: Source, labels: list[str] | None, matters: bool) -> Ints | None:
    """Return the column that has each row's name, or None to go by position.

    It `matters` if the run takes column i for row i.
    """
    assert source.column_names is not None
    names = list(source.column_names())
    for naming in filter(None, (labels, source.index and source.index())):
        places = places_of(naming, names)
        if places is not None and (np.diff(places) == 1).all():
            return None
        if places is not None and len(set(naming)) == len(names):
            note(f"{source.name}: its columns are its rows in another order; matched by name")
            return places
    # Names such as V1, V2 or 0, 1 say nothing against the order.
    known = set(names)
    odd = next((x for x, own in zip(labels or (), names, strict=False) if own != x in known), None)
    if matters and odd is not None:
        warn(
            f"{source.name}: column i is taken for row i, though the column named {odd!r} is not "
            "in that row's place. Give the rows and the columns the same names, once each."
        )
    return None


def in_order_of_rows(block: Rows, columns: Ints) -> Rows:
    if not block.is_sparse:
        return replace(block, values=block.matrix().take(columns, axis=1).reshape(-1))
    return tidy("", replace(block, indices=np.argsort(columns)[block.columns()]))
