"""Tables in several files, which must have the same columns."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mpisub.core.arrays import Ints, offsets
from mpisub.errors import InputError
from mpisub.io.files import File, changed, first_bytes
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import ShardCopy, Source, split_at
from mpisub.io.table_writer import without_range_index, write_tables
from mpisub.io.tables.reading import typed_source
from mpisub.io.tables.table import Batch, Piece, Table

#: Returns a file's schema and its pieces.
Outliner = Callable[[File], tuple[Any, list[Piece]]]
_BYTES_A_ROW_GROUP = 1 << 25


@contextmanager
def explained(file: File, format: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"{file.name}: cannot read it as {format} ({' '.join(str(error).split())}). "
            "It is truncated or damaged; copy it again."
        ) from None


def sharded_source(
    shards: Shards,
    format: str,
    outline: Outliner,
    reading: Reading,
    resources: ExitStack,
) -> Source:
    outlines = [(file, *outline(file)) for file in shards.files]
    counts = [sum(piece.n_rows for piece in own) for *_, own in outlines]
    # A shard with no rows may have no types.
    outlines = [each for each in outlines if any(x.n_rows for x in each[2])] or outlines[:1]
    common, pieces = _common_schema([each[:2] for each in outlines]), []
    keys = [key for key in _partitions(shards.name, outlines[0][0]) if key not in common.names]
    for number, (file, schema, own) in enumerate(outlines):
        values = [_partitions(shards.name, file).get(key) for key in keys]
        is_common = (schema.names, schema.types) == (common.names, common.types)
        for piece in own:
            read = piece.read if is_common else partial(_recast, piece.read, file, schema, common)
            read = partial(_with_constants, read, len(schema), values) if keys else read
            pieces.append(Piece(piece.n_rows, read, number))
    for key in keys:
        common = common.append(pa.field(key, pa.dictionary(pa.int32(), pa.string())))
    source = typed_source(shards.name, format, common, pieces, reading, resources)
    source.is_portable = source.splittable

    def by_shard(numbers: Ints) -> Iterator[ShardCopy]:
        parts = split_at(numbers, offsets(np.array(counts))[:-1])
        for file, count, own in zip(shards.files, counts, parts, strict=True):
            yield file, partial(_copy, file, format, outline, count, own)

    source.by_shard = by_shard
    return source


def _copy(
    file: File, format: str, outline: Outliner, count: int, numbers: Ints, path: str, suffix: str
) -> None:
    """Write some of a shard's `count` rows under its own schema, a row group at a time."""
    schema, pieces = outline(file)
    if (table := Table(file.name, format, schema.names, pieces)).n_rows != count:
        raise changed(file.name)
    schema = schema.with_metadata(without_range_index(schema, len(numbers)))

    def groups() -> Iterator[Any]:
        held: list[Any] = []
        size = 0
        for part in table.records(schema, numbers):
            if size >= _BYTES_A_ROW_GROUP:
                yield pa.concat_tables(held)
                held, size = [], 0
            held.append(part)
            size += part.nbytes
        yield pa.concat_tables(held) if held else pa.Table.from_batches([], schema)

    is_stream = first_bytes(file.path).startswith(b"\xff")  # as Hugging Face writes .arrow
    write_tables(groups(), path, ".arrows" if is_stream else f".{format}")


def _common_schema(schemas: list[tuple[File, Any]]) -> Any:
    """Writers infer each shard's types, so one may have nulls where another has text."""
    origin, common = schemas[0]
    for file, schema in schemas:
        if len(set(schema.names)) < len(schema):
            raise InputError(f"{file.name}: two columns have one name; rename one.")
        is_alike = (schema.names, schema.types) == (common.names, common.types)
        if not is_alike and set(schema.names) == set(common.names):
            with suppress(pa.ArrowException):
                common = pa.unify_schemas([common, schema], promote_options="permissive")
                is_alike = True
        if not is_alike:
            raise InputError(
                f"{file.name}: its columns differ from those of {origin.name}. "
                "Write all shards with one schema."
            )
    return common


def _recast(
    read: Any, file: File, schema: Any, common: Any, columns: Sequence[int], size: int
) -> Iterator[Batch]:
    fields = [common.field(column) for column in columns]
    places = [schema.get_field_index(field.name) for field in fields]
    for batch in read(sorted(places), size):
        cells = dict(zip(sorted(places), batch, strict=True))
        with explained(file, "a shard like the others"):
            recast = [cells[at].cast(x.type) for at, x in zip(places, fields, strict=True)]
        yield recast


def _partitions(folder: str, file: File) -> dict[str, str | None]:
    """Spark keeps a column in the names of folders, as in year=2024/part-0.parquet."""
    inside = os.path.relpath(os.path.dirname(file.name), folder) if os.path.isdir(folder) else ""
    found = re.findall(r"([^/=]+)=([^/]*)", inside)
    return {key: None if x == "__HIVE_DEFAULT_PARTITION__" else unquote(x) for key, x in found}


def _with_constants(
    read: Any, width: int, values: list[str | None], columns: Sequence[int], size: int
) -> Iterator[Batch]:
    stored = [column for column in columns if column < width]
    for batch in read(stored or [0], size):
        constants = (pa.scalar(values[at - width], pa.string()) for at in columns if at >= width)
        yield batch[: len(stored)] + [
            pa.repeat(x, len(batch[0])).dictionary_encode() for x in constants
        ]
