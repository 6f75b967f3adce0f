"""The `csv` and `pairs` formats: work out a table's layout from its first lines, then stream it."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.core.threads import mapped_ahead
from mpisub.io.columns import Column, Layout, choose_columns
from mpisub.io.groups import Groups, name_in_text
from mpisub.io.options import Reading
from mpisub.io.source import Source, check_shape, only_a_header
from mpisub.io.spool import LabelSpool, Spool
from mpisub.io.text.grid import Grid, ParsedCells, is_grouped, number
from mpisub.io.text.records import DelimitedRecords
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.shape import (
    PairsShape,
    Shape,
    is_numeric,
    pairs_shape,
    table_shape,
    warn_of_header,
)
from mpisub.io.text.textfile import TextFile
from mpisub.io.text.tokens import SEPARATORS, is_integer

MAX_TABLE_COLUMNS = 1 << 20
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
_CURES = (
    ", name the decimal mark with --decimal, or set the column aside with --drop-columns",
    ", or choose --missing drop, mean or zero",
)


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


def _refuse_too_wide(file: TextFile) -> None:
    """Count before splitting, which takes far more memory than the text."""
    for line in file.content[:3]:
        text = re.sub(r'"[^"]*"', "_", line.text) if len(line.text) >= MAX_TABLE_COLUMNS else ""
        marks = max(map(text.count, ",;\t|")) or len(text.split(None, MAX_TABLE_COLUMNS)) - 1
        if marks >= MAX_TABLE_COLUMNS:
            raise file.error(
                line.number, f"above {MAX_TABLE_COLUMNS:,} columns. Save it as npy or HDF5."
            )


def _has_header(shape: Shape, reading: Reading) -> bool:
    if reading.header is not None:
        return reading.header
    if reading.holds_amounts and reading.format != "pairs" and shape.starts_a_square:
        return False  # the distances from the first of some points on a line are 0 1 2 3
    first, asked = shape.records[0], list[Any](reading.side_columns)
    for given in reading.column, reading.label_column, reading.drop_columns:
        if isinstance(given, str):
            asked += [given, *map(str.strip, given.split(","))]
        elif isinstance(given, list | tuple):
            asked += given
    if shape.has_header or any(x and x in first.fields and not is_numeric(x) for x in asked):
        return True
    if shape.numbers_above == "unclear":
        raise shape.file.error(
            first.line,
            "these numbers are unlike the rows below, and may name the columns. "
            "Say which: --header or --no-header.",
        )
    if reading.format not in ("pairs", "edges") and not reading.directed:
        return False
    verdict = PairsShape(shape.file, shape.delimiter).words_above
    if verdict == "unclear":
        warn_of_header(shape.file, first.line)
    return verdict == "header"


def open_csv(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    _refuse_too_wide(file)
    return _open_table(table_shape(file, reading.decimal), reading, resources)


def open_pairs(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    _refuse_too_wide(file)
    source = _open_table(pairs_shape(file), reading, resources)
    source.format = "pairs"
    return source


def _open_table(shape: Shape, reading: Reading, resources: ExitStack) -> Source:
    file, has_header = shape.file, _has_header(shape, reading)
    if len(shape.records) <= has_header:
        raise only_a_header(file.place(shape.records[0].line))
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
    columns = [_column(shape, at, name, at in numeric) for at, name in enumerate(names)]
    nameless = takewhile(lambda at: names[at] == "" and shape.columns[at], range(shape.width))
    layout = choose_columns(file.name, columns, reading, [*nameless] if has_header else [])
    _refuse_unquoted_lists(shape, layout)
    decimal = (
        reading.decimal or _decimal_mark(shape, layout.entries)
        if layout.holds == "numbers"
        else reading.decimal or "."
    )
    sides = [names.index(name) for name in reading.side_columns if name in names]
    entries = layout.entries if layout.holds == "numbers" else []
    texts = sorted({*sides, *layout.labels, *({*layout.entries} - {*entries})})
    grid = Grid(
        file, shape.delimiter, names, entries, texts, decimal,
        allows_blanks=reading.missing != "error" or reading.format == "sets", cures=_CURES,
        has_comments=layout.holds == "pairs", allows_infinity=reading.holds_distances,
    )  # fmt: skip
    lines = grid.row_lines(shape.first_line_below_header() if has_header else shape.records[0].line)
    if entries:
        source = lines.attach(_spooled(grid, layout, lines, resources))
    else:
        source = _from_cells(grid, columns, layout, lines, reading, resources)
    if source.lines:
        DelimitedRecords(grid, lines, columns, layout.entries, has_header).attach(source)
    first = shape.records[0].line
    source.remarks = [
        f"fields split on {SEPARATORS[shape.delimiter]}",
        *(["decimal commas"] if decimal == "," else []),
        *([f"title above line {first} left out"] if first > file.content[0].number else []),
        f"header on line {first} (or --no-header)" if has_header else "no header (or --header)",
        *source.remarks,
    ]
    return source


def _column(shape: Shape, at: int, name: str, is_number: bool) -> Column:
    if is_number:
        return Column(name, "whole" if all(map(is_integer, shape.columns[at])) else "number")
    return shape.described.get(at, Column(name, "other"))._replace(name=name)


def _refuse_unquoted_lists(shape: Shape, layout: Layout) -> None:
    """Otherwise a list's first and last numbers would be taken for text."""
    starts = (shape.columns[at][0] for at in shape.described)
    if layout.holds == "numbers" and any(re.fullmatch(r"[\[({]+[-+.\deE]+", x) for x in starts):
        raise shape.file.error(
            shape.records[-1].line, "a list in brackets is split into fields. Put it in quotes."
        )


def _from_cells(
    grid: Grid, columns: list[Column], layout: Layout, lines: RowLines,
    reading: Reading, resources: ExitStack,
) -> Source:  # fmt: skip
    """Read a table whose entries are inside its cells: lists, sentences or names of nodes."""
    from mpisub.io.tables.cells import parsed_if_numbers
    from mpisub.io.tables.reading import table_source
    from mpisub.io.tables.table import Table, spooled

    vectors = {
        at for at in layout.entries if columns[at].kind == "vector" and reading.format != "sets"
    }

    def parsed(cells: ParsedCells) -> tuple[ParsedCells, list[Any]]:
        pairs = zip(grid.texts, cells.texts, strict=True)
        return cells, [parsed_if_numbers(x) if at in vectors else x for at, x in pairs]

    def batches() -> Iterator[list[Any]]:
        for cells, batch in mapped_ahead(parsed, grid.read(lines.from_line)):
            lines.add(cells.chunk, len(cells.numbers))
            yield batch

    table = Table(
        grid.file.name, "csv", list(grid.names), spooled(grid.texts, batches(), resources)
    )
    table.place = lines.place
    source = table_source(table, columns, layout, reading, resources)
    if layout.holds == "edges":
        return source
    source.fields = {
        x: partial(_field, partial(table.whole, at, False), grid.decimal)
        for at, x in enumerate(grid.names)
    }
    return lines.attach(source)


def _spooled(grid: Grid, layout: Layout, lines: RowLines, resources: ExitStack) -> Source:
    spool, n_rows = Spool(resources), 0
    texts = {column: LabelSpool(resources) for column in grid.texts}
    names = [grid.names[column] for column in grid.numeric]

    def labels(numbers: Ints) -> list[str]:
        return [
            ", ".join(x) for x in zip(*(texts[at](numbers) for at in layout.labels), strict=True)
        ]

    for cells in grid.read(lines.from_line):
        lines.add(cells.chunk, len(cells.numbers))
        spool.append(cells.numbers)
        for column, strings in zip(grid.texts, cells.texts, strict=True):
            texts[column].append(strings)
        n_rows += len(cells.numbers)
    check_shape(grid.file.name, n_rows, len(names), sparse=False)
    if layout.labels and _TOTAL.fullmatch(labels(np.array([n_rows - 1]))[0]):
        warn(f"{grid.file.name}: the last row looks like a total but is used as data; delete it")

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for [matrix] in spool.records():
            yield Rows.dense(np.arange(start, start := start + len(matrix)), matrix)

    template = Rows.none(len(names), False, np.float64)
    source = Source(grid.file.name, "csv", template, n_rows, n_rows * len(names), read)
    source.labels, source.column_names = labels if layout.labels else None, lambda: names
    source.remarks, source.label_columns = layout.remarks, [grid.names[x] for x in layout.labels]

    def field(column: int, is_number: bool) -> Any:
        return _field(texts[column].whole, grid.decimal, is_number)

    source.fields = {name: partial(field, column) for column, name in enumerate(grid.names)}
    return source


def _field(whole: Callable[[], Any], decimal: str, is_number: bool) -> Any:
    """Return a column that was set aside. A word among numbers is left for the caller to name."""
    import pyarrow as pa

    cells = whole()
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
