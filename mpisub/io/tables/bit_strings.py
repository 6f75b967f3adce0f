"""A column of fingerprints such as "0101". Character j of a string is column j of its row."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpisub.core.arrays import Array, Mask
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.io.source import Source, check_shape, from_bits
from mpisub.io.spool import Spool
from mpisub.io.tables.cells import BadCell, is_text, plain
from mpisub.io.tables.table import HEAD_ROWS, Table
from mpisub.io.text.grid import BLANKS


def bit_source(table: Table, column: int, resources: ExitStack) -> Source:
    width = _commonest_length(table, column)
    check_shape(table.name, table.n_rows, width)
    spool, n_entries, has_gaps = Spool(resources), 0, False
    for first, [cells] in table.batches([column], max(4 * BLOCK_ENTRIES // width, 1)):
        bits, is_missing = table.decoded(column, first, partial(_bits, width), cells)
        bits[is_missing, 0] = True  # an entry to hold the NaN, which is how --missing knows the row
        spool.append(np.packbits(bits, axis=1), is_missing)
        n_entries, has_gaps = n_entries + int(np.count_nonzero(bits)), has_gaps or is_missing.any()

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for packed, is_missing in spool.records():
            block = from_bits(start, np.unpackbits(packed, axis=1, count=width).view(bool))
            marks = np.where(is_missing, np.nan, 1).astype(np.float32)
            yield replace(block, values=marks.repeat(block.row_nnz)) if has_gaps else block
            start += len(block)

    template = Rows.none(width, True, np.float32 if has_gaps else None)
    return Source(table.name, table.format, template, table.n_rows, n_entries, read)


def _commonest_length(table: Table, column: int) -> int:
    """Of equally common lengths take the greatest, since strings lose zeros and gain none."""
    first, [cells] = next(table.batches([column], HEAD_ROWS))
    texts = table.decoded(column, first, _texts, cells).drop_null()
    counts = Counter(pc.utf8_length(texts).to_pylist())
    return max(counts, key=lambda length: (counts[length], length), default=1)


def _texts(cells: Any) -> Any:
    """Return the cells trimmed, with a null for each blank."""
    cells = plain(cells)
    if not is_text(cells.type) and cells.null_count < len(cells):
        at = cells.is_valid().index(True).as_py()
        raise BadCell(at, f"has {cells[at].as_py()!r:.40}, not a string of bits. Put it in quotes")
    texts = pa.nulls(len(cells), pa.string()) if cells.null_count == len(cells) else cells
    texts = pc.ascii_trim_whitespace(texts.cast(pa.large_string()))
    return pc.if_else(pc.is_in(texts, pa.array(BLANKS, texts.type)), None, texts)


def _bits(width: int, cells: Any) -> tuple[Array, Mask]:
    """Return a matrix of the cells' bits, and which cells are missing."""
    texts = _texts(cells)
    is_missing = texts.is_null().to_numpy(zero_copy_only=False)
    texts = texts.fill_null("0" * width)
    is_odd = pc.binary_length(texts).to_numpy() != width
    if not is_odd.any():
        joined = texts.cast(pa.binary(width))
        codes = np.frombuffer(joined.buffers()[1], np.uint8, len(texts) * width).reshape(-1, width)
        if not (is_odd := (codes | 1 != ord("1")).any(axis=1)).any():
            return codes == ord("1"), is_missing
    text = texts[at := int(is_odd.argmax())].as_py()
    if stray := text.strip("01"):
        raise BadCell(at, f"has {stray[0]!r} among its bits. Correct it")
    raise BadCell(
        at, f"has {len(text)} bits, and others have {width}. Save it as text, with leading zeros"
    )
