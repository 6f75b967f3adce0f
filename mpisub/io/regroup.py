"""Turn entries in any order into rows, in bounded memory: a bucket sort through a spool."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.arrays import Array, offsets
from mpisub.errors import InputError
from mpisub.io.source import MAX_COLUMNS, Source, check_shape, from_entries
from mpisub.io.spool import Spool
from mpisub.rows import BLOCK_ENTRIES, Rows

#: Rows, columns and values, or None for values that are all 1.
Entries = tuple[Array, Array, Array | None]


def check_sortable(name: str, shape: tuple[int, int]) -> None:
    check_shape(name, *shape)
    if shape[0] > MAX_COLUMNS:
        raise InputError(
            f"{name}: there are {shape[0]:,} rows, and entries can be sorted into at most "
            f"{MAX_COLUMNS:,}. Save the matrix by rows, as CSR in HDF5."
        )


def regrouped(
    name: str,
    format: str,
    shape: tuple[int, int],
    dtype: Any,
    entries: Callable[[], Iterable[Entries]],
    resources: ExitStack,
) -> Source:
    """Sort entries into rows. `entries` is called twice, and memory grows only with the rows."""
    n_rows, n_columns = shape
    check_sortable(name, shape)
    counts = np.zeros(n_rows, np.int64)
    for rows, _, _ in entries():
        np.add.at(counts, rows, 1)
    outline = Rows(np.arange(n_rows), n_columns, offsets(counts), None, None)
    edges = offsets(np.array([len(block) for block in outline.blocks(BLOCK_ENTRIES // 2)]))
    keys = np.arange(len(edges) - 1, dtype=np.min_scalar_type(len(edges)))
    bucket_of = np.repeat(keys, np.diff(edges))

    spool = Spool(resources)
    for rows, columns, values in entries():
        buckets = bucket_of[rows]
        order = np.argsort(buckets, kind="stable")
        cuts = np.searchsorted(buckets[order], keys, "right").tolist()
        arrays = [None if a is None else a[order] for a in (rows, columns, values)]
        for key, (start, stop) in enumerate(pairwise([0, *cuts])):
            if start < stop:
                spool.append(*(None if a is None else a[start:stop] for a in arrays), key=key)

    def read(part: int, parts: int) -> Iterator[Rows]:
        nothing = [np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, dtype)]
        for key, (start, stop) in enumerate(pairwise(edges)):
            rows, columns, values = zip(nothing, *spool.records(key), strict=True)
            yield from_entries(
                np.arange(start, stop),
                n_columns,
                np.concatenate(rows) - start,
                np.concatenate(columns),
                None if dtype is None else np.concatenate(values),
            )

    return Source(name, format, Rows.none(n_columns, True, dtype), n_rows, outline.n_entries, read)


def transposed(source: Source, resources: ExitStack) -> Source:
    """Swap rows and columns."""

    def entries() -> Iterator[Entries]:
        for block in source.read(0, 1):
            rows = np.repeat(block.numbers.astype(np.int32), block.lengths)
            yield block.columns(), rows, block.values

    template = source.template
    check_shape(source.name, source.n_columns, source.n_rows, template.is_sparse)
    dtype = None if template.values is None else template.values.dtype
    shape = source.n_columns, source.n_rows
    swapped = regrouped(source.name, source.format, shape, dtype, entries, resources)
    swapped.remarks = source.remarks
    if source.column_names is not None:
        names = source.column_names()
        swapped.labels = lambda numbers: [names[number] for number in numbers]
    if (labels := source.labels) is not None:
        swapped.column_names = lambda: labels(np.arange(source.n_rows))
    return swapped if template.is_sparse else densified(swapped)


def densified(source: Source) -> Source:
    """Store every entry."""
    check_shape(source.name, source.n_rows, source.n_columns, sparse=False)
    step = max(BLOCK_ENTRIES // source.n_columns, 1)

    def read(part: int, parts: int) -> Iterator[Rows]:
        for block in source.read(part, parts):
            for start in range(0, len(block), step):
                piece = block.span(start, start + step)
                yield Rows.dense(piece.numbers, piece.matrix())

    template = Rows.none(source.n_columns, False, source.template.entries().dtype)
    return replace(source, template=template, read=read, n_entries=source.n_rows * source.n_columns)
