"""Tables in several files, which must have the same columns."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.core.arrays import Ints, offsets
from mpisub.io.columns import ends_among, quoted
from mpisub.io.files import File, changed, explaining, first_bytes
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import ShardCopy, Source, split_at
from mpisub.io.table_writer import without_range_index, write_tables
from mpisub.io.tables.reading import typed_source
from mpisub.io.tables.schemas import common_schema, conformed, partition_keys, with_index_of
from mpisub.io.tables.table import Piece, Table

#: Returns a file's schema and its pieces.
Outliner = Callable[[File], tuple[Any, list[Piece]]]
_BYTES_A_ROW_GROUP = 1 << 25
explained = partial(explaining, faults=(pa.ArrowException, OSError, UnicodeError))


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
    common = stored = common_schema([each[:2] for each in outlines])
    keys = partition_keys(shards, reading)
    keys = {key: values for key, values in keys.items() if key not in stored.names}
    for key, values in keys.items():
        common = common.append(pa.field(key, values.type))
    places, pieces = {file: at for at, file in enumerate(shards.files)}, []
    for number, (file, schema, own) in enumerate(outlines):
        constants = {key: values[places[file] :][:1] for key, values in keys.items()}
        pieces += [
            x._replace(shard=number) for x in conformed(file, schema, own, common, constants)
        ]
    # Rows are filed under a key, and not described by it: it is an entry only if --column says so.
    is_graph = reading.directed or reading.format in ("edges", "pairs") or ends_among(common.names)
    aside = [key for key in keys if pa.types.is_integer(keys[key].type) and not is_graph]
    reading = reading.for_run([*reading.side_columns, *aside], reading.is_secondary)
    source = typed_source(shards.name, format, common, pieces, reading, resources)
    source.remarks = [*source.remarks, *[f"{quoted([*keys])} from the folders' names"] * bool(keys)]
    source.is_portable = source.splittable

    def by_shard(numbers: Ints) -> Iterator[ShardCopy]:
        parts = split_at(numbers, offsets(np.array(counts))[:-1])
        for file, count, own in zip(shards.files, counts, parts, strict=True):
            yield file, partial(_copy, file, format, outline, stored, count, own)

    source.by_shard = by_shard
    return source


def _copy(
    file: File, format: str, outline: Outliner, common: Any, count: int,
    numbers: Ints, path: str, suffix: str,
) -> None:  # fmt: skip
    """Write some of a shard's `count` rows under its own schema, a row group at a time."""
    stored, pieces = outline(file)
    schema = with_index_of(common, stored)  # or the rows would lose their labels
    pieces = conformed(file, stored, pieces, schema, {})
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
