"""The `parquet` format: a file, or a folder of shards."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mpisub.errors import InputError
from mpisub.io.formats.arrow_tables import Piece, table_source
from mpisub.io.options import Reading
from mpisub.io.source import Source

_BUFFER_BYTES = 1 << 20


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    try:
        # A handle, because PyArrow would take a name such as s3://... for an address.
        with pa.OSFile(path) as handle:
            yield pq.ParquetFile(handle, buffer_size=_BUFFER_BYTES, pre_buffer=False)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"{path}: cannot read it as Parquet ({' '.join(str(error).split())}). "
            "It is truncated or damaged; copy it again."
        ) from None


def _shards(folder: Path) -> list[str]:
    """Return a folder's Parquet files by name, with part-2 before part-10."""
    found = [
        str(path)
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    if not found:
        raise InputError(f"{folder}: this folder holds no .parquet files; name a file.")
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))


def _batches(path: str, group: int, columns: Sequence[int], size: int) -> Iterator[Any]:
    with _opened(path) as file:
        names = [file.schema_arrow.names[column] for column in columns]
        for batch in file.iter_batches(size, [group], names, use_threads=False):
            yield batch.select(names)


def open_parquet(path: str, reading: Reading, resources: ExitStack) -> Source:
    shards = _shards(Path(path)) if Path(path).is_dir() else [path]
    schemas, pieces = [], []
    for shard in shards:
        with _opened(shard) as file:
            schemas.append(file.schema_arrow)
            for group in range(file.num_row_groups):
                n_rows = file.metadata.row_group(group).num_rows
                pieces.append(Piece(n_rows, partial(_batches, shard, group)))
        if (schemas[-1].names, schemas[-1].types) != (schemas[0].names, schemas[0].types):
            raise InputError(
                f"{shard}: its columns differ from those of {shards[0]}. "
                "Write all shards with one schema."
            )
    if len(set(schemas[0].names)) < len(schemas[0]):
        raise InputError(f"{path}: two columns have one name; rename one.")
    stored = (schemas[0].pandas_metadata or {}).get("index_columns", [])
    index = next((name for name in stored if isinstance(name, str)), None)
    source = table_source(path, "parquet", schemas[0], pieces, reading, index)
    if len(shards) > 1:
        source.remarks.insert(0, f"{len(shards)} shards, in order of name")
    return source
