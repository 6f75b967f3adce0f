"""One schema for all shards, though each has its own types, index and partition keys."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mpisub.errors import InputError
from mpisub.io.columns import quoted
from mpisub.io.files import File
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.tables.table import Batch, Piece

_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
_CURE = "Write all shards with one schema."


def common_schema(schemas: list[tuple[File, Any]]) -> Any:
    """Writers infer each shard's types, so one may have nulls where another has text."""
    origin, common = schemas[0]
    for file, schema in schemas:
        if len(set(schema.names)) < len(schema):
            raise InputError(f"{file.name}: two columns have one name; rename one.")
        if _are_alike(schema, common):
            continue
        common, schema = with_index_of(schema, common), with_index_of(common, schema)
        differ = f"{file.name}: its columns differ from those of {origin.name}"
        if odd := sorted(set(schema.names) ^ set(common.names)):
            raise InputError(f"{differ}: only one has {quoted(odd)}. {_CURE}")
        fields = []
        for field in common:
            if (unified := _unified(field, own := schema.field(field.name))) is None:
                raise InputError(
                    f"{differ}: {field.name!r} is {own.type}, not {field.type}. {_CURE}"
                )
            fields.append(unified)
        common = pa.schema(fields, common.metadata)
    return common


def _are_alike(schema: Any, other: Any) -> bool:
    return (schema.names, schema.types) == (other.names, other.types)


def _unified(field: Any, other: Any) -> Any:
    for pair in (field, other), map(_plainly_stored, (field, other)):
        with suppress(pa.ArrowException):
            schemas = [pa.schema([each]) for each in pair]
            return pa.unify_schemas(schemas, promote_options="permissive").field(0)
    return None


def _plainly_stored(field: Any) -> Any:
    """Return the field with no dictionaries or views, which Arrow unifies with nothing else."""
    kind = field.type
    if pa.types.is_dictionary(kind):
        return _plainly_stored(field.with_type(kind.value_type))
    if pa.types.is_struct(kind):
        kind = pa.struct([*map(_plainly_stored, kind)])
    elif isinstance(kind, pa.ListType | pa.LargeListType) and not pa.types.is_map(kind):
        kind = pa.large_list(_plainly_stored(kind.value_field))
    views = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    return field.with_type(views.get(str(kind), kind))


def index_levels(schema: Any) -> list[Any]:
    """Return the name of each level of pandas' index, or its description if it is a range."""
    with suppress(ValueError, LookupError, TypeError):
        return list(schema.pandas_metadata["index_columns"])
    return []


def with_index_of(other: Any, schema: Any) -> Any:
    """Add the index that another shard stores. pandas stores none that is a plain range."""
    levels = index_levels(other)
    lacking = [field for field in other if field.name in levels and field.name not in schema.names]
    if not lacking or any(isinstance(level, str) for level in index_levels(schema)):
        return schema
    metadata = (schema.metadata or {}) | {b"pandas": other.metadata[b"pandas"]}
    return pa.schema([*schema, *lacking], metadata)


def _noted_range(schema: Any, n_rows: int) -> range:
    with suppress(ValueError, LookupError, TypeError, OverflowError):
        [level] = index_levels(schema)
        noted = range(level["start"], level["stop"], level["step"])
        if len(noted) == n_rows and max(abs(noted.start), abs(noted.stop)) < 1 << 62:
            return noted
    return range(n_rows)  # as pandas would read it


def partition_keys(shards: Shards, reading: Reading) -> dict[str, Any]:
    """Return each shard's value of each key, as in year=2024/part-0.parquet, in PyArrow's type."""
    if shards.root is None:
        return {}
    found: dict[str, list[str | None]] = {}
    for at, file in enumerate(shards.files):
        for folder in Path(os.path.relpath(file.name, shards.root)).parts[:-1]:
            key, is_key, value = map(unquote, folder.partition("="))
            if key and is_key:
                values = found.setdefault(key, [None] * len(shards.files))
                values[at] = None if value == _NULL_KEY else value
    asked = reading.column or ()
    asked = [name.strip() for name in asked.split(",")] if isinstance(asked, str) else asked
    return {key: _typed(values, key in asked) for key, values in found.items()}


def _typed(values: list[str | None], is_entry: bool) -> Any:
    """PyArrow leaves fractions and long numbers as text, and then they could be no entries."""
    # A folder's name need not be UTF-8.
    texts = pa.array([x and x.encode(errors="replace") for x in values], pa.string())
    for kind in [pa.int32(), pa.int64(), pa.float64()] if is_entry else [pa.int32()]:
        with suppress(pa.ArrowInvalid):
            return texts.cast(kind)
    return texts.dictionary_encode()


def conformed(
    file: File, schema: Any, pieces: list[Piece], common: Any, constants: dict[str, Any]
) -> list[Piece]:
    """Have a shard's pieces read as `common`. A column that it lacks is a constant or its index."""
    if _are_alike(schema, common):
        return pieces
    index, found = _noted_range(schema, sum(piece.n_rows for piece in pieces)), []
    for piece in pieces:
        read = partial(_recast, piece.read, file, schema, common, constants, index)
        found.append(piece._replace(read=read))
        index = index[piece.n_rows :]
    return found


def _recast(
    read: Any, file: File, schema: Any, common: Any, constants: dict[str, Any], index: range,
    columns: Sequence[int], size: int,
) -> Iterator[Batch]:  # fmt: skip
    fields = [common.field(column) for column in columns]
    places = [schema.get_field_index(field.name) for field in fields]
    stored = sorted(at for at in places if at >= 0) or [0]
    for batch in read(stored, size):
        by_place, count, recast = dict(zip(stored, batch, strict=True)), len(batch[0]), []
        for at, field in zip(places, fields, strict=True):
            if at >= 0:
                cells = by_place[at]
            elif field.name in constants:
                cells = constants[field.name].take(np.zeros(count, np.int32))
            else:
                cells = pa.array(index.start + index.step * np.arange(count))
            try:
                recast.append(cells.cast(field.type))
            except pa.ArrowException as error:
                raise InputError(
                    f"{file.name}: column {field.name!r} cannot be read as {field.type}, which "
                    f"another shard needs ({error}). {_CURE}"
                ) from None
        index = index[count:]
        yield recast
