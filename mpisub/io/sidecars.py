"""The small inputs beside the data: weights, scores and quotas."""

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats
from mpisub.core.notes import note
from mpisub.errors import InputError
from mpisub.io.files import first_bytes, stored_array
from mpisub.io.groups import name_in_text, name_of
from mpisub.io.keys import Axis, aligned, is_keyed, places_in_file
from mpisub.io.text.textfile import MOST_HEADER_LINES, Line, TextFile, is_content
from mpisub.io.text.tokens import split

_DECIMAL_COMMA = re.compile(r'"?[-+]?\d+(,\d+)?([eE][-+]?\d+)?"?')
_NUMBER = re.compile(r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.A)


@dataclass
class Numbers:
    """Numbers, with the line and the key of each where the file gives them."""

    name: str
    values: Floats
    lines: list[int] | None = None
    keys: list[str] | None = None
    #: What each number is for: a row or a column.
    unit: str | None = None

    def refuse(self, is_bad: Any, cure: str) -> None:
        if is_bad.any():
            at = int(is_bad.argmax())
            place = f"entry {at}" if self.lines is None else f"line {self.lines[at]}"
            found = "no number" if np.isnan(self.values[at]) else f"{self.values[at]:.15g}"
            found += f" for {self.unit} {at}" if self.unit and self.keys is None else ""
            raise InputError(f"{self.name}, {place}: found {found}; {cure}.")


def read_amounts(
    given: Any, flag: str, axis: Axis, allows_gaps: bool = False, is_signed: bool = False
) -> Floats:
    """Return one number for each row or column, in order or by name."""
    count, unit = axis.length, axis.unit
    column = _column(aligned(given, flag, axis), flag, count)
    column.unit, values = unit, column.values
    is_bad = (np.abs(values) > 1e100) | (np.isnan(values) & (not allows_gaps))
    column.refuse(is_bad, f"give from {'-1e100' if is_signed else 0} to 1e100")
    hint = ", or a --score-weight such as 50%" if "scores" in flag else ""
    column.refuse((values < 0) & (not is_signed), f"give from 0 to 1e100{hint}")
    if len(column.values) != count:
        raise InputError(
            f"{column.name}: there are {len(column.values):,} numbers, but {axis.owner} has "
            f"{count:,} {unit}s. Give one number a {unit}."
        )
    if column.keys is None:
        return column.values
    places = places_in_file(column.keys, axis)
    if places is not None:
        return values[places]
    known = set(axis.namings[-1]() if axis.namings else map(str, range(count)))
    odd = next((at for at, key in enumerate(column.keys) if key not in known), None)
    fault = (
        "a name is repeated"
        if odd is None or column.lines is None
        else f"line {column.lines[odd]}: {column.keys[odd]!r} is not a {unit} of {axis.owner}"
    )
    raise InputError(f"{column.name}, {fault}. Correct it, or give the numbers alone, in order.")


def read_quotas(given: Any) -> dict[str, int]:
    """Return the most picks for each group, from a dict, a Series, or a file of both a line."""
    name = "--quota"
    if isinstance(given, str | os.PathLike):
        name = os.fspath(given)
        pairs = _quotas_in(name)
    elif is_keyed(given):
        pairs = [(name_of(group), number) for group, number in given.items()]
    else:
        raise InputError(f"{name} is {given!r:.40}; give a dict or a file, of group and number.")
    quotas: dict[str, int] = {}
    for group, number in pairs:
        is_number = isinstance(number, Real) and not isinstance(number, bool)
        if not (is_number and 0 <= number < 2**63 and number == int(number)):
            raise InputError(
                f"{name}: group {group!r} has {number!r:.40}; give a whole number of at least 0."
            )
        if group in quotas:
            raise InputError(f"{name}: group {group!r} is there twice; keep one.")
        quotas[group] = int(number)
    if not quotas:
        raise InputError(f"{name}: there are no groups in it; give a group and a number a line.")
    return quotas


def _quotas_in(path: str) -> list[tuple[str, Any]]:
    first_bytes(path)
    file = TextFile(path)
    lines = [line for chunk in file.chunks() for line in chunk.lines() if is_content(line.text)]
    if lines and lines[0].text.lstrip().startswith("{"):
        return list(parsed_json(path, "\n".join(line.text for line in lines)).items())
    pairs: list[tuple[str, Any]] = []
    for at, (number, text) in enumerate(lines):
        mark = next((mark for mark in "\t;," if mark in text), None)
        *group, amount = split(text.strip().rstrip(",;"), mark) or [""]
        if group and (mark is None or len(group) == 1) and _NUMBER.fullmatch(amount):
            if at or group[0]:  # pandas heads a Series with ",0"
                pairs.append((name_in_text(" ".join(group)), float(amount.replace(",", "."))))
        elif at:
            raise file.error(number, "expected a group and a number. Correct the line.")
    return pairs


def _column(given: Any, flag: str, count: int) -> Numbers:
    if not isinstance(given, str | os.PathLike):
        return numbers_in_memory(
            flag, sorted(given) if isinstance(given, set | frozenset) else given
        )
    path = os.fspath(given)
    if (array := stored_array(path)) is not None:
        return numbers_in_memory(path, array)
    file = TextFile(path)
    lines = [line for chunk in file.chunks() for line in chunk.lines()]
    filled = [line for line in lines if is_content(line.text)]
    if filled and filled[0].text.lstrip().startswith(("{", "[")):
        return numbers_in_memory(path, parsed_json(path, "\n".join(line.text for line in lines)))
    return _amounts(file, filled, count) if filled else Numbers(path, np.empty(0))


def numbers_in_memory(name: str, given: Any) -> Numbers:
    word = None
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(given)
        if array.dtype.kind in "OU" and array.ndim == 1:
            values = list(given) if isinstance(given, list | tuple) else array.tolist()
            word = next((x for x in enumerate(values) if isinstance(x[1], str | bytes)), None)
            if word is None:
                array = np.array([float(value) if name_of(value) else np.nan for value in values])
        if array.dtype.kind in "iuf" and array.ndim and array.size in (0, max(array.shape)):
            return Numbers(name, array.astype(np.float64).reshape(-1))
    if word is not None:
        raise InputError(f"{name}: entry {word[0]} is {word[1]!r:.40}; give a list of numbers.")
    raise InputError(f"{name}: this is not a flat list of numbers; give one, or a file's path.")


def parsed_json(path: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot read it as JSON ({error}); write it again.") from None


def fields_of(lines: list[Line], decimal_comma: bool = False) -> list[list[str]]:
    last = lines[-1].text.strip()
    marks = (mark for mark in (";\t" if decimal_comma else ";\t,") if mark in last)
    delimiter = next(marks, None)
    rows = [split(line.text.strip(), delimiter) for line in lines]
    for fields in rows:
        while len(fields) > 1 and not fields[-1]:
            fields.pop()
    return rows


def count_headers(rows: list[list[str]], field: int) -> int:
    def is_header(fields: list[str]) -> bool:
        return not _NUMBER.fullmatch(fields[field]) or (field == -1 and _is_title(fields, rows[-1]))

    top = rows[: min(MOST_HEADER_LINES, len(rows) - 1)]
    return next((at for at, fields in enumerate(top) if not is_header(fields)), len(top))


def _is_title(fields: list[str], last: list[str]) -> bool:
    """Tell a line such as "Weights for 2024" or pandas's ",0" from data."""
    return not fields[0] or (len(fields) > len(last) and not _NUMBER.fullmatch(fields[0]))


def parsed_numbers(file: TextFile, cells: list[tuple[int, str]]) -> Numbers:
    for line, text in cells:
        if not _NUMBER.fullmatch(text):
            raise file.error(line, f"{text[:40]!r} is not a number. Correct it.")
    values = np.array([float(text.replace(",", ".")) for _, text in cells])
    return Numbers(file.name, values, [line for line, _ in cells])


def _amounts(file: TextFile, lines: list[Line], count: int) -> Numbers:
    body = [line.text.strip() for line in lines[-count:]]
    # 0,5 is a half, unless every line has a comma and what precedes it could be a key.
    keyed = all("," in text for text in body) and len({t.split(",")[0] for t in body}) == len(body)
    plain = sum(bool(_DECIMAL_COMMA.fullmatch(text)) for text in body) >= 0.9 * len(body)
    decimal_comma = plain and not keyed and any("," in text for text in body)
    if decimal_comma:
        note(f"{file.name}: commas read as decimal points")
    rows = fields_of(lines, decimal_comma)
    skipped = count_headers(rows, -1)
    lines, rows = lines[skipped:], rows[skipped:]
    if skipped:
        note(f"{file.name}: header to line {lines[0].number - 1}")
    if len(rows) == 1 and _NUMBER.fullmatch(rows[0][0]):
        return parsed_numbers(file, [(lines[0].number, text) for text in rows[0]])
    for line, fields in zip(lines, rows, strict=True):
        if len(fields) != len(rows[0]) or len(fields) > 2:
            raise file.error(
                line.number, f"{len(fields)} fields. Give a number, or a name and a number, a line."
            )
    column = parsed_numbers(
        file, [(line.number, row[-1]) for line, row in zip(lines, rows, strict=True)]
    )
    column.keys = [fields[0] for fields in rows] if len(rows[0]) == 2 else None
    return column
