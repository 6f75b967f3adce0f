"""Give a second input, such as a target, the columns of the first."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.core.notes import note, warn
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.keys import places_of
from mpisub.io.source import Source, from_keys
from mpisub.io.text.tokens import without_point


def conformed(other: Source, main: Source, keeps_lengths: bool = False) -> Iterator[Rows]:
    """Yield a template and then the blocks of `other`, in the layout of `main` and scaled alike.

    Items that `main` lacks are left out. If it `keeps_lengths`, they go to one more column instead,
    so that every distance to a row of `main` stays true.
    """
    columns, n_rows, n_entries = _columns_in(main, other), 0, 0
    if columns is None and main.template.is_sparse and not other.template.is_sparse:
        columns = np.arange(other.n_columns)
    unknown = 0 if columns is None else int((columns < 0).sum())
    keeps_lengths &= unknown > 0 and main.template.is_sparse
    if unknown and not keeps_lengths:
        note(f"{other.name}: left out {unknown:,} columns that {main.name} lacks")
    for block in chain([other.template], other.blocks()):
        rows = block if columns is None else _moved(block, columns, main.n_columns, keeps_lengths)
        n_rows, n_entries = n_rows + len(rows), n_entries + rows.n_entries
        yield rows if keeps_lengths else _stored_like(main, rows)
    if not n_rows:
        raise InputError(f"{other.name}: every row has a missing entry; use --drop-columns.")
    if other.template.is_sparse and other.n_entries and not n_entries:
        raise InputError(f"{other.name}: none of its items is in {main.name}; give some that are.")


def _stored_like(main: Source, rows: Rows) -> Rows:
    stored = main.template.values
    if main.template.is_sparse:
        values = rows.values if stored is None else rows.entries().astype(stored.dtype)
        return replace(rows, values=values)
    matrix = rows.matrix() if main.rescale is None else main.rescale(rows.matrix())
    return Rows.dense(rows.numbers, matrix.astype(main.template.entries().dtype))


def _columns_in(main: Source, other: Source) -> Ints | None:
    """Return the main input's column for each of the other's, or -1; None if they are the same."""
    if main.first_column is not None and other.first_column is not None:
        shifted = np.arange(other.n_columns) + other.first_column - main.first_column
        return np.where(shifted < main.n_columns, shifted, -1)
    if main.column_names and other.column_names:
        ours, theirs = main.column_names(), list(other.column_names())
        if list(ours) == theirs:
            return None
        if other.template.is_sparse or places_of(ours, theirs) is not None:
            place = {name: column for column, name in enumerate(ours)}
            if main.items:  # ids may have been floats in one input only
                place = {without_point(name): column for name, column in place.items()} | place
                theirs = [name if name in place else without_point(name) for name in theirs]
            return np.array([place.get(name, -1) for name in theirs], np.int64)
        if other.n_columns == main.n_columns:
            warn(f"{other.name}: its columns have other names than the input's, so go by position")
    if other.n_columns != main.n_columns:
        raise InputError(
            f"{other.name} has {other.n_columns:,} columns, but {main.name} has "
            f"{main.n_columns:,}. Give both the same columns."
        )
    return None


def _moved(rows: Rows, columns: Ints, width: int, keeps_lengths: bool) -> Rows:
    moved, owners = columns[rows.columns()], np.repeat(rows.positions, rows.row_nnz)
    keys: Array = (owners << 32 | moved)[moved >= 0]
    values = None if rows.values is None else rows.values[moved >= 0]
    if keeps_lengths:
        entries = rows.entries().astype(np.float64)
        rest = np.sqrt(np.bincount(owners[moved < 0], entries[moved < 0] ** 2, len(rows)))
        keys, values = (
            np.append(keys, rows.positions << 32 | width),
            np.append(entries[moved >= 0], rest),
        )
    return from_keys(rows.numbers, width + keeps_lengths, keys, values).without_stored_zeros()
