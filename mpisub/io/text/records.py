"""Whole records of a delimited table, for a subset that is to have another ending."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.io.columns import Column
from mpisub.io.files import suffix_of
from mpisub.io.formats.table import named_by
from mpisub.io.output import delimiter_of, write_csv
from mpisub.io.source import Copier, Source
from mpisub.io.text.grid import BLANKS, Grid, number
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.tokens import split

#: As a number, it would lose a sign, a leading zero or its last digits.
_CODE = r"^(\+\d+|-?0\d+|-?\d{16,})$"


@dataclass
class DelimitedRecords:
    """Serves as a source's `take`."""

    grid: Grid
    lines: RowLines
    columns: Sequence[Column]
    #: The columns that the rows were read from.
    entries: Sequence[int]
    has_header: bool

    def attach(self, source: Source) -> None:
        source.take, source.is_table, source.copier = self, True, Copier((), self._copy)

    def __call__(self, numbers: Ints) -> Any:
        return self._table([self._typed(*x) for x in enumerate(self._cells(numbers))])

    def of_sheet(self, rows: Sequence[Sequence[Any]]) -> Any:
        """Do the same with the cells of the sheet that the text was made from, which have types."""
        from mpisub.io.spelling import column_of

        cells = [
            column_of([row[at] if at < len(row) else None for row in rows])
            for at in range(len(self.columns))
        ]
        is_text = {at for at in self.entries if str(cells[at].type) == "string"}
        return self._table(
            [self._typed(at, x) if at in is_text else x for at, x in enumerate(cells)]
        )

    def _copy(self, numbers: Ints, path: str, suffix: str) -> None:
        """Copy the lines as they are, unless the ending asks for another delimiter."""
        from mpisub.io.spelling import values_of

        is_own = any(suffix == suffix_of(file.name) for file in self.grid.file.files)
        if is_own or named_by(suffix) != "csv" or delimiter_of(suffix) == self.grid.delimiter:
            return self.lines.copy(numbers, path, suffix)
        columns = (
            values_of(self._typed(at, cells) if self._is_number(at) else cells)
            for at, cells in enumerate(self._cells(numbers))
        )
        is_named = self.has_header or any(x != str(at) for at, x in enumerate(self.grid.names))
        rows = chain([self.grid.names] * is_named, zip(*columns, strict=True))
        write_csv(rows, path, delimiter_of(suffix))

    def _cells(self, numbers: Ints) -> list[Any]:
        """Return each column's cells, as text."""
        import pyarrow as pa
        from pyarrow import csv

        texts, delimiter = self.lines.texts(numbers), self.grid.delimiter
        keys = [str(at) for at in range(len(self.columns))]
        data = "".join(texts).encode()
        with suppress(pa.ArrowInvalid):
            if delimiter and not re.search(rb'(^|[\n%s]) +"' % delimiter.encode(), data):
                table = csv.read_csv(
                    pa.py_buffer(data),
                    csv.ReadOptions(use_threads=False, column_names=keys),
                    csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                    csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
                )
                if len(table) == len(numbers):
                    return table.columns
        rows = [[*split(text.rstrip("\r\n"), delimiter), ""] for text in texts]
        return [pa.array([row[at] for row in rows], pa.string()) for at in range(len(keys))]

    def _is_number(self, at: int) -> bool:
        return self.columns[at].kind in ("whole", "number")

    def _typed(self, at: int, cells: Any) -> Any:
        """Return numbers and vectors as such, unless that would change what a cell says."""
        import pyarrow as pa
        import pyarrow.compute as pc

        from mpisub.io.tables.cells import parsed_if_numbers

        is_entry = at in self.entries
        if is_entry and self.columns[at].kind == "vector":
            return parsed_if_numbers(cells)
        if not self._is_number(at):
            return cells
        trimmed = pc.utf8_trim_whitespace(cells)
        filled = pc.if_else(pc.is_in(trimmed, pa.array(BLANKS)), None, trimmed)
        with suppress(pa.ArrowInvalid):
            whole = filled.cast(pa.int64())
            if self.columns[at].kind == "whole" and whole.cast(pa.string()).equals(filled):
                return whole
        if not is_entry and pc.any(pc.match_substring_regex(filled, _CODE)).as_py():
            return cells
        if pc.all(pc.match_substring_regex(filled, "(?i)^(true|false)$")).as_py():
            return filled.cast(pa.bool_())
        with suppress(pa.ArrowInvalid):
            if self.grid.decimal == ".":
                return filled.cast(pa.float64())
        values = [number(text or "", self.grid.decimal) for text in filled.to_pylist()]
        if None in values or (self.grid.decimal == "." and not is_entry):
            return cells
        return pa.array(np.array(values, np.float64), from_pandas=True)

    def _table(self, columns: list[Any]) -> Any:
        """A nameless column is an index, or else empty, as after a last delimiter."""
        import pyarrow as pa
        import pyarrow.compute as pc

        from mpisub.io.table_writer import distinct

        def is_blank(cells: Any) -> bool:
            return not pc.any(pc.not_equal(cells.cast(pa.string()), "")).as_py()

        names = list(self.grid.names)
        kept = [
            at for at, x in enumerate(columns) if names[at] or at in self.entries or not is_blank(x)
        ]
        names = [
            names[at] or (str(at) if at in self.entries else f"__index_level_{at}__") for at in kept
        ]
        return pa.table([columns[at] for at in kept], distinct(names))
