"""A matrix of numbers whose rows, as --format says, are sets of ids, edges or pairs."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets, spans
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.files import suffix_of
from mpisub.io.formats.table import named_by
from mpisub.io.memory import edge_columns
from mpisub.io.options import Reading
from mpisub.io.padding import ROWS_LOOKED_AT, ends_of
from mpisub.io.source import Copier, PaddingSigns, Source, check_shape, tidy
from mpisub.io.subsets import write_alike

_GREATEST_EXACT_FLOAT = 2**53


def as_asked(stored: Source, reading: Reading, resources: ExitStack) -> Source:
    """Return the rows as `reading.format` means them. Sparse ones are sets already."""
    if stored.template.is_sparse:
        return stored
    if reading.format == "sets":
        return _as_sets(stored, reading)
    is_matrix = reading.is_secondary and stored.n_columns > 3
    if reading.format == "edges" or (reading.format == "pairs" and not is_matrix):
        return _as_edges(stored, reading, resources)
    return stored


def _slabs(stored: Source) -> Iterator[tuple[Ints, Array]]:
    """Yield row numbers and rows, in their stored type if it can be had: floats round long ids."""
    if stored.take and not stored.is_table:
        for span in spans(stored.n_rows, max(BLOCK_ENTRIES // stored.n_columns, 1)):
            numbers = np.arange(span.start, span.stop)
            yield numbers, stored.take(numbers)
        return
    for block in stored.read(0, 1):
        if (np.abs(block.entries()) >= _GREATEST_EXACT_FLOAT).any():
            raise InputError(f"{stored.name}: its ids are too long for floats; save them as .npy.")
        yield block.numbers, block.matrix()


def _as_edges(stored: Source, reading: Reading, resources: ExitStack) -> Source:
    from mpisub.io.tables.frames import open_columns

    ends = np.concatenate([slab for _, slab in _slabs(stored)])
    columns = edge_columns(stored.name, ends, are_pairs=reading.format == "pairs")
    graph = open_columns(stored.name, columns, reading, resources)
    graph.format, graph.names = stored.format, stored.names
    graph.remarks[:0] = stored.remarks
    return graph


def _as_sets(stored: Source, reading: Reading) -> Source:
    items, n_entries = np.empty(0, bool), 0
    for _, slab in _slabs(stored):
        items = np.union1d(items, slab[slab == slab])
        n_entries += int(np.count_nonzero(slab))
    if reading.is_secondary and items.dtype.kind == "f" and (items != items.round()).any():
        return stored  # amounts of the input's own items
    check_shape(stored.name, stored.n_rows, len(items))

    def marked(part: int, parts: int) -> Iterator[Rows]:
        return (block.sparse() for block in stored.read(part, parts))

    def listed(part: int, parts: int) -> Iterator[Rows]:
        for numbers, slab in _slabs(stored):
            is_item = slab == slab
            indptr, columns = offsets(is_item.sum(axis=1)), np.searchsorted(items, slab[is_item])
            yield tidy(stored.name, Rows(numbers, len(items), indptr, columns, None))

    source = replace(stored, splittable=False, is_portable=False)  # each rank would read it all
    if items.dtype == bool or (stored.n_columns > 2 and np.isin(items, (0, 1)).all()):
        remarks = [*stored.remarks, "each row is the set of its columns that are 1"]
        template = stored.template.sparse()
        return replace(source, template=template, n_entries=n_entries, read=marked, remarks=remarks)
    source = replace(source, template=Rows.none(len(items), True, None), read=listed)
    source.remarks = [*stored.remarks, "each row is a set of items"]
    source.items, source.column_names = items.tolist, lambda: [*map(str, items.tolist())]
    ends = ends_of(next(_slabs(stored))[1][:ROWS_LOOKED_AT].tolist())
    source.padding_signs = PaddingSigns(items[:2].tolist(), ends)
    if not stored.is_table:
        # Only the input's own format gets the ids back: others get entries, as for any sets.
        own = {x for x in map(suffix_of, stored.names) if named_by(x) == stored.format}
        copier = Copier(tuple(own), partial(write_alike, stored)) if own else None
        source.take, source.copier = None, stored.copier or copier
    return source
