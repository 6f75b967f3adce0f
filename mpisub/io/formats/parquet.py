"""The `parquet` format."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mpisub.io.files import File, check_expansion
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.tables.shards import explained, sharded_source
from mpisub.io.tables.table import Batch, Piece

_BUFFERED_BYTES = 1 << 26
#: For text, the size of its offset.
_BYTES_OF_TYPE = {
    "BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "BYTE_ARRAY": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8,
}  # fmt: skip
_BYTES_OF_NARROW_TYPE = {"INT_8": 1, "UINT_8": 1, "INT_16": 2, "UINT_16": 2}


class _Footer:
    """A file's metadata. Each row group would otherwise parse that of all the others."""

    def __init__(self, file: File, names: list[str]) -> None:
        self.file, self.names = file, names


@lru_cache(maxsize=1)
def _metadata(footer: _Footer) -> Any:
    with _opened(footer.file) as file:
        return file.metadata


@contextmanager
def _opened(file: File, metadata: Any = None, n_columns: int = 1) -> Iterator[Any]:
    # A handle, because PyArrow would take a name such as s3://... for an address.
    with explained(file, "Parquet"), pa.OSFile(file.path) as handle:
        buffer_size = min(max(_BUFFERED_BYTES // n_columns, 1 << 12), 1 << 20)
        yield pq.ParquetFile(
            handle,
            metadata=metadata,
            buffer_size=buffer_size,
            pre_buffer=False,
            page_checksum_verification=True,
        )


def _batches(
    footer: _Footer, groups: list[int], columns: Sequence[int], size: int
) -> Iterator[Batch]:
    names = [footer.names[column] for column in columns]
    with _opened(footer.file, _metadata(footer), len(names)) as file:
        for batch in file.iter_batches(size, groups, names, use_threads=False):
            by_name = dict(zip(batch.schema.names, batch.columns, strict=True))
            yield [by_name[name] for name in names]


def _unpacked_size(metadata: Any) -> int:
    """The size that a row group states is that of its codes, and a run of equal values has one."""
    row_bytes, in_lists = 0, {}
    for at in range(metadata.num_columns):
        column = metadata.schema.column(at)
        width = _BYTES_OF_TYPE.get(column.physical_type, column.length)
        width = _BYTES_OF_NARROW_TYPE.get(column.converted_type, width)
        if column.max_repetition_level:
            in_lists[at] = width
        else:
            row_bytes += width
    size = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        listed = sum(group.column(at).num_values * width for at, width in in_lists.items())
        size += max(group.num_rows * row_bytes + listed, group.total_byte_size)
    return size


def _outline(file: File) -> tuple[Any, list[Piece]]:
    with _opened(file) as opened:
        schema, metadata = opened.schema_arrow, opened.metadata
        check_expansion(file, _unpacked_size(metadata))
        footer = _Footer(file, schema.names)
        return schema, [
            Piece(max(metadata.row_group(group).num_rows, 0), partial(_batches, footer, [group]))
            for group in range(metadata.num_row_groups)
        ]


def open_parquet(shards: Shards, reading: Reading, resources: ExitStack) -> Source:
    resources.callback(_metadata.cache_clear)
    return sharded_source(shards, "parquet", _outline, reading, resources)
