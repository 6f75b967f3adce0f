"""The `parquet` format."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mpisub.io.files import File, check_expansion, expands_too_far
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.tables.shards import explained, sharded_source
from mpisub.io.tables.table import Batch, Piece

_BUFFERED_BYTES = 1 << 26
_ROWS_SAMPLED_AT_ONCE, _BYTES_SAMPLED = 256, 1 << 18


class _Footer:
    """A file's metadata. Each row group would otherwise parse that of all the others."""

    def __init__(self, file: File, schema: Any) -> None:
        self.file, self.names = file, schema.names
        self.texts = {field.name for field in schema if "string" in str(field.type)}


@lru_cache(maxsize=1)
def _metadata(footer: _Footer) -> Any:
    with _opened(footer.file) as file:
        return file.metadata


@contextmanager
def _opened(file: File, metadata: Any = None, n_columns: int = 1) -> Iterator[Any]:
    # A handle, because PyArrow would take a name such as s3://... for an address.
    with explained(file.name, "Parquet"), pa.OSFile(file.path) as handle:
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
    texts = footer.texts.intersection(names)
    with _opened(footer.file, _metadata(footer), len(names)) as file:
        for batch in file.iter_batches(size, groups, names, use_threads=False):
            by_name = dict(zip(batch.schema.names, batch.columns, strict=True))
            for name in texts:
                by_name[name].validate(full=True)  # PyArrow takes any bytes for UTF-8
            yield [by_name[name] for name in names]


def _check_size(file: File, opened: Any, groups: list[Any]) -> None:
    """A row group states the size of its codes, and a run of equal values has just one.

    Lists and text are measured by reading: asked for their counts, PyArrow aborts the process if
    the footer is damaged.
    """
    check_expansion(file, sum(group.total_byte_size for group in groups))
    n_rows, fixed, varying = sum(group.num_rows for group in groups), 0, []
    for field in opened.schema_arrow:
        try:
            fixed += n_rows * max(field.type.bit_width // 8, 1)
        except ValueError:
            varying.append(field.name)
    check_expansion(file, fixed)
    if not (varying and n_rows):
        return
    size = seen = 0
    for batch in opened.iter_batches(_ROWS_SAMPLED_AT_ONCE, columns=varying, use_threads=False):
        size, seen = size + batch.nbytes, seen + len(batch)
        check_expansion(file, fixed + size)
        if size >= _BYTES_SAMPLED and not expands_too_far(file, fixed + size * n_rows // seen):
            return


def _outline(file: File) -> tuple[Any, list[Piece]]:
    with _opened(file) as opened:
        schema, metadata = opened.schema_arrow, opened.metadata
        groups = [*map(metadata.row_group, range(metadata.num_row_groups))]
        _check_size(file, opened, groups)
        footer = _Footer(file, schema)
        return schema, [
            Piece(max(group.num_rows, 0), partial(_batches, footer, [at]))
            for at, group in enumerate(groups)
        ]


def open_parquet(shards: Shards, reading: Reading, resources: ExitStack) -> Source:
    resources.callback(_metadata.cache_clear)
    return sharded_source(shards, "parquet", _outline, reading, resources)
