"""Lines with a fixed number of fields, as numbers.

PyArrow parses each chunk. Where it balks, the chunk is read again line by line, which copes with
comments, padding and grouped digits, and otherwise says exactly where the fault is.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Floats
from mpisub.core.threads import mapped_ahead
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import MAX_LINE_BYTES, Chunk, Line, TextFile, is_comment, is_content
from mpisub.io.text.tokens import split

BLANKS = ("", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "null", "NULL", "None", "?", "#N/A", "<NA>")
#: PyArrow's reader takes kilobytes for each column, however few the rows.
_WIDEST_FOR_ARROW = 1 << 14
_SPACED_COMMENT = re.compile(rb"\n[ \t]*[#%][\s,;|]")
_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[-+]?((\d+(?:\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", re.A)
#: How spreadsheets show a negative amount.
_OWED = re.compile(r"\(\d+(\.\d+)?\)", re.A)
_SWAP_MARKS = str.maketrans(",.", ".,")


def number(text: str, decimal: str) -> float | None:
    """Return a cell's number, NaN if it is blank, or None if it is neither."""
    if text in BLANKS:
        return np.nan
    if decimal == "." and _OWED.fullmatch(text):
        return -float(text[1:-1])
    text = text.translate(_SWAP_MARKS) if decimal == "," else text
    text = text.replace("\u2212", "-")
    if _PLAIN.fullmatch(text):
        return float(text)
    if _GROUPED.fullmatch(text):
        return float(re.sub("[, ']", "", text))
    return _TRUTHS.get(text.lower())


def is_grouped(text: str, decimal: str) -> bool:
    """Tell whether a cell is a number only if the other mark separates thousands."""
    return bool(_GROUPED.fullmatch(text.translate(_SWAP_MARKS) if decimal == "," else text))


class Record(NamedTuple):
    line: int
    fields: list[str]
    #: Whether it starts like a comment.
    is_remark: bool
    last_line: int


def records(lines: Iterable[Line], delimiter: str | None) -> Iterator[Record]:
    """Split lines into fields, joining those that a quoted field spans. Blank ones are left out."""
    pending: list[Line] = []
    for line in lines:
        if pending and '"' not in line.text.replace('""', ""):
            pending.append(line)
            continue
        text = "\n".join(part.text for part in (*pending, line))
        first = pending[0].number if pending else line.number
        is_remark = is_comment(text)
        if not text.startswith(("# ", "% ")) and _ends_inside_quotes(text, delimiter):
            pending.append(line)
            continue
        pending = []
        if is_content(text) or is_remark:
            yield Record(first, split(text, delimiter), is_remark, line.number)
    if pending:
        yield Record(pending[0].number, [], False, pending[-1].number)


def _ends_inside_quotes(text: str, delimiter: str | None) -> bool:
    if delimiter is None or '"' not in text:
        return False
    quoted = rf'(?:^|(?<=[\n{re.escape(delimiter)}])) *"[^"]*(?:""[^"]*)*("?)'
    closings = re.findall(quoted, text)
    return bool(closings) and not closings[-1]


def _has_padded_quote(data: bytes, delimiter: str | None) -> bool:
    """PyArrow takes a quote for one only at the very start of a field."""
    if b' "' not in data or delimiter is None:
        return b' "' in data
    return re.search(rb'[\n%s] +"(?!")' % delimiter.encode(), b"\n" + data) is not None


def _has_blank_record(table: Any) -> bool:
    """A line of nothing but separators is no row."""
    import pyarrow.compute as pc

    lengths = (pc.binary_length(pc.utf8_trim(column, ' \t,;"')) for column in table.columns)
    return not sum(length.to_numpy() for length in lengths).all()  # type: ignore[union-attr]


class ParsedCells(NamedTuple):
    chunk: Chunk
    numbers: Floats
    #: An Arrow array of strings for each column of `texts`.
    texts: list[Any]


@dataclass(frozen=True)
class Grid:
    file: TextFile
    #: None means white space.
    delimiter: str | None
    names: Sequence[str]
    numeric: Sequence[int]
    texts: Sequence[int] = ()
    decimal: str = "."
    allows_blanks: bool = False
    allows_infinity: bool = False
    #: What else a user can do about a cell that is no number, and about one that is blank.
    cures: tuple[str, str] = ("", "")
    #: Whether `# words` is a comment even if it has a row's number of fields.
    has_comments: bool = False

    def read(self, from_line: int) -> Iterator[ParsedCells]:
        chunks = self._whole_records(from_line)
        for chunk, quick in mapped_ahead(lambda chunk: (chunk, self._quickly(chunk)), chunks):
            cells = quick or self._carefully(chunk)
            if len(cells.numbers):
                yield cells

    def line_of(self, cells: ParsedCells, row: int) -> int:
        return self._spans(cells.chunk)[row][0]

    def row_lines(self, from_line: int) -> RowLines:
        return RowLines(self.file, from_line, lambda: self._whole_records(from_line), self._spans)

    def _spans(self, chunk: Chunk) -> list[tuple[int, int]]:
        """Return the first and the last line of each row."""
        found = list(records(chunk.lines(), self.delimiter))
        if any(record.is_remark for record in found):
            found = [record for record, _ in self._rows(chunk)]
        return [(record.line, record.last_line) for record in found]

    def _whole_records(self, from_line: int) -> Iterator[Chunk]:
        held = None
        for chunk in self.file.chunks(from_line):
            if held is not None:
                chunk, held = (
                    Chunk(held.first_line, held.data + chunk.data, held.n_lines + chunk.n_lines),
                    None,
                )
            is_odd = b'"' in chunk.data and chunk.data.count(b'"') % 2
            is_open = is_odd and _ends_inside_quotes(chunk.data.decode(), self.delimiter)
            if is_open and len(chunk.data) < MAX_LINE_BYTES:
                held = chunk
            else:
                yield chunk
        if held is not None:
            yield held

    def _quickly(self, chunk: Chunk) -> ParsedCells | None:
        if self.has_comments and _SPACED_COMMENT.search(b"\n" + chunk.data):
            return None
        is_wide = len(self.names) > _WIDEST_FOR_ARROW and self.numeric
        return self._by_rows(chunk) if is_wide else self._by_columns(chunk)

    def _by_rows(self, chunk: Chunk) -> ParsedCells | None:
        import pyarrow as pa
        import pyarrow.compute as pc

        rows = [record.fields for record in records(chunk.lines(), self.delimiter)]
        if {*map(len, rows)} != {len(self.names)}:
            return None
        places = np.arange(len(rows))[:, None] * len(self.names) + np.array(self.numeric)
        cells = pa.array(rows, pa.list_(pa.string())).flatten().take(places.reshape(-1))
        if self.decimal == ",":  # a point becomes what no number has
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
        try:
            numbers = pc.if_else(pc.is_in(cells, pa.array(BLANKS)), "nan", cells).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        texts = [pa.array([row[column] for row in rows], pa.string()) for column in self.texts]
        return self._unless_odd(chunk, np.array(numbers).reshape(places.shape), texts)

    def _by_columns(self, chunk: Chunk) -> ParsedCells | None:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        has_quotes, data = b'"' in chunk.data, chunk.data
        if has_quotes and (data.count(b'"') % 2 or _has_padded_quote(data, self.delimiter)):
            return None
        keys = [str(column) for column in range(len(self.names))]
        types = dict.fromkeys((keys[column] for column in self.numeric), pa.float64())
        types |= dict.fromkeys((keys[column] for column in self.texts), pa.string())
        # Blocks that fit the processor's cache parse faster, if they still hold many rows.
        block_size = min(max(1 << 19, 2048 * len(keys)), len(data) + 1)
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(data),
                arrow_csv.ReadOptions(use_threads=False, block_size=block_size, column_names=keys),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter or " ", newlines_in_values=has_quotes
                ),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=list(BLANKS) if self.delimiter else [],
                    decimal_point=self.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if not len(table):
            return None
        numbers = np.empty((len(table), 0))
        if self.numeric:
            batches = table.select(range(len(self.numeric))).to_batches()
            numbers = np.concatenate([b.to_tensor(null_to_nan=True) for b in batches if len(b)])
        elif _has_blank_record(table):
            return None
        texts = [table[keys[column]].combine_chunks() for column in self.texts]
        return self._unless_odd(chunk, numbers, texts)

    def _unless_odd(self, chunk: Chunk, numbers: Floats, texts: list[Any]) -> ParsedCells | None:
        if not np.isfinite(numbers).all():
            is_blank = np.isnan(numbers)
            if (is_blank.all(axis=1) if self.allows_blanks else is_blank).any():
                return None
            if not self.allows_infinity and np.isinf(numbers).any():
                return None
        if not self.texts:
            return ParsedCells(chunk, numbers, [])
        from pyarrow.compute import utf8_trim_whitespace

        return ParsedCells(chunk, numbers, [utf8_trim_whitespace(column) for column in texts])

    def _carefully(self, chunk: Chunk) -> ParsedCells:
        import pyarrow as pa

        rows = list(self._rows(chunk))
        numbers = np.array([row for _, row in rows]).reshape(len(rows), len(self.numeric))
        texts = [
            pa.array([r.fields[column] for r, _ in rows], pa.string()) for column in self.texts
        ]
        return ParsedCells(chunk, numbers, texts)

    def _rows(self, chunk: Chunk) -> Iterator[tuple[Record, list[float]]]:
        width = len(self.names)
        for record in records(chunk.lines(), self.delimiter):
            line, fields, is_remark, _ = record
            if not fields:
                raise self.file.error(line, "a quote opens and is never closed. Close it.")
            if is_remark and self.has_comments and fields[0].split()[:1] in (["#"], ["%"]):
                continue
            while len(fields) > width and not fields[-1]:
                fields.pop()
            fields += [""] * (len(fields) == width - 1 and not self.names[-1])
            fits = len(fields) == width
            row = [number(fields[column], self.decimal) for column in self.numeric] if fits else []
            if is_remark and (not fits or None in row):
                continue  # unless it is a row whose label starts like a comment
            if not fits:
                raise self.file.error(
                    line,
                    f"{len(fields)} fields, where other lines have {width}. Correct the line, or "
                    "name another format with --format.",
                )
            for column, value in zip(self.numeric, row, strict=True):
                self._check(line, column, fields[column], value)
            yield record, row  # type: ignore[misc]

    def _check(self, line: int, column: int, text: str, value: float | None) -> None:
        if value is None or (value in (np.inf, -np.inf) and not self.allows_infinity):
            fault = f"has {text[:40]!r}, which is not a finite number. Correct it{self.cures[0]}"
        elif value != value and not self.allows_blanks:
            fault = f"is missing ({text!r}). Fill it in{self.cures[1]}"
        else:
            return
        raise self.file.error(line, f"column {self.names[column]!r} {fault}.")
