"""The `xlsx` format. A sheet is turned into CSV, a row a line, and read as that is."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import openpyxl

from mpisub.core.arrays import Ints
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.files import DAMAGE, File, temporary_copy, unreadable
from mpisub.io.formats.sniff import open_lines
from mpisub.io.options import Reading
from mpisub.io.output import write_csv
from mpisub.io.source import Copier, Source
from mpisub.io.text.records import DelimitedRecords
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import TextFile

_MOST_ROWS = 1 << 20  # Excel's own limit
_ROWS_OF_A_FULL_SHEET, _ROWS_OF_HEADINGS = 8, 4


class _TooTall(Exception):
    """A sheet has more rows than Excel's can."""


@contextmanager
def _workbook(file: File) -> Iterator[Any]:
    try:
        with open(file.path, "rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and the like
            with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
                yield book
    except InputError:
        raise
    except _TooTall:
        raise InputError(
            f"{file.name}: a sheet has over {_MOST_ROWS:,} rows, which is Excel's limit; "
            "save it as CSV."
        ) from None
    except (*DAMAGE, zipfile.BadZipFile, SyntaxError) as error:  # the last is the XML parser's
        raise unreadable(file.name, "as a workbook", error) from None
    except Exception as error:  # openpyxl fails in many ways on what other programs write
        cure = "Save it again, as .xlsx or CSV"
        raise unreadable(file.name, "as a workbook", error, cure) from None


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # the size that a sheet states may be wrong, or vast
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        if count >= _MOST_ROWS:
            raise _TooTall
        cells = list(row)
        while cells and cells[-1] is None:
            cells.pop()
        yield cells


def _fullness(sheet: Any) -> int:
    """Count the first rows that hold a number, or a list of them."""
    rows = islice(_rows(sheet), _ROWS_OF_HEADINGS + _ROWS_OF_A_FULL_SHEET)
    count = sum(any(isinstance(x, int | float) or str(x)[:1] == "[" for x in row) for row in rows)
    return min(count, _ROWS_OF_A_FULL_SHEET)


def _sheet_of_data(name: str, sheets: list[Any]) -> str:
    """A cover or notes often come before the data, and a hidden sheet serves the others."""
    fullness = {sheet.title: _fullness(sheet) for sheet in sheets}
    shown = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"] or [*fullness]
    title = max(shown, key=fullness.__getitem__)
    rivals = shown[: shown.index(title)] if fullness[title] > 1 else [*fullness]
    if passed := [rival for rival in rivals if fullness[rival] > 1]:
        warn(
            f"{name}: sheet {title!r} is read, though {passed[0]!r} holds numbers; "
            "--dataset chooses a sheet"
        )
    return title


def _line(cells: list[Any]) -> bytes:
    """The line starts with its number of cells, so that short rows can be filled up."""
    texts = (re.sub(r"[\r\n]+", " ", x) if isinstance(x, str) else x for x in cells)
    csv.writer(out := io.StringIO(), lineterminator="\n").writerow([len(cells), *texts])
    return out.getvalue().encode(errors="replace")


def open_xlsx(file: File, reading: Reading, resources: ExitStack) -> Source:
    with _workbook(file) as book:
        filled = [sheet.title for sheet in book.worksheets if any(_rows(sheet))]
        if not filled:
            raise InputError(f"{file.name}: the workbook has no rows; give one that holds data.")
        if reading.dataset not in (None, *filled):
            raise InputError(
                f"{file.name}: choose a sheet with --dataset from: {', '.join(filled)}."
            )
        title = reading.dataset or _sheet_of_data(file.name, [book[name] for name in filled])
        counted = temporary_copy(file.name, map(_line, _rows(book[title])), resources)

    def padded() -> Iterator[bytes]:
        with open(counted.path, "rb") as lines:
            width = max(int(line.partition(b",")[0]) for line in lines)
            lines.seek(0)
            for line in lines:
                count, _, cells = line[:-1].partition(b",")
                yield cells + b"," * (width - int(count) if cells else 0) + b"\n"

    text = TextFile([temporary_copy(file.name, padded(), resources)])
    source = open_lines(text, reading, resources, is_sheet=True)
    others = [name for name in filled if name != title and reading.dataset is None]
    source.format = "xlsx"
    source.remarks = [
        f"sheet {title!r}" + (f" (--dataset chooses {' or '.join(others)})" if others else ""),
        *(remark for remark in source.remarks if " split on " not in remark),
    ]
    if (lines := source.lines) is not None:
        chosen = partial(_chosen, file, title, lines)
        source.copier = Copier((".xlsx", ".csv"), partial(_copy, chosen, title))
        if isinstance(take := source.take, DelimitedRecords):
            source.take = lambda numbers: take.of_sheet(chosen(numbers)[lines.from_line - 1 :])
    return source


def _chosen(file: File, title: str, lines: RowLines, numbers: Ints) -> list[list[Any]]:
    """Return the cells above the first row, and then those of some rows."""
    ascending = np.sort(numbers)
    wanted = lines.spans(ascending)[np.searchsorted(ascending, numbers), 0].tolist()
    order = [*range(1, lines.from_line), *wanted]
    kept = set(order)
    with _workbook(file) as book:
        found = {at: row for at, row in enumerate(_rows(book[title]), 1) if at in kept}
    return [found[at] for at in order]


def _copy(chosen: Any, title: str, numbers: Ints, path: str, suffix: str) -> None:
    from mpisub.io.table_writer import write_sheet

    rows = chosen(numbers)
    if suffix != ".csv":
        return write_sheet(rows, path, title)
    width = max(map(len, rows), default=0)
    write_csv((row + [None] * (width - len(row)) for row in rows), path)
