"""Tell a text file's format from its name and first lines, and say what else it could be."""

import os
import re
from typing import NamedTuple

from mpisub.io.formats.delimited import Shape, is_numeric, table_shape
from mpisub.io.formats.itemsets import header_lines, names_an_edge
from mpisub.io.options import Reading
from mpisub.io.text.textfile import TextFile
from mpisub.io.text.tokens import is_integer, item_delimiter, split

_BY_SUFFIX = {
    **dict.fromkeys([".svm", ".libsvm", ".svmlight"], "libsvm"),
    **dict.fromkeys([".edges", ".edgelist", ".el"], "edges"),
    ".mtx": "mtx",
    ".sets": "sets",
}
_LIBSVM_LINE = re.compile(r"\s*([-+.,\deE]+\s+)?(qid:\d|\d+:[-+.\d])")
_LINES_LOOKED_AT, _CHARACTERS_LOOKED_AT = 200, 200_000


class Guess(NamedTuple):
    format: str
    #: Other formats that fit too.
    others: tuple[str, ...] = ()


def suffix_of(path: str) -> str:
    return os.path.splitext(re.sub(r"\.(gz|bz2|xz)$", "", path.lower()))[1]


def guess_format(file: TextFile, reading: Reading) -> Guess:
    suffix = suffix_of(file.name)
    if any(line.text.lower().lstrip().startswith("%%matrixmarket") for line in file.head[:3]):
        return Guess("mtx")
    if suffix in _BY_SUFFIX:
        return Guess(_BY_SUFFIX[suffix])
    if reading.directed:
        return Guess("edges")
    if reading.label_column is not None or reading.drop_columns or reading.decimal:
        return Guess("csv")
    lines = file.content[:_LINES_LOOKED_AT]
    if any(name.isdecimal() or name in lines[0].text for name in reading.side_columns):
        return Guess("csv")
    is_named_table = suffix in (".csv", ".tsv", ".tab")
    if not is_named_table and _is_libsvm([line.text for line in lines]):
        return Guess("libsvm")
    if max(len(line.text) for line in lines) > _CHARACTERS_LOOKED_AT and len(lines) < 3:
        return Guess("csv" if is_named_table else "sets")

    delimiter = item_delimiter(file.content)
    above = header_lines(lines, delimiter, 2)
    if above and names_an_edge(split(lines[above - 1].text, delimiter)):
        return Guess("edges", ("csv",))
    rows = [[field for field in split(x.text, delimiter) if field] for x in lines[above:]]
    shape = table_shape(file)
    if shape.regularity >= 0.9 or (shape.regularity >= 0.5 and _is_damaged_table(shape, rows)):
        return _among_regular(shape, rows, is_named_table, [line.text for line in lines])
    cells = [cell for row in rows for cell in row]
    if 2 * sum(is_numeric(cell) and not is_integer(cell) for cell in cells) > len(cells):
        return Guess("csv", ("sets",))
    if _are_weighted_edges(rows):
        return Guess("edges", ("sets",))
    return _among_lists(cells, is_named_table, [line.text for line in lines])


def _is_libsvm(texts: list[str]) -> bool:
    """Rows of zeros, which are a target alone, say nothing either way."""
    telling = [text for text in texts if not is_numeric(text.strip())]
    return 2 * sum(bool(_LIBSVM_LINE.match(text)) for text in telling) > len(telling)


def _is_damaged_table(shape: Shape, rows: list[list[str]]) -> bool:
    """Tell a short table with a faulty line from sets of several sizes."""
    fractions = any(is_numeric(cell) and not is_integer(cell) for row in rows for cell in row)
    return shape.width > 1 and bool(shape.numeric) and (shape.has_header or fractions)


def _are_weighted_edges(rows: list[list[str]]) -> bool:
    """NetworkX writes an edge's attributes after it, in braces."""
    return bool(rows) and all(len(row) > 2 and row[2].startswith("{") for row in rows)


def _among_regular(
    shape: Shape, rows: list[list[str]], is_named_table: bool, texts: list[str]
) -> Guess:
    width = max((c + 1 for c, cells in enumerate(shape.columns) if cells), default=1)
    whole = [
        column
        for column in shape.numeric
        if sum(map(is_integer, shape.columns[column])) >= 0.9 * len(shape.columns[column])
    ]
    is_table = is_named_table and shape.has_header
    if _are_weighted_edges(rows):
        return Guess("edges", ("sets",))
    if width == 2 and whole == [0, 1]:
        return Guess("csv", ("edges", "sets")) if is_table else Guess("edges", ("sets", "csv"))
    if (
        width in (2, 3)
        and shape.numeric == [2][: width - 2]
        and not is_table
        and _share_names(shape)
    ):
        return Guess("edges", ("sets", "csv") if shape.numeric else ("sets",))
    if not shape.numeric:
        return _among_lists([cell for row in rows for cell in row], is_named_table, texts)
    if width == 3 and whole[:2] == [0, 1]:
        is_graph = not (is_named_table or shape.has_header) and _share_names(shape)
        if is_graph and (2 not in whole or shape.delimiter in (None, "\t")):
            return Guess("edges", ("sets", "csv"))
        if is_named_table or shape.has_header or 2 not in whole:
            return Guess("csv", ("edges",))
    if len(whole) < width or shape.has_header:
        return Guess("csv")
    has_repeats = any(len(set(row)) < len(row) or "." in row[0] for row in rows if row)
    return Guess("csv", ("sets",)) if is_named_table or has_repeats else Guess("sets", ("csv",))


def _share_names(shape: Shape) -> bool:
    """In an edge list, some node is at both ends or is in several edges."""
    ends = shape.columns[0] + shape.columns[1]
    is_name_length = sum(len(end.split()) for end in ends) <= 4 * len(ends)
    return is_name_length and len(set(ends)) < len(ends)


def _among_lists(cells: list[str], is_named_table: bool, texts: list[str]) -> Guess:
    if 2 * sum(map(is_integer, cells)) > len(cells):
        return Guess("sets", ("csv",) if is_named_table else ())
    words = [text.lower().split() for text in texts]
    repeating = sum(len(set(line)) < len(line) for line in words)
    sentences = sum(len(line) > 2 and line[-1][-1] in ".!?" for line in words)
    is_prose = not is_named_table and max(repeating, sentences) > 0.4 * len(texts)
    return Guess("text", ("sets",)) if is_prose else Guess("sets", ("text",))
