"""Tables in several files, which must have one schema."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from mpisub.errors import InputError
from mpisub.io.files import File
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.tables.reading import typed_source
from mpisub.io.tables.table import Batch, Piece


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
    outline: Callable[[File], tuple[Any, list[Piece]]],
    reading: Reading,
    resources: ExitStack,
) -> Source:
    """`outline` returns a file's schema and its pieces."""
    first, pieces, keys = None, [], [*_partitions(shards.name, shards.files[0])]
    for number, file in enumerate(shards.files):
        schema, own = outline(file)
        if len(set(schema.names)) < len(schema):
            raise InputError(f"{file.name}: two columns have one name; rename one.")
        if first is None or not pieces:  # a shard with no rows may have no types
            first, origin = schema, file
            keys = [key for key in keys if key not in schema.names]
        if any(piece.n_rows for piece in own) and (schema.names, schema.types) != (
            first.names,
            first.types,
        ):
            raise InputError(
                f"{file.name}: its columns differ from those of {origin.name}. "
                "Write all shards with one schema."
            )
        values = [_partitions(shards.name, file).get(key) for key in keys]
        for piece in (piece for piece in own if piece.n_rows):
            read = partial(_with_constants, piece.read, len(schema), values) if keys else piece.read
            pieces.append(Piece(piece.n_rows, read, number))
    assert first is not None
    for key in keys:
        first = first.append(pa.field(key, pa.dictionary(pa.int32(), pa.string())))
    source = typed_source(shards.name, format, first, pieces, reading, resources)
    source.is_portable = source.splittable
    return source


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
