"""The `libsvm` format: a target, then index:value pairs."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpisub.core.arrays import Array, offsets
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.options import Reading
from mpisub.io.source import MAX_COLUMNS, Source, check_shape, tidy
from mpisub.io.spool import Spool
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import Chunk, TextFile

_NUMBER = r"[-+]?([0-9]+(?:\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?"
_TARGET = rf"^{_NUMBER}(,{_NUMBER})*([ \t]+|$)"
_QUERY = r"^qid:[0-9]+[ \t]*"
_PAIR = rf"^[0-9]{{1,18}}:{_NUMBER}$"


def open_libsvm(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    spool, n_rows, n_entries, lowest, highest = Spool(resources), 0, 0, 1, 0
    lines = RowLines(file, 1)
    for chunk in file.chunks():
        rows, counts, indices, values = _parse(file, chunk)
        lines.add(chunk, rows)
        spool.append(counts, indices.astype(np.int32), values)
        n_rows, n_entries = n_rows + len(counts), n_entries + len(indices)
        lowest, highest = indices.min(initial=lowest), indices.max(initial=highest)
    n_columns = int(highest - lowest + 1)
    check_shape(file.name, n_rows, n_columns)

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for counts, indices, values in spool.records():
            numbers = np.arange(start, start := start + len(counts))
            yield tidy(
                file.name, Rows(numbers, n_columns, offsets(counts), indices - lowest, values)
            )

    template = Rows.none(n_columns, True, np.float64)
    remarks = [f"indices count from {lowest}", "targets left out"]
    source = Source(file.name, "libsvm", template, n_rows, n_entries, read, remarks=remarks)
    source.first_column = int(lowest)
    return lines.attach(source)


def _parse(file: TextFile, chunk: Chunk) -> tuple[Array, Array, Array, Array]:
    lines = pc.split_pattern(pa.array([chunk.data.decode()]), "\n").flatten()
    lines = pc.ascii_trim_whitespace(pc.replace_substring_regex(lines, "#.*", ""))
    is_row = pc.not_equal(lines, "").to_numpy(zero_copy_only=False)
    lines = lines.filter(is_row)
    for prefix in (_TARGET, _QUERY):
        lines = pc.replace_substring_regex(lines, prefix, "", max_replacements=1)
    fields = pc.ascii_split_whitespace(lines)
    is_filled = pc.not_equal(fields.flatten(), "")
    pairs = fields.flatten().filter(is_filled)
    owners = pc.list_parent_indices(fields).filter(is_filled).to_numpy()

    def refusal(is_bad: Array, fault: str) -> InputError:
        at = int(is_bad.argmax())
        line = chunk.first_line + np.flatnonzero(is_row)[owners[at]]
        return file.error(line, f"{pairs[at].as_py()[:40]!r} {fault}.")

    is_bad = ~pc.match_substring_regex(pairs, _PAIR).to_numpy(zero_copy_only=False)
    if is_bad.any():
        raise refusal(
            is_bad, "is not index:value. Correct it, or name another format with --format"
        )
    halves = pc.split_pattern(pairs, ":")
    indices = pc.list_element(halves, 0).cast(pa.int64()).to_numpy()
    if (indices > MAX_COLUMNS).any():
        raise refusal(
            indices > MAX_COLUMNS, f"is beyond column {MAX_COLUMNS:,}. Renumber the columns"
        )
    values = pc.list_element(halves, 1).cast(pa.float64()).to_numpy()
    return np.flatnonzero(is_row), np.bincount(owners, minlength=len(lines)), indices, values
