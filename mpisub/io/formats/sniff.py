"""Tell a file's format by positive evidence, and say what else it could be."""

import re
import zipfile
from contextlib import ExitStack, suppress
from importlib import import_module
from itertools import dropwhile
from typing import Any, NamedTuple

from mpisub.core.notes import warn
from mpisub.io.columns import LISTS, ends_among, names_an_edge, warn_if_encoded
from mpisub.io.files import DAMAGE, File, suffix_of
from mpisub.io.formats import foreign
from mpisub.io.formats.fingerprints import bit_string_splitter
from mpisub.io.formats.itemsets import header_lines, stated_counts
from mpisub.io.formats.table import CONTENTS, FORMATS, named_by
from mpisub.io.formats.triangles import refuse_triangle
from mpisub.io.formats.word_vectors import are_word_vectors
from mpisub.io.options import Reading
from mpisub.io.source import Source, only_a_header
from mpisub.io.text.shape import Shape, is_numeric, table_shape
from mpisub.io.text.textfile import TextFile, is_content
from mpisub.io.text.tokens import is_integer, item_delimiter, split

#: A name of these formats is believed, so that a damaged file is reported as one.
_BELIEVED = ("hdf5", "npy", "npz", "parquet", "mtx", "libsvm", "edges", "sets", "fps")
_LIBSVM_LINE = re.compile(r"\s*([-+.,\deE]+\s+)?(qid:\d|\d+:[-+.\d])")
_LISTED_IDS = re.compile(r"\d+(,\d+){2,}|\d+( \d+)+")
_SIZES_ALONE = re.compile(r"\s*\d+ +\d+ *\n")
_ORLIB_NAME = re.compile(r"(^|/)(scp|rail)\w+(\.txt)?(\.gz)?$")
_LINES_LOOKED_AT, _CHARACTERS_LOOKED_AT = 200, 200_000
_WIDEST_EDGE, _MOST_TITLE_LINES = 6, 12
#: JSON and KONECT's banner have signs that also occur in other files, so these must show more.
_BELOW_A_TITLE = {"json": r'\s*\[?\s*\{\s*".*[},\]]\s*\n', "konect": r"% ?bip\b"}


class Guess(NamedTuple):
    format: str
    #: Other formats that fit too.
    others: tuple[str, ...] = ()


def reader(format: str) -> Any:
    return getattr(import_module(f"mpisub.io.formats.{FORMATS[format].module}"), f"open_{format}")


def binary_format(file: File, start: bytes, reading: Reading | None = None) -> str | None:
    """Return None for text or an archive. With `reading`, refuse what is neither."""
    foreign.refuse_pointer(file.name, start)
    for name, format in FORMATS.items():
        if isinstance(format.start, bytes) and re.match(format.start, start, re.DOTALL):
            return name
    named = named_by(suffix_of(file.name))
    named = None if named is None or FORMATS[named].is_text else named
    if start.startswith(b"PK\x03\x04"):
        return _zipped_format(file) or (named if named in ("npz", "xlsx") else None)
    if named in _BELIEVED or (named and (b"\0" in start or foreign.is_binary(start))):
        return named
    if reading is not None and reading.format is None:
        foreign.refuse_foreign_binary(file.name, start, reading.encoding)
    return None


def _zipped_format(file: File) -> str | None:
    with (
        suppress(*DAMAGE, zipfile.BadZipFile, ValueError, RuntimeError),
        zipfile.ZipFile(file.path) as archive,
    ):
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return "xlsx"
        return "npz" if all(name.endswith(".npy") for name in names) else None
    return None


def open_lines(
    file: TextFile, reading: Reading, resources: ExitStack, is_sheet: bool = False
) -> Source:
    format, others = guess_format(file, reading, is_sheet)
    source = reader(format)(file, reading, resources)
    if others:
        source.remarks.append(f"it also fits {' and '.join(f'--format {x}' for x in others)}")
    return source


def guess_format(file: TextFile, reading: Reading, is_sheet: bool = False) -> Guess:
    suffix = ".csv" if is_sheet else suffix_of(file.files[0].name)
    asked = None if is_sheet and reading.format == "xlsx" else reading.format
    if asked == "csv":
        refuse_triangle(file, reading)
    if asked and asked not in CONTENTS:
        return Guess(asked)
    start = re.sub(r"\r\n?", "\n", file.start)
    format = None if is_sheet else _signed_as(start)
    if not (format or is_sheet or reading.column) and asked in (None, "edges"):
        format = _below_a_title(file, start)
    if asked:  # it says what a table's column holds, if this is a table
        if format == "json" and (reading.column or named_by(suffix) == "json" or asked == "pairs"):
            return Guess("json")
        if asked == "pairs":
            return Guess(format or asked)
        if asked == "sets" and reading.label_column is not None and _has_lists(table_shape(file)):
            return Guess("csv")
        if format and asked == "edges" and FORMATS[format].options == ("directed",):
            return Guess(format)
        return Guess(
            "csv" if reading.column or (asked == "edges" and _has_ends_inside(file)) else asked
        )
    if format or (format := named_by(suffix)) in _BELIEVED:
        return Guess(str(format))
    if not is_sheet:
        foreign.refuse_foreign_text(file)
    if _has_ends_inside(file) or reading.column:
        return Guess("csv")
    refuse_triangle(file, reading)
    if reading.directed or (reading.weighted and not _is_matrix(file)):
        return Guess("edges")
    if reading.drop_columns or reading.decimal:
        return Guess("csv")
    if reading.label_column is not None:
        is_first = str(reading.label_column) == "0" and not reading.side_columns
        return _with_names(table_shape(file), reading, suffix) if is_first else Guess("csv")
    is_plain = reading.header is None and reading.missing == "error" and not reading.side_columns
    if not (reading.header or reading.side_columns or is_sheet) and bit_string_splitter(file):
        return Guess("fps")
    firsts = [line.text.split(None, 2) for line in file.content[:9]]
    if max(map(len, firsts)) <= 2:
        warn_if_encoded(file.name, [max(words, key=len, default="") for words in firsts])
    if is_plain and named_by(suffix) != "csv" and are_word_vectors(file):
        return Guess("word2vec")
    guess = _by_lines(file, reading, named_by(suffix) == "csv")
    if "csv" in guess.others and _is_table_of_amounts(file, guess.format, reading):
        return Guess("csv", (guess.format,))
    if guess.format in CONTENTS and not _are_weighted_edges(
        [x.text.split() for x in file.content[:9]]
    ):
        foreign.refuse_unless_plain(file)
    if guess.format == "sets" and _SIZES_ALONE.match(start) and _ORLIB_NAME.search(file.name):
        return guess._replace(others=("orlib",))
    return guess


def _is_table_of_amounts(file: TextFile, guessed: str, reading: Reading) -> bool:
    """Distances or similarities that are whole numbers would pass for sets, or for edges."""
    if not reading.holds_amounts:
        return False
    shape = table_shape(file)
    rows = shape.rows
    if guessed == "edges":
        return len(rows) == shape.width and shape.starts_a_square
    if shape.regularity < 1 or len(shape.numeric) < shape.width:
        return False
    if reading.holds_distances or len(rows) <= shape.width:
        return True
    # Lists of each row's neighbours are similarities too, of 0 and 1.
    ids = (float(x) for column in shape.columns for x in column if is_integer(x))
    if len(rows) >= len(file.content) and max(ids, default=0) > len(rows):
        return True
    warn(f"{file.name}: its numbers are read as ids; --format csv reads them as similarities")
    return False


def _signed_as(start: str) -> str | None:
    signs = ((name, x.start) for name, x in FORMATS.items() if isinstance(x.start, str))
    return next((name for name, sign in signs if re.match(sign, start)), None)


def _below_a_title(file: TextFile, start: str) -> str | None:
    """Find a format's sign below the first line. Comments may stand above it, but no other text."""
    *above, _ = start.split("\n", _MOST_TITLE_LINES)
    for count in range(1, len(above) + 1):
        rest = start.split("\n", count)[-1]
        format = _signed_as(rest)
        if format is None or not re.match(_BELOW_A_TITLE.get(format, ""), rest):
            continue
        if format in ("mtx", "pajek", "dimacs", "fps") and not any(map(is_content, above[:count])):
            return format
        raise file.error(
            count + 1 + rest[: len(rest) - len(rest.lstrip())].count("\n"),
            f"a file in the {format} format starts here, below other text. Delete that text; or, "
            "if the lines are rows after all, name the format with --format.",
        )
    return None


def _has_lists(shape: Shape) -> bool:
    return shape.regularity >= 0.7 and any(x.kind in LISTS for x in shape.described.values())


def _with_names(shape: Shape, reading: Reading, suffix: str) -> Guess:
    """Lines that start with a name are a table if they are even and hold more than words."""
    if any(_LISTED_IDS.fullmatch(x) and not is_numeric(x) for r in shape.rows for x in r[1:2]):
        return Guess("sets")
    has_prose = any(column.kind == "prose" for column in shape.described.values())
    if _has_lists(shape) or shape.has_fractions or (has_prose and shape.has_header):
        return Guess("csv")
    rows = [*dropwhile(lambda row: not any(map(is_numeric, row)), shape.rows)]
    first = shape.records[0].fields
    is_headed = shape.has_header and (len(first) == shape.width or first not in rows)
    fitting = sum(len(row) == shape.width for row in rows)
    if shape.numeric and fitting >= (0.5 if is_headed else 0.9) * len(rows):
        if is_headed or not _could_be_sets([row[1:] for row in rows]):
            return Guess("csv", ("sets",) * (not is_headed))
        if reading.counts_items or all(row[0].endswith(":") for row in rows):
            return Guess("sets", ("csv",))
        if named_by(suffix) != "csv" and not reading.holds_distances:
            warn(
                f"{shape.file.name}: read as a table of numbers; if they are ids, use --format sets"
            )
        return Guess("csv", ("sets",))
    is_text = has_prose and shape.regularity == 1 and shape.width > 1
    return Guess("csv", ("sets",)) if is_text else Guess("sets")


def _has_ends_inside(file: TextFile) -> bool:
    """Find a header such as ,source,target, in which the ends of the edges do not come first."""
    first = next((line.text[:1000] for line in file.head if file.is_row(line.text)), "")
    mark = next((mark for mark in ",;\t|" if mark in first), None)
    return mark is not None and ends_among(split(first, mark)) not in (None, [0, 1])


def _is_matrix(file: TextFile) -> bool:
    """Unlike edges, rows of weights start with fractions, or are long, or make a square."""
    delimiter = item_delimiter(file.content)
    texts = [line.text[:1000].partition("{")[0] for line in file.content[:_LINES_LOOKED_AT]]
    rows = [[field for field in split(text, delimiter) if field] for text in texts]
    has_fractions = any(is_numeric(x) and not is_integer(x) for row in rows for x in row[:2])
    is_square = len(rows) > 3 and all(len(row) == len(rows) for row in rows)
    return has_fractions or is_square or min(map(len, rows)) > _WIDEST_EDGE or _is_libsvm(texts)


def _by_lines(file: TextFile, reading: Reading, is_named_table: bool) -> Guess:
    lines = file.content[:_LINES_LOOKED_AT]
    if any(
        name.isdecimal() or name in line.text for name in reading.side_columns for line in lines[:9]
    ):
        return Guess("csv")
    if not is_named_table and _is_libsvm([line.text for line in lines]):
        return Guess("libsvm")
    if max(len(line.text) for line in lines) > _CHARACTERS_LOOKED_AT and len(lines) < 3:
        return Guess("csv" if is_named_table else "sets")

    delimiter = item_delimiter(file.content)
    above = header_lines(lines, delimiter, 2)
    if above and names_an_edge(split(lines[above - 1].text, delimiter)):
        return Guess("edges", ("csv",))
    rows = [[field for field in split(x.text, delimiter) if field] for x in lines[above:]]
    if stated_counts(lines, delimiter) and _have_fractional_weights(rows[1:]):
        return Guess("edges")
    if file.has_tags and not is_named_table:
        return _among_lists([cell for row in rows for cell in row], False, [x.text for x in lines])
    shape = table_shape(file)
    kinds = {column.kind for column in shape.described.values()}
    if _has_lists(shape) and not _are_weighted_edges(rows):
        return Guess("csv")
    if is_named_table and shape.regularity >= 0.9 and "prose" in kinds and shape.has_header:
        return Guess("csv")
    if is_named_table and len(lines) == 1 and not shape.numeric and reading.header is not False:
        raise only_a_header(file.place(lines[0].number))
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


def _have_fractional_weights(rows: list[list[str]]) -> bool:
    """Nodes recur in the first column, as the names of a table's rows would not."""
    if not all(len(row) == 3 and is_integer(row[0]) and is_integer(row[1]) for row in rows):
        return False
    has_fractions = any(is_numeric(row[2]) and not is_integer(row[2]) for row in rows)
    return has_fractions and len({row[0] for row in rows}) < len(rows)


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
        return Guess("edges", ("sets", "csv", "pairs") if shape.numeric else ("sets", "pairs"))
    if not shape.numeric:
        return _among_lists([cell for row in rows for cell in row], is_named_table, texts)
    if width == 3 and shape.numeric == [2] and _share_names(shape):
        return Guess("csv", ("pairs",))
    if width == 3 and whole[:2] == [0, 1]:
        is_graph = not (is_named_table or shape.has_header) and _share_names(shape)
        if is_graph and (2 not in whole or shape.delimiter in (None, "\t")):
            return Guess("edges", ("sets", "csv"))
        if is_named_table or shape.has_header or 2 not in whole:
            return Guess("csv", ("edges",))
    if len(whole) < width or shape.has_header:
        return Guess("csv")
    is_sets = not is_named_table and _could_be_sets(rows)
    return Guess("sets", ("csv",)) if is_sets else Guess("csv", ("sets",))


def _could_be_sets(rows: list[list[str]]) -> bool:
    """Tell whether no line of whole numbers repeats one, but for -1 as padding."""
    if not {cell for row in rows for cell in row} <= {"-1", "0", "1"}:
        rows = [[*dropwhile("-1".__eq__, reversed(row))][::-1] for row in rows]
    return not any(len(set(row)) < len(row) or "." in row[0] for row in rows if row)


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
