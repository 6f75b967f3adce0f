"""Each row's group, from a file, a column or a sequence."""

import json
import os
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.core.notes import note, warn
from mpisub.errors import InputError
from mpisub.io.files import stored_array
from mpisub.io.keys import Axis, aligned, natural, places_in_file
from mpisub.io.text.textfile import MOST_HEADER_LINES, Line, TextFile, is_comment
from mpisub.io.text.tokens import is_integer, split

_FLOAT = re.compile(r"-?[0-9]{1,15}\.(0|[0-9]+e[-+][0-9]{2})")


class Groups(NamedTuple):
    #: A place in `names` for each row, or -1 for a row that has no group.
    codes: Ints
    names: list[str]


def decoded(values: Any) -> Any:
    """Return a field's values one by one, with None for a row that has no group."""
    is_coded = isinstance(values, Groups)
    return np.array([*values.names, None], object)[values.codes] if is_coded else values


def name_of(value: Any) -> str:
    """Spell a group's name, or return "" for none. Classes that were floats lose their point."""
    if isinstance(value, float | np.floating):
        return "" if value != value else str(int(value) if value.is_integer() else value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def name_in_text(text: str) -> str:
    """Read a class that NumPy saved as 1.000000000000000000e+00, or pandas as 1.0, as 1.

    NA stays a name: it is a region and a country too.
    """
    if text in ("nan", "NaN", "<NA>", "#N/A"):
        return ""
    return name_of(float(text)) if _FLOAT.fullmatch(text) else text


def in_order(names: set[str]) -> list[str]:
    try:
        if all(np.isfinite(float(name)) for name in names):
            return sorted(names, key=lambda name: (float(name), natural(name)))
    except ValueError:
        pass
    return sorted(names, key=natural)


def recoded(codes: Array, names: Sequence[str], ordered: list[str]) -> Groups:
    code_of = {name: code for code, name in enumerate(ordered)}
    return Groups(np.array([*(code_of.get(name, -1) for name in names), -1])[codes], ordered)


def as_groups(values: Any, name: str) -> Groups:
    """Number the distinct values of a sequence, in natural order."""
    codes, distinct = _encoded(values, name)
    names = [name_of(value) for value in distinct]
    is_used = np.bincount(codes + 1, minlength=len(names) + 1)[1:] > 0
    return recoded(codes, names, in_order({names[at] for at in np.flatnonzero(is_used)} - {""}))


def _encoded(values: Any, name: str) -> tuple[Array, Sequence[Any]]:
    if isinstance(values, Groups):
        return values
    refusal = InputError(f"{name}: this is not a flat list of names or numbers; give one a row.")
    if hasattr(values, "dictionary_encode"):  # an Arrow array
        from mpisub.io.tables.cells import plain

        if (values := plain(values)).type.num_fields:
            raise refusal
        values = values.dictionary_encode()
        return values.indices.cast("int64").fill_null(-1).to_numpy(), values.dictionary.to_pylist()
    try:
        array = np.asarray(values, object if isinstance(values, list | tuple) else None)
        if not array.ndim or array.size not in (0, max(array.shape)) or array.dtype.names:
            raise refusal
        if array.dtype != object:
            distinct, codes = np.unique(array.reshape(-1), return_inverse=True)
            return codes, list(distinct)
        seen: dict[Any, int] = {}
        codes = np.fromiter((seen.setdefault(x, len(seen)) for x in array.flat), np.int64)
    except (TypeError, ValueError):
        raise refusal from None
    return codes, list(seen)


def read_groups(given: Any, flag: str, axis: Axis, allows_gaps: bool = False) -> Groups:
    name = flag
    if isinstance(given, str | os.PathLike):
        name = os.fspath(given)
        given = _from_file(name, axis)
    groups = as_groups(aligned(given, name, axis), name)
    if len(groups.codes) != axis.length:
        raise InputError(
            f"{name}: there are {len(groups.codes):,} values, but the input has "
            f"{axis.length:,} rows. Give one group a row."
        )
    if not allows_gaps and (groups.codes < 0).any():
        raise InputError(
            f"{name}: row {(groups.codes < 0).argmax()} (counting from 0) has no group. "
            "Give it one, such as 'unknown'."
        )
    _warn_of_twins(name, groups.names)
    return groups


def _warn_of_twins(source: str, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(" ."), name)
        if twin != name:
            return warn(f"{source}: {twin!a} and {name!a} look alike, but are two groups")


def _from_file(path: str, axis: Axis) -> Any:
    if (array := stored_array(path)) is not None:
        return array
    file = TextFile(path)
    text = "".join(chunk.data.decode() for chunk in file.chunks())
    if text.lstrip().startswith(("[", "{")):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            pass  # names may start with a bracket
    texts = text.rstrip().split("\n")
    lines = [Line(number, text.strip()) for number, text in enumerate(texts, 1)]
    if len(lines) > axis.length:  # otherwise a blank line is a row with no group
        lines = [line for line in lines if line.text]
    if len(lines) > axis.length:
        rest = [line for line in lines if not is_comment(line.text)]
        lines = rest if len(rest) >= axis.length else lines
    return _keyed(file, lines, axis) or _without_header(file, lines, axis.length)


def _without_header(file: TextFile, lines: list[Line], count: int) -> list[str]:
    names = [split(text, "\n")[0] if text.startswith('"') else text for _, text in lines]
    extra = len(names) - count
    if 0 < extra <= MOST_HEADER_LINES:
        below = set(names[extra:])
        if not any(name in below or is_integer(name) for name in names[:extra]):
            note(f"{file.name}: header to line {lines[extra - 1].number}")
            names = names[extra:]
    spelled = {name: name_in_text(name) for name in set(names)}
    return [spelled[name] for name in names]


def _keyed(file: TextFile, lines: list[Line], axis: Axis) -> list[str] | None:
    """Read lines of a row's name and its group, in any order."""
    mark = next((x for x in "\t;," if 2 * sum(x in line.text for line in lines) > len(lines)), None)
    rows = [fields for line in lines if any(fields := split(line.text, mark))]
    if 2 * sum(len(fields) > 1 for fields in rows) <= len(rows):
        return None
    body = rows[-axis.length :]
    if len(rows) - axis.length <= MOST_HEADER_LINES and len(set(map(len, body))) == 1:
        columns = [column for column in zip(*body, strict=True) if any(column)]
        for keys, names in (columns, columns[::-1]) if len(columns) == 2 else ():
            if (places := places_in_file(list(keys), axis)) is not None:
                return [name_in_text(names[place]) for place in places]
    if mark and len(set(map(tuple, rows))) > max(0.9 * len(rows), 2):
        raise InputError(
            f"{file.name}: its lines are not the input's rows by name, each with its group. "
            "Give a group a line, in order, or just a row's name and its group a line."
        )
    return None
