"""Lists of rows, for `--initial` and the picks of `evaluate`: by number, by label or by both."""

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from mpisub.core.notes import note
from mpisub.errors import InputError
from mpisub.io.files import File, is_glob, paths_in, stored_array, unpacked_start
from mpisub.io.formats.sniff import binary_format
from mpisub.io.sidecars import (
    Numbers,
    count_headers,
    fields_of,
    numbers_in_memory,
    parsed_json,
    parsed_numbers,
)
from mpisub.io.text.textfile import (
    CHUNK_BYTES,
    MOST_HEADER_LINES,
    Line,
    TextFile,
    is_comment,
    is_content,
)
from mpisub.io.text.tokens import split
from mpisub.result import FORMAT_VERSION, Result

_RESULT_HEADER = re.compile(r"\W*index\W+label\W+gain\W*$")
_TRUTHS = {"false": 0.0, "true": 1.0}


class RowMask(Numbers):
    """True or false for each row, as 1 and 0."""


@dataclass
class RowList:
    name: str
    numbers: Numbers | None = None
    labels: Sequence[str] | None = None
    #: The line of each label, if they were read from lines.
    lines: list[int] | None = None
    #: Whether the labels went through a text file, which may have quoted or trimmed them.
    is_text: bool = False
    #: The places of lines that look like a header or a comment, and are one unless they are labels.
    optional: set[int] = field(default_factory=set)
    #: How many rows the input had that a result was made from.
    n_rows: int | None = None
    #: Whether the labels are a column of a table, whose other columns were not looked at.
    is_column: bool = False

    def place(self, at: int) -> str:
        return f"{self.name}, " + (f"line {self.lines[at]}" if self.lines else f"entry {at}")


def read_list(given: Any, flag: str) -> RowList | TextFile | None:
    """Return a list; or lines, whose meaning depends on the input; or None for a --subset."""
    if isinstance(given, Result):
        return _of_result(flag, {"indices": given.indices, "labels": given.labels, "n": given.n})
    if not (paths := paths_in(given)):
        return _in_memory(flag, sorted(given) if isinstance(given, set | frozenset) else given)
    path = paths[0]
    if len(paths) > 1 or os.path.isdir(path) or is_glob(path):
        return None
    if (array := stored_array(path)) is not None:
        return None if array.ndim == 2 and min(array.shape) > 1 else _in_memory(path, array)
    start = unpacked_start(File(path, path))[0]
    if binary_format(File(path, path), start):
        return None
    file = TextFile(path)
    if re.match(r"(\s*#.*\n)*\s*(\{|\[\s*([-\d\"\[\]{]|true\b|false\b|$))", file.start):
        return _from_json(file)
    for line in _top(file):
        if _RESULT_HEADER.match(line.text):
            return _from_result_csv(file, line)
    return file


def _top(file: TextFile) -> list[Line]:
    return [line for line in file.head if is_content(line.text)][:MOST_HEADER_LINES]


def _in_memory(name: str, given: Any) -> RowList:
    values = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(values, list | tuple) and values and all(isinstance(x, str) for x in values):
        return RowList(name, labels=values)
    if _is_mask(values):
        return RowList(name, RowMask(name, numbers_in_memory(name, np.array(values, int)).values))
    return RowList(name, numbers_in_memory(name, given))


def _is_mask(values: Any) -> bool:
    with suppress(TypeError, ValueError, OverflowError, RuntimeError):
        return np.asarray(values).dtype == bool
    return False


def _from_json(file: TextFile) -> RowList | None:
    decoder = json.JSONDecoder()
    with suppress(ValueError, RecursionError):  # JSON Lines need not be read whole
        if file.start.lstrip()[decoder.raw_decode(file.start.lstrip())[1] :].strip():
            return None
    # Not by lines: a large result is one line, above the limit on those.
    text = b"".join(file.pieces(file.files[0], CHUNK_BYTES)).decode(errors="replace")
    if re.match(r"\s*\{.*\}\s*[\r\n]\s*\{", text):
        return None
    stored = parsed_json(file.name, text)
    if isinstance(stored, list):
        return None if stored and isinstance(stored[0], dict) else _in_memory(file.name, stored)
    if stored.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{file.name}: the result has a newer format version; upgrade mpisub.")
    return _of_result(file.name, stored) if "indices" in stored else None


def _of_result(name: str, stored: dict[str, Any]) -> RowList:
    numbers, labels = numbers_in_memory(name, stored["indices"]), stored.get("labels")
    if labels is not None and not (isinstance(labels, list) and len(labels) == len(numbers.values)):
        raise InputError(
            f"{name}: it has not one label for each of its indices. Edit both lists alike, or "
            "delete the labels."
        )
    return RowList(name, numbers, (labels and [*map(str, labels)]) or None, n_rows=stored.get("n"))


def _mark(header: Line) -> str | None:
    return next((mark for mark in "\t;," if mark in header.text), None)


def _records(file: TextFile, header: Line) -> Iterator[Line]:
    """Yield the records and the comments below a header. A quoted field may span lines."""
    held: list[Line] = []
    is_quoted = False
    for chunk in file.chunks(header.number + 1):
        for line in chunk.lines():
            if is_quoted or is_content(line.text):
                held.append(line)
                is_quoted ^= line.text.count('"') % 2 == 1
            elif is_comment(line.text):
                yield line
            if held and not is_quoted:
                yield Line(held[0].number, "\n".join(text for _, text in held))
                held.clear()
    if held:
        raise file.error(held[0].number, "a quote is never closed. Correct the line.")


def _from_result_csv(file: TextFile, header: Line) -> RowList:
    lines = (line for line in _records(file, header) if not is_comment(line.text))
    records = [(number, split(text, _mark(header))) for number, text in lines]
    numbers = parsed_numbers(file, [(line, "".join(fields[:1])) for line, fields in records])
    labels = ["".join(fields[1:2]) for _, fields in records]
    return RowList(file.name, numbers, labels if any(labels) else None, numbers.lines, True)


def is_among(header: str, names: Collection[str]) -> bool:
    return header.casefold() in map(str.casefold, names)


def column_in(file: TextFile, names: Collection[str]) -> RowList | None:
    """Return the column of a table that has one of these names, if there is one.

    If its only other column is true or false, that is a mask.
    """
    for header in _top(file):
        fields = split(header.text, mark) if (mark := _mark(header)) else []
        for at in (at for at, name in enumerate(fields) if name in names and (name or not at)):
            rest = [other for other, name in enumerate(fields) if name and other != at]
            labelled, marks = [], []
            for line in _records(file, header):
                cells = [*split(line.text, mark), *[""] * len(fields)]
                labelled.append((line, cells[at]))
                marks.append(cells[rest[0]].lower() if len(rest) == 1 else "")
            if "false" in marks and {*marks} <= {*_TRUTHS, ""}:
                note(f"{file.name}: only its rows with {fields[rest[0]]!r} true are read")
                return _of_lines(file, compress(labelled, map("true".__eq__, marks)))
            return replace(_of_lines(file, labelled), is_column=True)
    return None


def _of_lines(file: TextFile, labelled: Iterable[tuple[Line, str]]) -> RowList:
    labels, lines, comments = [], [], set()
    for at, (line, label) in enumerate(labelled):
        labels.append(label)
        lines.append(line.number)
        if is_comment(line.text):
            comments.add(at)
    return RowList(file.name, None, labels, lines, True, comments)


def _lines(file: TextFile, is_head: bool) -> list[Line]:
    return file.head if is_head else [line for chunk in file.chunks() for line in chunk.lines()]


def numbers_in(file: TextFile, is_head: bool = False) -> Numbers:
    """Read row numbers or a mask, one a line or all on one. `is_head` reads just the top."""
    lines = [line for line in _lines(file, is_head) if is_content(line.text)]
    if not lines:
        return Numbers(file.name, np.empty(0))
    rows = fields_of(lines)
    words = [word.lower() for row in rows for word in row]
    words = words[len(words) > 1 and words[0] not in _TRUTHS :]  # less a header
    if _TRUTHS.keys() >= set(words) and words:
        return RowMask(file.name, np.array([_TRUTHS[word] for word in words]))
    skipped = count_headers(rows, 0)
    lines, rows = lines[skipped:], rows[skipped:]
    if skipped and not is_head:
        note(f"{file.name}: header to line {lines[0].number - 1}")
    for line, fields in zip(lines, rows, strict=True):
        if len(fields) > 1 and len(rows) > 1:
            raise file.error(line.number, f"{len(fields)} fields. Give one row number a line.")
    cells = [(line.number, text) for line, row in zip(lines, rows, strict=True) for text in row]
    return parsed_numbers(file, cells)


def names_in(
    file: TextFile, headers: Collection[str], is_head: bool = False, are_nodes: bool = False
) -> RowList:
    """Read a label a line. A graph's --subset has each node's neighbours after it."""
    lines = [line for line in _lines(file, is_head) if line.text.strip(" \t,;")]
    if are_nodes:
        mark = next((mark for mark in "\t," if any(mark in x.text for x in lines[:99])), None)
        labels = [split(line.text, mark)[0] for line in lines]
    else:
        labels = [_unquoted(line.text) for line in lines]
    names = _of_lines(file, zip(lines, labels, strict=True))
    first = next((at for at in range(len(lines)) if at not in names.optional), None)
    if first is not None and is_among(labels[first], headers):
        names.optional.add(first)
    return names


def _unquoted(text: str) -> str:
    found = re.fullmatch(r'\s*"((?:[^"]|"")*)"[\s,;]*', text)
    return found[1].replace('""', '"') if found else text.strip()
