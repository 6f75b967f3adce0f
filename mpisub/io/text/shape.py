"""The first lines of a file, seen as a table: its delimiter, its title and its header."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisub.core.notes import warn
from mpisub.io.columns import LISTS, Column, column_of_text
from mpisub.io.text.grid import BLANKS, Record, number, records
from mpisub.io.text.textfile import Line, TextFile

_MOST_TITLE_LINES = 8
_RECORDS_IN_HEAD, _CELLS_IN_HEAD = 200, 50_000
_BITS = re.compile(r"0[01]{2}|[01]{8}")
_HEADING = re.compile(r"[^\W\d]\D{0,39}")
_NUMBERED_HEADINGS = re.compile(r"([^\W\d]+[ .]?)(0,\1[1]|1,\1[2])")
_USUAL_HEADING = re.compile(
    r"(?i)(candidate|item|set|element|test|case|line|branch|mutant|requirement|file|sensor|scenario"
    r"|site|location|facility|client|customer|user|product|document|doc|term|tag|gene|node|source"
    r"|event|molecule|depot|target|from|to|parent|child|row|column|name|id)s?"
    r"([ _.-]?(id|name|case))?"
)
_SPACED_EDGE = re.compile(r"\s*[^\s,]+\s+[^\s,]+\s+[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")


def is_numeric(text: str) -> bool:
    return text not in BLANKS and (number(text, ".") is not None or number(text, ",") is not None)


def words_above_names(rows: list[list[str]]) -> str:
    """Judge the first of some pairs of names: header, data or unclear.

    A header's words occur nowhere below. They are usual ones, or count the columns as V1 and V2
    do, or stand above names with digits.
    """
    top, below = rows[0][:2], [row[:2] for row in rows[1:] if len(row) > 1]
    names = Counter(name for row in below for name in row)
    if len(top) < 2 or any(x in names for x in top):
        return "data"
    if numbered := _NUMBERED_HEADINGS.fullmatch(",".join(top)):
        return "data" if any(x.startswith(numbered[1]) for x in names) or not below else "header"
    if not all(map(_HEADING.fullmatch, top)):
        return "data"
    if all(map(_USUAL_HEADING.fullmatch, top)):
        return "header"
    has_digits = (all(re.search(r"\d", x) for x in column) for column in zip(*below, strict=True))
    if len(below) >= 4 and any(has_digits):
        return "header"
    recurring = sum(max(names[name] for name in row) > 1 for row in below)
    return "unclear" if 2 * recurring > len(below) else "data"


def warn_of_header(file: TextFile, line: int) -> None:
    warn(
        f"{file.place(line)}: these names occur nowhere below, and may be a header, but are read "
        "as data; say which with --header or --no-header"
    )


def has_spaced_decimals(lines: list[Line]) -> bool:
    """The commas of `1 2 0,5` mark decimals."""
    return all(_SPACED_EDGE.fullmatch(line.text) for line in lines[len(lines) // 2 :][:200])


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
        # The head may end inside a quoted field.
        return found[:-1] if len(found) > 2 and not found[-1].fields else found

    @cached_property
    def rows(self) -> list[list[str]]:
        """The fields of every record that is no comment, titles and all."""
        return [record.fields for record in self._all if not record.is_remark]

    @cached_property
    def width(self) -> int:
        """The commonest number of fields. Of equally common ones, the later: titles come first."""
        counts = Counter(len(row) for row in reversed(self.rows) if row)
        return max(counts, key=counts.__getitem__, default=1)

    @cached_property
    def records(self) -> list[Record]:
        """The records from the header on, without comments or a title."""
        found = [record for record in self._all if not record.is_remark] or self._all
        for at, record in enumerate(found[: min(_MOST_TITLE_LINES, len(found) - 1)]):
            filled = [field for field in record.fields if field]
            is_padded = len(filled) == 1 < self.width and record.fields[0] != ""
            is_misfit = len(record.fields) != self.width and not self._lacks_corner(found[at:])
            if not ((is_padded or is_misfit) and self._could_be_title(filled)):
                return found[at:]
        return found[min(_MOST_TITLE_LINES, len(found) - 1) :]

    def _could_be_title(self, filled: list[str]) -> bool:
        """PHYLIP counts the rows of a square matrix, each of which starts with its name."""
        is_count = filled == [str(self.width - 1)] and not is_numeric("".join(self.rows[-1][:1]))
        return is_count or 2 * sum(map(is_numeric, filled)) <= len(filled)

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
        numbers = [column for column, is_mostly in enumerate(shares) if is_mostly]
        return sorted(set(numbers) - self._bit_strings(numbers))

    def _bit_strings(self, numbers: list[int]) -> set[int]:
        """Find the fingerprints among columns of digits. The shortest must show a leading zero."""
        likely = (c for c in numbers if any(map(_BITS.match, self.columns[c][:8])))
        kinds = {c: column_of_text("", self.columns[c]).kind for c in likely}
        short = {c for c, kind in kinds.items() if kind == "few bits"}
        # Several short ones are rather names, such as those of an edge's ends.
        return {c for c, kind in kinds.items() if kind == "bits" or {c} == short}

    @cached_property
    def described(self) -> dict[int, Column]:
        """The columns of text, without their names."""
        numeric = set(self.numeric)
        texts = (c for c, cells in enumerate(self.columns) if cells and c not in numeric)
        return {c: column_of_text("", self.columns[c]) for c in texts}

    @cached_property
    def has_header(self) -> bool:
        first = self.records[0].fields
        if len(first) != self.width:
            return len(self.records) > 1 and self._lacks_corner(self.records)
        for column, (_, kind, _) in self.described.items():
            if kind in LISTS:
                return first[column] != "" and column_of_text("", [first[column]]).kind not in LISTS
        if not self.numeric and any(x.kind == "prose" for x in self.described.values()):
            return all(re.fullmatch(r"([\w.:-]+ ?){0,3}", cell[:60]) for cell in first)
        cells = [first[column] for column in self.numeric if first[column] not in BLANKS]
        words = sum(not is_numeric(cell) for cell in cells)
        # pandas numbers the columns of a frame that has no names; named ones may stand beside them.
        counted = [*filter(is_numeric, first)] if words else first[first[0] == "" :]
        is_counted = len(self.records) > 1 and counted == list(map(str, range(len(counted))))
        is_counted = is_counted and (
            len(counted) > 1 if words else len(first) > 3 or self.has_fractions
        )
        if 2 * words > len(cells) or is_counted:
            return True
        return self.numbers_above == "header" or (words > 0 and self.numbers_above == "unclear")

    @cached_property
    def numbers_above(self) -> str:
        """Judge a first line of numbers, such as years or wavelengths: header, data or unclear."""
        rows = [r.fields for r in self.records[:50] if len(r.fields) == self.width]
        if verdict := self._by_corner(rows):
            return verdict
        if len(rows) < 4:
            return "data"
        columns = [c for c in self.numeric[:2000] if is_numeric(rows[0][c]) or rows[0][c] in BLANKS]
        if len(columns) < 2:
            return "data"
        rows = [[row[c] for c in columns] for row in rows]
        table = np.array([[_value(cell) for cell in row] for row in rows])
        top, below = table[0], table[1:][np.isfinite(table[1:]).all(axis=1)]
        if len(below) < 3 or len(set(top)) < len(top) or not np.isfinite(top).all():
            return "data"
        low, high, steps = below.min(axis=0), below.max(axis=0), np.diff(top)
        is_outside = ((top < low) | (top > high)).mean() > 0.7
        is_far = (np.maximum(low - top, top - high) > 3 * (high - low)).all() and (high > low).any()
        is_whole = not re.search("[.,e]", "".join(rows[0])) and (below % 1 != 0).mean() > 0.5
        is_sorted = len(top) > 2 and _is_sorted(top) and np.mean([*map(_is_sorted, below)]) < 0.5
        is_even = is_sorted and np.allclose(steps, steps[0], rtol=0.02)
        is_counting = is_even and top[0] in (0, 1) and steps[0] == 1
        if is_even and (
            is_far or (len(top) > 3 and (is_outside or is_whole)) or (is_counting and is_whole)
        ):
            return "header"
        if is_counting and len(top) > 5:
            return "header"
        is_odd = (
            is_far
            and len(below) >= 5
            and (len(top) > 2 or is_whole)
            and (is_whole or _is_sorted(top))
        )
        is_unlikely = is_sorted and len(top) >= (4 if is_outside or is_even or is_whole else 9)
        return "unclear" if is_odd or is_unlikely else "data"

    @property
    def starts_a_square(self) -> bool:
        """Whether the first records are numbers that are symmetric, or have one diagonal value."""
        size = min(len(self.records), self.width, 8)
        corner = [record.fields[:size] for record in self.records[:size]]
        is_numbers = all(len(row) == size and all(map(is_numeric, row)) for row in corner)
        if not is_numbers or size < min(len(self.records), 3):  # two would often match by chance
            return False
        is_symmetric = corner == [[*column] for column in zip(*corner, strict=True)]
        return is_symmetric or (size > 2 and len({corner[at][at] for at in range(size)}) == 1)

    def _by_corner(self, rows: list[list[str]]) -> str | None:
        """Distinct ids are a header where no row's name stands beside them, above named rows."""
        if len(rows) < 3 or self.width < 3 or self.numeric != [*range(1, self.width)]:
            return None
        (corner, *top), names = rows[0], [row[0] for row in rows[1:]]
        if not all(names) or len({*filter(str.isdecimal, top)}) < len(top):
            return None
        if corner and (corner in names or not _USUAL_HEADING.fullmatch(corner)):
            return None
        return "header" if not corner or all(re.search(r"\d", x) for x in names) else "unclear"

    def first_line_below_header(self) -> int:
        """A row whose label starts like a comment, such as #1, may come before the other rows."""
        above = (x for x in self._all if self.records[0].line < x.line < self.records[1].line)
        fitting = (x for x in above if len(x.fields) == self.width > 1)
        rows = (x for x in fitting if re.match(r"[#%]\w", x.fields[0]))
        return next(rows, self.records[1]).line

    @property
    def has_fractions(self) -> bool:
        return any(re.search(r"\d[.,]\d", cell) for c in self.numeric for cell in self.columns[c])

    def commented_header(self) -> list[str] | None:
        """Return names from a comment just above the first row, as NumPy writes them."""
        above = [record for record in self._all if record.line < self.records[0].line]
        names = [*above[-1].fields] if above and above[-1].is_remark else [""]
        names[0] = names[0].lstrip("#% ") or names[0]
        names = names[1:] if self.delimiter is None and names[0] in "#%" else names
        return names if len(names) == self.width and not any(map(is_numeric, names)) else None


class PairsShape(Shape):
    """A long table of pairs, whose numbers may be ids and whose first column repeats."""

    numbers_above = "data"

    @cached_property
    def _starts(self) -> Counter[str]:
        return Counter(row[0] for row in self.rows if len(row) == self.width and any(row[1:]))

    def _could_be_title(self, filled: list[str]) -> bool:
        return self._starts.keys().isdisjoint(filled[:1]) and super()._could_be_title(filled)

    def _lacks_corner(self, found: list[Record]) -> bool:
        return max(self._starts.values(), default=0) == 1 and super()._lacks_corner(found)

    @cached_property
    def words_above(self) -> str:
        """Judge the first record, where no column of numbers tells what it is."""
        rows = [[field for field in record.fields if field] for record in self.records]
        return "data" if self.numeric else words_above_names(rows)

    @cached_property
    def has_header(self) -> bool:
        first = self.records[0].fields
        is_indexed = len(first) > 2 and first[0] == "" and bool(self.columns[0])
        is_counted = first == [*map(str, range(self.width))] and self.numeric[:2] != [0, 1]
        if is_indexed or is_counted or self.words_above == "header":
            return True
        return bool(self.numeric) and super().has_header


def pairs_shape(file: TextFile) -> PairsShape:
    """Names may have spaces and numbers in them, so any mark that fits goes before white space."""
    marks = "\t;|" if has_spaced_decimals(file.content) else "\t;,|"

    def merit(shape: Shape) -> tuple[bool, bool, bool, int]:
        fitting = sum(len(row) == shape.width for row in shape.rows)
        return shape.width > 1, shape.regularity >= 0.9, shape.delimiter is not None, fitting

    return max((PairsShape(file, mark) for mark in (*marks, None)), key=merit)


def _value(cell: str) -> float:
    return next((x for mark in ".," if (x := number(cell, mark)) is not None), np.nan)


def _is_sorted(row: np.ndarray) -> bool:
    return bool((row[1:] > row[:-1]).all() or (row[1:] < row[:-1]).all())


def table_shape(file: TextFile, decimal: str | None = None) -> Shape:
    """Choose the delimiter that makes the most regular table with numbers in it."""
    text = "\n".join(line.text for line in file.content[:_RECORDS_IN_HEAD])
    marks = [mark for mark in ";\t|," if mark in text or (mark == "\t" and text[-1] in "])}")]
    shapes = [Shape(file, mark) for mark in (*marks, None)]
    if decimal == "," and '"' not in text:
        shapes = [shape for shape in shapes if shape.delimiter != ","]

    # Bars that a table's header lacks are inside its cells, as in 0|0.5|1.
    top = file.content[0]
    if "|" in marks and "|" not in top.text:
        tables = (x for x in shapes if x.delimiter not in ("|", None) and x.width > 1)
        if any(x.regularity == 1 and x.records[0].line == top.number for x in tables):
            shapes = [shape for shape in shapes if shape.delimiter != "|"]

    def merit(shape: Shape) -> tuple[bool, ...]:
        is_all_numbers = len(shape.numeric) == shape.width and shape.regularity == 1
        has_lists = any(column.kind in LISTS for column in shape.described.values())
        if has_lists and shape.width == 1:  # a whole line of numbers is a row, not one cell
            has_lists = shape.columns[0][0].rstrip().endswith((")", "]", "}"))
        has_prose = any(column.kind == "prose" for column in shape.described.values())
        is_quoted_text = has_prose and shape.regularity == 1 and shape.width > 1
        return (
            has_lists and shape.regularity >= 0.7,
            bool(shape.numeric) or is_quoted_text,
            shape.width > 1,
            shape.regularity >= 0.7,
            is_all_numbers,
        )

    best = max(shapes, key=merit)
    if best.regularity < 0.7 and (single := Shape(file, "," if '"' in text else "\t")).width == 1:
        is_headed = re.fullmatch(r"[^\W\d][\w.:-]*", "".join(single.records[0].fields))
        return single if single.regularity == 1 and is_headed else best
    return best
