"""Tables in memory: pandas, and anything with Arrow's stream interface."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.errors import InputError
from mpisub.io.columns import names_an_end
from mpisub.io.groups import name_of
from mpisub.io.keys import is_counting
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.tables.cells import from_python, is_text
from mpisub.io.tables.reading import typed_source
from mpisub.io.tables.table import Batch, Piece

_INDEX = "(index)"


def open_frame(name: str, frame: Any, reading: Reading, resources: ExitStack) -> Source:
    is_pandas = hasattr(frame, "iloc")
    try:
        table = _from_pandas(name, frame, reading) if is_pandas else _from_stream(frame)
    except pa.ArrowException as error:
        raise InputError(
            f"{name}: Arrow cannot hold it ({error}); give a table or an array."
        ) from None
    source = open_table(name, table, reading, resources)
    if is_pandas and source.take:
        source.index = lambda: [str(label) for label in frame.index]
        source.take = lambda numbers: _records(frame.iloc[numbers], table, numbers)
    return source


def open_columns(
    name: str, columns: dict[str, Any], reading: Reading, resources: ExitStack
) -> Source:
    table = pa.table(
        {key: x if isinstance(x, np.ndarray) else from_python(x) for key, x in columns.items()}
    )
    return open_table(name, table, reading, resources)


def open_table(name: str, table: Any, reading: Reading, resources: ExitStack) -> Source:
    def read(columns: Sequence[int], size: int) -> Iterator[Batch]:
        return (batch.columns for batch in table.select(columns).to_batches(size))

    return typed_source(
        name, "a DataFrame", table.schema, [Piece(len(table), read)], reading, resources
    )


def _records(frame: Any, converted: Any, numbers: Any) -> Any:
    """Keep pandas's own types and index, if Arrow can hold them."""
    try:
        return pa.Table.from_pandas(frame)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return converted.take(numbers).replace_schema_metadata()


def _from_stream(frame: Any) -> Any:
    try:
        return pa.table(frame)
    except pa.ArrowException:  # one column, such as a Polars Series
        return pa.table({"values": pa.chunked_array(frame)})


def _from_pandas(name: str, frame: Any, reading: Reading) -> Any:
    if reading.format == "pairs":
        levels = [x for x in frame.index.names if x is not None and x not in frame.columns]
        frame = frame.reset_index([x for x in levels if names_an_end(str(x))])
    names = [str(column) for column in frame.columns]
    arrays = [_arrow(name, str(column), series, reading) for column, series in frame.items()]
    if is_counting(frame.index):
        return pa.Table.from_arrays(arrays, names)
    labels = pa.array([name_of(x) and str(x) for x in frame.index], pa.string())
    metadata = {"pandas": json.dumps({"index_columns": [_INDEX]})}
    return pa.Table.from_arrays([*arrays, labels], [*names, _INDEX], metadata=metadata)


def _arrow(name: str, column: str, series: Any, reading: Reading) -> Any:
    values = series.sparse.to_dense() if hasattr(series, "sparse") else series
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if values.dtype != object:
        try:
            return pa.array(values, from_pandas=True)
        except pa.ArrowException:
            pass  # such as complex numbers
    array = from_python(values.tolist())
    set_aside = f"{reading.drop_columns} {reading.label_column} {reading.side_columns}"
    if is_text(array.type) and column not in set_aside and reading.column is None:
        is_word = np.array([isinstance(value, str) for value in values])
        is_number = np.array([isinstance(x, int | float | np.number) and x == x for x in values])
        if 0 < is_word.sum() < is_number.sum():
            raise InputError(
                f"{name}: row {is_word.argmax()}, column {column!r} is "
                f"{values.iloc[is_word.argmax()]!r} among numbers. Correct it, or use drop_columns."
            )
    return array
