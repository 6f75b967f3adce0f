"""The `arrow` format: Arrow's files and streams, Feather, and Hugging Face's saved datasets."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from mpisub.io.files import File, first_bytes, suffix_of
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import Copier, Source
from mpisub.io.table_writer import write_table
from mpisub.io.tables.shards import explained, sharded_source
from mpisub.io.tables.table import Batch, Piece

_MOST_PIECES_OF_A_STREAM = 16


@contextmanager
def _opened(file: File, columns: Sequence[int] = ()) -> Iterator[Any]:
    """Map the file, so that only what is used is read. Only `columns` are unpacked, if given."""
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=list(columns))
    with explained(file.name, "Arrow"), pa.memory_map(file.path) as handle:
        start = handle.read_at(6, 0)
        if start.startswith(b"FEA1"):
            from pyarrow import feather

            yield feather.read_table(handle, list(columns) or None).to_reader()
        else:
            yield (pa.ipc.open_file if start == b"ARROW1" else pa.ipc.open_stream)(
                handle, options=options
            )


def _records(reader: Any, start: int = 0, stop: int | None = None) -> Iterator[Any]:
    if hasattr(reader, "get_batch"):
        return map(reader.get_batch, range(reader.num_record_batches)[start:stop])
    return islice(reader, start, stop)


def _batches(
    file: File, start: int, stop: int, columns: Sequence[int], size: int
) -> Iterator[Batch]:
    with _opened(file, columns) as reader:
        for batch in _records(reader, start, stop):
            batch.validate(full=True)  # offsets that are wrong would otherwise be followed
            yield batch.columns


def _outline(file: File) -> tuple[Any, list[Piece]]:
    with _opened(file) as reader:
        schema = reader.schema
        schema.names  # noqa: B018  (a damaged name fails here)
    with _opened(file, [0][: len(schema)]) as reader:
        counts = [batch.num_rows for batch in _records(reader)]
        # A stream can only be read from its start, so it is cut into few pieces.
        step = 1 if hasattr(reader, "get_batch") else len(counts) // _MOST_PIECES_OF_A_STREAM + 1
    return schema, [
        Piece(sum(counts[at : at + step]), partial(_batches, file, at, at + step))
        for at in range(0, len(counts), step)
    ]


def open_arrow(shards: Shards, reading: Reading, resources: ExitStack) -> Source:
    source = sharded_source(shards, "arrow", _outline, reading, resources)
    first, take = shards.files[0], source.take
    if take and first_bytes(first.path).startswith(b"\xff"):
        # Hugging Face names its streams .arrow, and opens nothing else under that name.
        suffixes = {".arrow", ".ipc"} | {suffix_of(first.name)} & {".feather"}
        source.copier = Copier(
            tuple(sorted(suffixes)), lambda rows, path, _: write_table(take(rows), path, ".arrows")
        )
    return source
