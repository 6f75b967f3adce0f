"""Write Arrow tables as Parquet, Arrow, JSON, CSV or a workbook."""

import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any

import pyarrow as pa

from mpisub.core.arrays import Ints
from mpisub.errors import InputError
from mpisub.io.files import writing_temporary
from mpisub.io.formats.table import named_by
from mpisub.io.output import delimiter_of, write_csv, write_json
from mpisub.io.spelling import column_of, values_of
from mpisub.io.tables.table import taken

_ROWS_AT_ONCE = 1024
#: Excel's own limits.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 1 << 20, 1 << 14, (1 << 15) - 1


def write_table(table: Any, path: str, suffix: str) -> None:
    metadata = without_range_index(table.schema, len(table))
    write_tables([table.replace_schema_metadata(metadata or None)], path, suffix)


def write_tables(tables: Iterable[Any], path: str, suffix: str) -> None:
    """Write one or more tables of one schema, end to end."""
    format, tables = named_by(suffix), iter(tables)
    first = next(tables)
    tables, names = chain([first], tables), first.column_names
    try:
        if format in ("parquet", "arrow"):
            return _write_arrow(tables, first.schema, path, suffix)
        rows = _rows(tables, format)
        if format == "json":
            keys = distinct(names)
            records = (_json(dict(zip(keys, row, strict=True))).encode() for row in rows)
            return write_json(records, path, is_list=suffix == ".json")
        cells = ([_json(x) if isinstance(x, list | dict) else x for x in row] for row in rows)
        if format == "csv":
            return write_csv(chain([names], cells), path, delimiter_of(suffix))
        write_sheet(chain([names], cells), path)
    except pa.ArrowException as error:
        raise InputError(
            f"--subset: {suffix} cannot hold these rows ({error}); use .jsonl."
        ) from None


def joined_tables(tables: list[Any], order: Ints) -> Any:
    """Put tables end to end, and then in an order. A column whose types will not mix is text."""
    filled = [table for table in tables if len(table)] or tables[:1]
    try:
        return taken(pa.concat_tables(filled, promote_options="permissive"), order)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        records = [record for table in filled for record in table.to_pylist()]
        names = dict.fromkeys(name for table in filled for name in table.column_names)
        return pa.table({x: column_of([records[at].get(x) for at in order]) for x in names})


def without_range_index(schema: Any, n_rows: int) -> dict[bytes, Any]:
    """Return the metadata. pandas notes a plain index as a range, which fewer rows now fill."""
    metadata = schema.metadata or {}
    try:
        noted = json.loads(metadata[b"pandas"])
        noted["index_columns"] = [
            x | {"start": 0, "stop": n_rows, "step": 1} if isinstance(x, dict) else x
            for x in noted["index_columns"]
        ]
    except (LookupError, ValueError, TypeError):
        return metadata
    return metadata | {b"pandas": json.dumps(noted)}


def distinct(names: Sequence[str]) -> list[str]:
    """Number the repeats of a name, as pandas does."""
    found: dict[str, None] = {}
    given = set(names)
    for name in names:
        own, count = name, 0
        while own in found or (count and own in given):
            own = f"{name}.{(count := count + 1)}"
        found[own] = None
    return list(found)


def _write_arrow(tables: Iterable[Any], schema: Any, path: str, suffix: str) -> None:
    import pyarrow.parquet as pq

    is_parquet = named_by(suffix) == "parquet"
    opener = pa.ipc.new_stream if suffix == ".arrows" else pa.ipc.new_file
    opener = pq.ParquetWriter if is_parquet else opener
    if is_parquet and (fields := [*map(_for_parquet, schema)]) != [*schema]:
        schema = pa.schema(fields, schema.metadata)
        tables = (table.cast(schema) for table in tables)
    with pa.OSFile(path, "wb") as file, opener(file, schema) as writer:
        for table in tables:
            writer.write_table(table if is_parquet else table.unify_dictionaries())


def _for_parquet(field: Any) -> Any:
    """Parquet cannot hold the dictionaries of views that Polars makes of categories."""
    kind = field.type
    if pa.types.is_dictionary(kind) and str(kind.value_type) == "string_view":
        kind = pa.dictionary(kind.index_type, pa.large_string(), kind.ordered)
    elif pa.types.is_large_list(kind):
        kind = pa.large_list(_for_parquet(kind.value_field))
    elif pa.types.is_struct(kind):
        kind = pa.struct([*map(_for_parquet, kind)])
    return field.with_type(kind)


def _rows(tables: Iterable[Any], format: str | None) -> Iterator[tuple[Any, ...]]:
    def column(cells: Any) -> list[Any]:
        if format == "csv" and pa.types.is_floating(cells.type):  # which can say nan and inf
            return cells.cast(pa.float64()).to_pylist()
        if format == "xlsx" and str(cells.type) in ("timestamp[us]", "time64[us]", "date32[day]"):
            with suppress(OverflowError, ValueError):  # beyond the year 9999, it is text
                return cells.to_pylist()
        return values_of(cells)

    for batch in (batch for table in tables for batch in table.to_batches(_ROWS_AT_ONCE)):
        yield from zip(*map(column, batch.columns), strict=True)


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=str)


def write_sheet(rows: Iterable[Sequence[Any]], path: str, title: str = "Sheet") -> None:
    import openpyxl

    sheet = (book := openpyxl.Workbook()).active
    sheet.title = title
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            if not _fits_a_sheet(row, column, value):
                raise InputError(
                    f"--subset: a workbook cannot hold row {row:,}, column {column:,}, which is "
                    "too long, too far out or has a control character; use .parquet or .jsonl."
                )
            _fill(sheet.cell(row, column), value)
    with writing_temporary():  # openpyxl sets each sheet aside
        book.save(packed := io.BytesIO())
    with open(path, "wb") as file:
        file.write(packed.getbuffer())


def _fits_a_sheet(row: int, column: int, value: Any) -> bool:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    text = value if isinstance(value, str) else ""
    is_inside = row <= _MOST_ROWS and column <= _MOST_COLUMNS and len(text) <= _LONGEST_CELL
    return is_inside and not ILLEGAL_CHARACTERS_RE.search(text)


def _fill(cell: Any, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        cell.value = value
        return
    # Left to itself, openpyxl rounds to 16 digits, and takes text that starts with = for a formula.
    cell.value = str(value)
    is_exact = not isinstance(value, str) and Decimal(repr(float(value))) == Decimal(str(value))
    cell.data_type = "n" if is_exact and math.isfinite(float(value)) else "s"
