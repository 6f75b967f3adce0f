"""Typed tables: Parquet files and folders of them, DataFrames and Arrow tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.columns import Layout, choose_columns, warn_of_ids
from mpisub.io.options import Reading
from mpisub.io.source import Source, check_shape, value_type

_HEAD_ROWS = 1000


@dataclass(frozen=True)
class Piece:
    """Consecutive records that can be read on their own."""

    n_rows: int
    #: `read(columns, rows at a time)` yields batches of the columns at those positions.
    read: Callable[[Sequence[int], int], Iterable[Any]]


def _is_number(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def _is_vector(kind: Any) -> bool:
    tests = pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list
    return any(test(kind) for test in tests) and _is_number(kind.value_type)


def _stored_type(kind: Any) -> Any:
    kind = kind.value_type if _is_vector(kind) else kind
    if pa.types.is_decimal(kind):
        return np.float64
    return f"{'f' if pa.types.is_floating(kind) else 'i'}{max(kind.bit_width // 8, 1)}"


def table_source(
    name: str, format: str, schema: Any, pieces: list[Piece], reading: Reading, index: str | None
) -> Source:
    """Read a table's list columns, or else its numeric ones. `index` holds row names."""
    pieces = [piece for piece in pieces if piece.n_rows]
    starts = offsets(np.array([piece.n_rows for piece in pieces], np.int64))
    check_shape(name, int(starts[-1]), len(schema), sparse=False)
    head = next(iter(pieces[0].read(range(len(schema)), _HEAD_ROWS)))
    layout = _layout(name, schema, head, reading, index)
    widths = [_width(head.column(column)) for column in layout.entries]
    width = sum(width or 1 for width in widths)
    check_shape(name, int(starts[-1]), width, sparse=False)
    stored = (value_type(name, _stored_type(schema.types[column])) for column in layout.entries)
    dtype = np.result_type(*set(stored))

    def matrix(columns: Sequence[Any], first: int) -> Array:
        parts = [
            _floats(column, dtype)[:, None]
            if size is None
            else _vectors(name, column, size, dtype, first)
            for column, size in zip(columns, widths, strict=True)
        ]
        return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))

    def read(part: int, parts: int) -> Iterator[Rows]:
        for piece, start in list(zip(pieces, starts.tolist(), strict=False))[part::parts]:
            for batch in piece.read(layout.entries, max(BLOCK_ENTRIES // width, 1)):
                numbers = np.arange(start, start := start + batch.num_rows)
                if len(numbers):
                    yield Rows.dense(numbers, matrix(batch.columns, int(numbers[0])))

    template, n_rows = Rows.none(width, False, dtype), int(starts[-1])
    source = Source(name, format, template, n_rows, n_rows * width, read, splittable=True)
    source.remarks = layout.remarks
    source.fields = {key: partial(_whole, pieces, at) for at, key in enumerate(schema.names)}
    if (label := layout.label) is not None:
        source.labels = _labeller(pieces, starts, label)
    if not any(widths):
        names = [schema.names[column] for column in layout.entries]
        source.column_names = lambda: names
        warn_of_ids(name, names, matrix([head.column(column) for column in layout.entries], 0))
    return source


def _whole(pieces: list[Piece], column: int, is_number: bool) -> Any:
    batches = (batch for piece in pieces for batch in piece.read([column], BLOCK_ENTRIES))
    return pa.chunked_array([batch.column(0) for batch in batches])


def _layout(name: str, schema: Any, head: Any, reading: Reading, index: str | None) -> Layout:
    kinds = [
        "vector" if _is_vector(kind) else "number" if _is_number(kind) else "other"
        for kind in schema.types
    ]
    variety = {}
    for column, kind in enumerate(schema.types):
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if str(kind) in ("string", "large_string", "string_view"):
            variety[column] = len(set(head.column(column).to_pylist()))
    row_names = schema.names.index(index) if index in schema.names else None
    return choose_columns(name, schema.names, kinds, variety, reading, row_names)


def _width(column: Any) -> int | None:
    if not _is_vector(column.type):
        return None
    lengths = pc.list_value_length(column).drop_null().to_numpy()
    return max(int(np.median(lengths)), 1) if len(lengths) else 1


def _floats(column: Any, dtype: Any) -> Array:
    """Nulls become NaN, which is how `--missing` knows them."""
    if pa.types.is_boolean(column.type) or pa.types.is_decimal(column.type):
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False).astype(dtype, copy=False)


def _vectors(name: str, column: Any, width: int, dtype: Any, first: int) -> Array:
    lengths = pc.list_value_length(column).fill_null(-1).to_numpy()
    is_odd = (lengths != width) & (lengths >= 0)
    if is_odd.any():
        raise InputError(
            f"{name}: row {first + is_odd.argmax()} has a list of {lengths[is_odd.argmax()]} "
            f"numbers, and others have {width}. Make them all one length."
        )
    present = _floats(column.flatten(), dtype).reshape(-1, width)
    if not column.null_count:
        return present
    vectors = np.full((len(column), width), np.nan, dtype)
    vectors[lengths >= 0] = present
    return vectors


def _labeller(pieces: list[Piece], starts: Ints, column: int) -> Callable[[Ints], list[str]]:
    latest: dict[int, Any] = {}  # `convert` asks for one piece's labels many times running

    def labels(numbers: Ints) -> list[str]:
        found = np.empty(len(numbers), object)
        owners = np.searchsorted(starts, numbers, "right") - 1
        for owner in np.unique(owners).tolist():
            if owner not in latest:
                batches = pieces[owner].read([column], BLOCK_ENTRIES)
                latest.clear()
                latest[owner] = pa.chunked_array([batch.column(0) for batch in batches])
            values = latest[owner].take(numbers[owners == owner] - starts[owner]).to_pylist()
            found[owners == owner] = ["" if value is None else str(value) for value in values]
        return found.tolist()

    return labels


def open_frame(name: str, frame: Any, reading: Reading) -> Source:
    """Read a pandas DataFrame, or anything with Arrow's stream interface."""
    index = None
    if hasattr(frame, "iloc"):
        names = [str(column) for column in frame.columns]
        arrays = [_arrow(name, names[at], frame.iloc[:, at], reading) for at in range(len(names))]
        if not np.array_equal(frame.index, np.arange(len(frame))):
            names.append(index := "(index)")
            arrays.append(pa.array([str(label) for label in frame.index], pa.string()))
        table = pa.Table.from_arrays(arrays, names)
    else:
        table = pa.table(frame)
    piece = Piece(len(table), lambda columns, size: table.select(columns).to_batches(size))
    source = table_source(name, "a DataFrame", table.schema, [piece], reading, index)
    if hasattr(frame, "iloc"):
        source.index = lambda: [str(label) for label in frame.index]
    return source


def _arrow(name: str, column: str, series: Any, reading: Reading) -> Any:
    values = series.sparse.to_dense() if hasattr(series, "sparse") else series
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    try:
        return pa.array(values, from_pandas=True)
    except pa.ArrowException:
        is_text = np.array([isinstance(value, str) for value in values])
    set_aside = f"{reading.drop_columns} {reading.label_column}"
    if 0 < is_text.mean() < 0.5 and column not in set_aside:
        raise InputError(
            f"{name}: row {is_text.argmax()}, column {column!r} is "
            f"{values.iloc[is_text.argmax()]!r} among numbers. Correct it, or use drop_columns."
        )
    return pa.array([str(value) for value in values], pa.string())
