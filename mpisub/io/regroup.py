"""Turn entries in any order into rows, in bounded memory: a bucket sort through a spool."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.core.row_kernels import count_groups, place_keys
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.core.threads import mapped_ahead
from mpisub.errors import InputError
from mpisub.io.source import MAX_COLUMNS, Source, check_declared, check_shape, from_keys
from mpisub.io.spool import Spool

_GROUP_BITS, _MOST_BUCKETS = 15, 8192

#: Rows, columns and values, or None for values that are all 1.
Entries = tuple[Array, Array, Array | None]
#: Is told the row and the column of an entry that has two values, and those in words.
Refusal = Callable[[int, int, str], InputError]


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
    refusal: Refusal | None = None,
) -> Source:
    """Sort entries into rows. `entries` is called twice.

    Repeats add up. With a `refusal` they count once instead, and must have one value.
    """
    n_rows, n_columns = shape
    check_sortable(name, shape)
    # Rows are counted in groups, so that the counts stay in the processor's cache.
    shift = max(n_rows.bit_length() - _GROUP_BITS, 0)
    n_groups = ((n_rows - 1) >> shift) + 1

    def group_counts(rows: Array) -> Ints:
        counts = np.zeros(n_groups, np.int64)
        count_groups(rows, shift, 0, counts)
        return counts

    starts = offsets(sum((group_counts(e[0]) for e in entries()), np.zeros(n_groups, np.int64)))
    check_declared(name, n_rows, int(starts[-1]))
    size = max(BLOCK_ENTRIES // 8, int(starts[-1]) // _MOST_BUCKETS)
    firsts = np.flatnonzero(np.diff(starts[:-1] // size, prepend=-1))
    bucket_of = np.repeat(np.arange(len(firsts), dtype=np.int32), np.diff(firsts, append=n_groups))

    def bucketed(piece: Entries) -> tuple[Ints, Ints, Array | None]:
        rows, columns, values = piece
        cuts = offsets(np.add.reduceat(group_counts(rows), firsts))
        keys, placed = np.empty(len(rows), np.int64), None if values is None else values.copy()
        place_keys(rows, columns, values, shift, bucket_of, cuts.copy(), keys, placed)
        return cuts, keys, placed

    spool = Spool(resources)
    for cuts, keys, placed in mapped_ahead(bucketed, entries()):
        for key, (start, stop) in enumerate(pairwise(cuts.tolist())):
            if start < stop:
                spool.append(
                    keys[start:stop], None if placed is None else placed[start:stop], key=key
                )

    def sorted_block(bucket: tuple[int, int, list[list[Array]]]) -> Rows:
        start, stop, records = bucket
        keys, values = zip([np.empty(0, np.int64), np.empty(0, dtype)], *records, strict=True)
        joined, stored = np.concatenate(keys), None if dtype is None else np.concatenate(values)
        if refusal and stored is not None:
            joined, stored = _each_once(joined, stored, refusal)
        return from_keys(np.arange(start, stop), n_columns, joined, stored, start)

    def read(part: int, parts: int) -> Iterator[Rows]:
        ranges = enumerate(pairwise([*(firsts << shift).tolist(), n_rows]))
        return mapped_ahead(sorted_block, ((*rows, [*spool.records(key)]) for key, rows in ranges))

    return Source(name, format, Rows.none(n_columns, True, dtype), n_rows, int(starts[-1]), read)


def _each_once(keys: Ints, values: Array, refusal: Refusal) -> tuple[Ints, Array]:
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    is_first = np.diff(keys, prepend=-1) != 0
    if len(clashes := np.flatnonzero(~is_first[1:] & (values[1:] != values[:-1]))):
        row, column = divmod(int(keys[at := clashes[0]]), 1 << 32)
        raise refusal(row, column, f"{values[at]} and {values[at + 1]}")
    return keys[is_first], values[is_first]


def transposed(source: Source, resources: ExitStack) -> Source:
    """Swap rows and columns."""

    def entries() -> Iterator[Entries]:
        for block in source.read(0, 1):
            rows = np.repeat(block.numbers.astype(np.int32), block.row_nnz)
            yield block.columns(), rows, block.values

    template = source.template
    check_shape(source.name, source.n_columns, source.n_rows, template.is_sparse)
    dtype = None if template.values is None else template.values.dtype
    shape = source.n_columns, source.n_rows
    swapped = regrouped(source.name, source.format, shape, dtype, entries, resources)
    swapped.remarks, swapped.has_unread_weights = source.remarks, source.has_unread_weights
    if source.column_names is not None:
        names = source.column_names()
        swapped.labels = lambda numbers: [names[number] for number in numbers]
    if (labels := source.labels) is not None:
        swapped.column_names = lambda: labels(np.arange(source.n_rows))
    return swapped if template.is_sparse else densified(swapped)


def drop_stored_zeros(source: Source) -> None:
    """Readers keep a sparse matrix's zeros, which mean something only as distances."""
    if source.template.is_sparse and source.template.values is not None:
        source.read = partial(_without_zeros, source.read)  # which pickles, if that did


def _without_zeros(read: Callable[[int, int], Iterable[Rows]], *share: int) -> Iterator[Rows]:
    return map(Rows.without_stored_zeros, read(*share))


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
