"""The small inputs beside the data: weights, scores, and lists of rows."""

import json
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import note, warn
from mpisub.errors import InputError
from mpisub.io.opening import first_bytes
from mpisub.io.text.textfile import Line, TextFile, is_content
from mpisub.io.text.tokens import split
from mpisub.result import FORMAT_VERSION, Result

_MOST_HEADER_LINES = 3
_DECIMAL_COMMA = re.compile(r'"?[-+]?\d+(,\d+)?([eE][-+]?\d+)?"?')
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.A)


@dataclass
class _Column:
    """Numbers, with the line and the key of each where the file gives them."""

    name: str
    values: Floats
    lines: list[int] | None = None
    keys: list[str] | None = None

    def refuse(self, is_bad: Any, cure: str) -> None:
        if is_bad.any():
            at = int(is_bad.argmax())
            place = f"entry {at}" if self.lines is None else f"line {self.lines[at]}"
            raise InputError(f"{self.name}, {place}: found {self.values[at]:.15g}; {cure}.")


def read_amounts(
    given: Any, flag: str, count: int, unit: str, names: Callable[[], Sequence[str]] | None
) -> Floats:
    """Return one non-negative number for each of `count` rows or columns, in order or by name."""
    column = _column(given, flag, lambda file, lines: _amounts(file, lines, count))
    column.refuse(~((column.values >= 0) & (column.values <= 1e100)), "give from 0 to 1e100")
    if len(column.values) != count:
        raise InputError(
            f"{column.name}: there are {len(column.values):,} numbers, but the input has "
            f"{count:,} {unit}s. Give one number a {unit}."
        )
    if column.keys is None:
        return column.values
    by_key = dict(zip(column.keys, column.values, strict=True))
    spellings = [map(str, range(count)), map(str, range(1, count + 1))]
    for wanted in ([names()] if names else []) + spellings:
        keys = list(wanted)
        if keys == column.keys:
            return column.values
        if len(by_key) == count and by_key.keys() == set(keys):
            return np.array([by_key[key] for key in keys])
    known = set(names() if names else map(str, range(count)))
    odd = next((at for at, key in enumerate(column.keys) if key not in known), None)
    fault = (
        "a name is repeated"
        if odd is None or column.lines is None
        else f"line {column.lines[odd]}: {column.keys[odd]!r} is not a {unit} of the input"
    )
    raise InputError(f"{column.name}, {fault}. Correct it, or give the numbers alone, in order.")


def read_row_numbers(given: Any, flag: str, n_rows: int) -> Ints:
    """Return distinct row numbers, in the order given."""
    column = _column(given.indices if isinstance(given, Result) else given, flag, _row_numbers)
    values = column.values
    if not len(values) and isinstance(given, str | os.PathLike):
        warn(f"{column.name}: there are no row numbers in it")
    column.refuse(
        ~((values >= 0) & (values < n_rows) & (values == np.floor(values))),
        f"give row numbers from 0 to {n_rows - 1}",
    )
    firsts = np.sort(np.unique(values, return_index=True)[1])
    if len(firsts) < len(values):
        warn(f"{column.name}: {len(values) - len(firsts)} repeated row numbers count once")
    return values[firsts].astype(np.int64)


def _column(given: Any, flag: str, parse: Callable[[TextFile, list[Line]], _Column]) -> _Column:
    if not isinstance(given, str | os.PathLike):
        return _in_memory(flag, sorted(given) if isinstance(given, set | frozenset) else given)
    path = os.fspath(given)
    if os.path.isfile(path) and os.path.getsize(path) == 0:
        return _Column(path, np.empty(0))
    if first_bytes(path).startswith(b"\x93NUMPY"):
        try:
            return _in_memory(path, np.load(path, mmap_mode="r", allow_pickle=False))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{path}: cannot read the array ({error}); save it again.") from None
    file = TextFile(path)
    lines = [line for chunk in file.chunks() for line in chunk.lines()]
    filled = [line for line in lines if is_content(line.text)]
    if filled and filled[0].text.lstrip().startswith(("{", "[")):
        return _from_json(path, "\n".join(line.text for line in lines))
    return parse(file, filled) if filled else _Column(path, np.empty(0))


def _in_memory(name: str, given: Any) -> _Column:
    with suppress(TypeError, ValueError):
        array = np.asarray(given)
        if array.dtype.kind in "iuf" and array.ndim and array.size in (0, max(array.shape)):
            return _Column(name, array.astype(np.float64).reshape(-1))
    raise InputError(f"{name}: this is not a flat list of numbers; give one, or a file's path.")


def _from_json(path: str, text: str) -> _Column:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the JSON is damaged ({error}); write it again.") from None
    if isinstance(stored, dict):
        if stored.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"{path}: the result has a newer format version; upgrade mpisub.")
        stored = stored.get("indices")
    return _in_memory(path, stored)


def _fields(lines: list[Line], decimal_comma: bool = False) -> list[list[str]]:
    last = lines[-1].text.strip()
    marks = (mark for mark in (";\t" if decimal_comma else ";\t,") if mark in last)
    delimiter = next(marks, None)
    rows = [split(line.text.strip(), delimiter) for line in lines]
    for fields in rows:
        while len(fields) > 1 and not fields[-1]:
            fields.pop()
    return rows


def _count_headers(rows: list[list[str]], field: int) -> int:
    def is_header(fields: list[str]) -> bool:
        return not _NUMBER.fullmatch(fields[field]) or (field == -1 and _is_title(fields, rows[-1]))

    top = rows[: min(_MOST_HEADER_LINES, len(rows) - 1)]
    return next((at for at, fields in enumerate(top) if not is_header(fields)), len(top))


def _is_title(fields: list[str], last: list[str]) -> bool:
    """Tell a line such as "Weights for 2024" or pandas's ",0" from data."""
    return not fields[0] or (len(fields) > len(last) and not _NUMBER.fullmatch(fields[0]))


def _parsed(file: TextFile, cells: list[tuple[int, str]]) -> _Column:
    for line, text in cells:
        if not _NUMBER.fullmatch(text):
            raise file.error(line, f"{text[:40]!r} is not a number. Correct it.")
    values = np.array([float(text.replace(",", ".")) for _, text in cells])
    return _Column(file.name, values, [line for line, _ in cells])


def _amounts(file: TextFile, lines: list[Line], count: int) -> _Column:
    body = [line.text.strip() for line in lines[-count:]]
    # 0,5 is a half, unless every line has a comma and what precedes it could be a key.
    keyed = all("," in text for text in body) and len({t.split(",")[0] for t in body}) == len(body)
    plain = sum(bool(_DECIMAL_COMMA.fullmatch(text)) for text in body) >= 0.9 * len(body)
    decimal_comma = plain and not keyed and any("," in text for text in body)
    if decimal_comma:
        note(f"{file.name}: commas read as decimal points")
    rows = _fields(lines, decimal_comma)
    skipped = _count_headers(rows, -1)
    lines, rows = lines[skipped:], rows[skipped:]
    if skipped:
        note(f"{file.name}: header to line {lines[0].number - 1}")
    if len(rows) == 1 and _NUMBER.fullmatch(rows[0][0]):
        return _parsed(file, [(lines[0].number, text) for text in rows[0]])
    for line, fields in zip(lines, rows, strict=True):
        if len(fields) != len(rows[0]) or len(fields) > 2:
            raise file.error(
                line.number, f"{len(fields)} fields. Give a number, or a name and a number, a line."
            )
    column = _parsed(file, [(line.number, row[-1]) for line, row in zip(lines, rows, strict=True)])
    column.keys = [fields[0] for fields in rows] if len(rows[0]) == 2 else None
    return column


def _row_numbers(file: TextFile, lines: list[Line]) -> _Column:
    for at, line in enumerate(lines[:_MOST_HEADER_LINES]):
        if re.match(r"\W*index\W+label\W+gain\W*$", line.text):
            return _from_result_csv(file, lines[at + 1 :])
    rows = _fields(lines)
    skipped = _count_headers(rows, 0)
    lines, rows = lines[skipped:], rows[skipped:]
    if skipped:
        note(f"{file.name}: header to line {lines[0].number - 1}")
    for line, fields in zip(lines, rows, strict=True):
        if len(fields) > 1 and len(rows) > 1:
            raise file.error(line.number, f"{len(fields)} fields. Give one row number a line.")
    cells = [(line.number, text) for line, row in zip(lines, rows, strict=True) for text in row]
    return _parsed(file, cells)


def _from_result_csv(file: TextFile, lines: list[Line]) -> _Column:
    cells, is_quoted = [], False
    for number, text in lines:
        if not is_quoted:  # a label may span lines
            cells.append((number, re.split(r"[,;\t]", text)[0].strip(' "')))
        is_quoted ^= text.count('"') % 2 == 1
    return _parsed(file, cells)
