"""The `csv` format: work out a table's layout from its first lines, then stream it."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.io.columns import choose_columns, warn_of_ids
from mpisub.io.groups import Groups, name_in_text
from mpisub.io.options import Reading
from mpisub.io.source import Source, check_shape
from mpisub.io.spool import LabelSpool, Spool
from mpisub.io.text.grid import BLANKS, Grid, Record, is_grouped, number, records
from mpisub.io.text.textfile import TextFile
from mpisub.io.text.tokens import SEPARATORS

MAX_TABLE_COLUMNS = 1 << 20
_MOST_TITLE_LINES = 8
_RECORDS_IN_HEAD, _CELLS_IN_HEAD = 200, 50_000
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
_CURES = (
    ", name the decimal mark with --decimal, or set the column aside with --drop-columns",
    ", or choose --missing drop, mean or zero",
)


def is_numeric(text: str) -> bool:
    return text not in BLANKS and (number(text, ".") is not None or number(text, ",") is not None)


@dataclass
class Shape:
    """The first lines of a file, seen as a table with one delimiter."""

    file: TextFile
    delimiter: str | None

    @cached_property
    def _all(self) -> list[Record]:
        found: list[Record] = []
        cells = contents = 0
        for record in records(self.file.head, self.delimiter):
            found.append(record)
            if not record.is_remark:
                cells, contents = cells + len(record.fields), contents + 1
            if contents >= _RECORDS_IN_HEAD or (cells > _CELLS_IN_HEAD and contents > 4):
                break
        return found

    @cached_property
    def width(self) -> int:
        """The commonest number of fields. Of equally common ones, the later: titles come first."""
        counts = Counter(len(r.fields) for r in reversed(self._all) if not r.is_remark and r.fields)
        return max(counts, key=counts.__getitem__, default=1)

    @cached_property
    def records(self) -> list[Record]:
        """The records from the header on, without comments or a title."""
        found = [record for record in self._all if not record.is_remark]
        for at, record in enumerate(found[: min(_MOST_TITLE_LINES, len(found) - 1)]):
            filled = [field for field in record.fields if field]
            is_padded = len(filled) == 1 < self.width and record.fields[0] != ""
            is_misfit = len(record.fields) != self.width and not self._lacks_corner(found[at:])
            if not (is_padded or is_misfit) or 2 * sum(map(is_numeric, filled)) > len(filled):
                return found[at:]
        return found[min(_MOST_TITLE_LINES, len(found) - 1) :]

    def _lacks_corner(self, found: list[Record]) -> bool:
        """R writes no name above the row names; and rows may end in a delimiter of their own."""
        is_short = len(found[0].fields) == self.width - 1 > 1
        return (
            is_short
            and len(found[1].fields) == self.width
            and any(map(is_numeric, found[1].fields))
        )

    @cached_property
    def regularity(self) -> float:
        """The share of the records, but for the first, that have the usual number of fields."""
        rest = self.records[1:] or self.records
        return sum(len(record.fields) == self.width for record in rest) / max(len(rest), 1)

    @cached_property
    def columns(self) -> list[list[str]]:
        """The cells that are not blank in each column, below the first record."""
        rest = [r.fields for r in self.records[1:] or self.records if len(r.fields) == self.width]
        return [[row[c] for row in rest if row[c] not in BLANKS] for c in range(self.width)]

    @cached_property
    def numeric(self) -> list[int]:
        shares = (2 * sum(map(is_numeric, cells)) >= len(cells) > 0 for cells in self.columns)
        return [column for column, is_mostly in enumerate(shares) if is_mostly]

    @cached_property
    def has_header(self) -> bool:
        first = self.records[0].fields
        if len(first) != self.width:
            return len(self.records) > 1 and self._lacks_corner(self.records)
        cells = [first[column] for column in self.numeric if first[column] not in BLANKS]
        words = sum(not is_numeric(cell) for cell in cells)
        # pandas numbers the columns of a frame that has no names.
        counted = first[1:] if first[0] == "" else first
        is_counted = len(self.records) > 1 and counted == list(map(str, range(len(counted))))
        return 2 * words > len(cells) or (is_counted and (len(first) > 3 or self._has_fractions))

    @property
    def _has_fractions(self) -> bool:
        return any(re.search(r"\d[.,]\d", cell) for c in self.numeric for cell in self.columns[c])

    def commented_header(self) -> list[str] | None:
        """Return names from a comment just above the first row, as NumPy writes them."""
        above = [record for record in self._all if record.line < self.records[0].line]
        names = [*above[-1].fields] if above and above[-1].is_remark else [""]
        names[0] = names[0].lstrip("#% ") or names[0]
        names = names[1:] if self.delimiter is None and names[0] in "#%" else names
        return names if len(names) == self.width and not any(map(is_numeric, names)) else None


def table_shape(file: TextFile, decimal: str | None = None) -> Shape:
    """Choose the delimiter that makes the most regular table with numbers in it."""
    text = "\n".join(line.text for line in file.content[:_RECORDS_IN_HEAD])
    marks = [mark for mark in ";\t|," if mark in text]
    shapes = [Shape(file, mark) for mark in (*marks, None)]
    if decimal == "," and '"' not in text:
        shapes = [shape for shape in shapes if shape.delimiter != ","]

    def merit(shape: Shape) -> tuple[bool, ...]:
        is_all_numbers = len(shape.numeric) == shape.width and shape.regularity == 1
        return bool(shape.numeric), shape.width > 1, shape.regularity >= 0.7, is_all_numbers

    return max(shapes, key=merit)


def _decimal_mark(shape: Shape, entries: list[int]) -> str:
    cells = [cell for column in entries for cell in shape.columns[column]]
    cells += [] if shape.has_header else shape.records[0].fields

    def votes(mark: str, other: str) -> int:
        only = (c for c in cells if mark in c and number(c, other) is None)
        return sum(number(cell, mark) is not None for cell in only)

    points, commas = votes(".", ","), votes(",", ".")
    unclear = next((cell for cell in cells if "," in cell and is_grouped(cell, ".")), None)
    if unclear and not points and not commas:
        line = next(record.line for record in shape.records if unclear in record.fields)
        raise shape.file.error(
            line,
            f"the comma in {unclear!r} may mark decimals or thousands. "
            "Name the decimal mark: --decimal , or --decimal .",
        )
    return "," if commas > points else "."


def _names(shape: Shape, has_header: bool) -> list[str]:
    if not has_header:
        return shape.commented_header() or [str(column) for column in range(shape.width)]
    names = shape.records[0].fields
    lacking = [""] * (shape.width - len(names))
    return (lacking + names if shape.columns[-1] else names + lacking)[: shape.width]


def open_csv(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    widest = max(sum(map(line.text.count, ",;\t| ")) for line in file.content[:3])
    if widest > 2 * MAX_TABLE_COLUMNS:
        raise file.error(
            file.content[0].number, f"above {MAX_TABLE_COLUMNS:,} columns. Save it as npy or HDF5."
        )
    shape = table_shape(file, reading.decimal)
    has_header = shape.has_header if reading.header is None else reading.header
    if len(shape.records) <= has_header:
        raise file.error(shape.records[0].line, "only a header. Give a file that holds rows.")
    names = _names(shape, has_header)
    is_whole = shape.records[-1].line >= file.content[-1].number
    unseen = {c for c, cells in enumerate(shape.columns) if not cells and names[c] and not is_whole}
    numeric = {*shape.numeric, *unseen}
    if not has_header:  # the first record has cells too
        numeric |= {
            c
            for c, cell in enumerate(shape.records[0].fields[: shape.width])
            if not shape.columns[c] and is_numeric(cell)
        }
    kinds = ["number" if column in numeric else "other" for column in range(shape.width)]
    variety = {
        c: len(set(cells)) for c, cells in enumerate(shape.columns) if cells and c not in numeric
    }
    row_names = 0 if has_header and names[0] in ("", "Unnamed: 0") and shape.columns[0] else None
    layout = choose_columns(file.name, names, kinds, variety, reading, row_names)
    decimal = reading.decimal or _decimal_mark(shape, layout.entries)
    sides = [names.index(name) for name in reading.side_columns if name in names]
    texts = sorted({*sides, *([] if layout.label is None else [layout.label])})
    grid = Grid(
        file, shape.delimiter, names, layout.entries, texts, decimal,
        allows_blanks=reading.missing != "error", cures=_CURES,
    )  # fmt: skip

    source = _spooled(grid, layout.label, shape.records[has_header].line, resources)
    first = shape.records[0].line
    source.remarks = [
        f"fields split on {SEPARATORS[shape.delimiter]}",
        *(["decimal commas"] if decimal == "," else []),
        *([f"title above line {first} left out"] if first > file.content[0].number else []),
        f"header on line {first} (or --no-header)" if has_header else "no header (or --header)",
        *layout.remarks,
    ]
    return source


def _spooled(grid: Grid, label: int | None, from_line: int, resources: ExitStack) -> Source:
    spool, n_rows = Spool(resources), 0
    texts = {column: LabelSpool(resources) for column in grid.texts}
    names = [grid.names[column] for column in grid.numeric]
    for cells in grid.read(from_line):
        if not n_rows:
            warn_of_ids(grid.file.name, names, cells.numbers)
        spool.append(cells.numbers)
        for column, strings in zip(grid.texts, cells.texts, strict=True):
            texts[column].append(strings)
        n_rows += len(cells.numbers)
    check_shape(grid.file.name, n_rows, len(names), sparse=False)
    if label is not None and _TOTAL.fullmatch(texts[label](np.array([n_rows - 1]))[0]):
        warn(f"{grid.file.name}: the last row looks like a total but is used as data; delete it")

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for [matrix] in spool.records():
            yield Rows.dense(np.arange(start, start := start + len(matrix)), matrix)

    template = Rows.none(len(names), False, np.float64)
    source = Source(grid.file.name, "csv", template, n_rows, n_rows * len(names), read)
    source.labels, source.column_names = None if label is None else texts[label], lambda: names
    source.fields = {
        name: partial(_field, texts, column, grid.decimal) for column, name in enumerate(grid.names)
    }
    return source


def _field(texts: dict[int, LabelSpool], column: int, decimal: str, is_number: bool) -> Any:
    """Return a column that was set aside. A word among numbers is left for the caller to name."""
    import pyarrow as pa

    cells = texts[column].whole()
    if is_number and decimal == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())
    cells = cells.combine_chunks().dictionary_encode()
    codes, distinct = cells.indices.to_numpy(), cells.dictionary.to_pylist()
    if not is_number:
        return Groups(codes, [name_in_text(text) for text in distinct])
    other = "." if decimal == "," else ","
    values = [
        next((x for m in (decimal, other) if (x := number(t, m)) is not None), t) for t in distinct
    ]
    return np.array(values, object)[codes]
