"""The weights of edges, as text."""

import math
import re
from contextlib import suppress

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.io.options import Reading
from mpisub.io.text.grid import is_grouped, number
from mpisub.io.text.numbers import NotANumber, numbers_in
from mpisub.io.text.textfile import Chunk, TextFile
from mpisub.io.text.tokens import split

#: NetworkX writes an edge's attributes after it, as a dict.
_ATTRIBUTE = re.compile(r"""[{ ]['"]weight['"]: *(?:np\.\w+\()?([^,})]*)""")


class BadWeight(Exception):
    """Its argument says what an edge has in place of a weight, and the cure."""


def weight_of(text: str, decimal: str | None, may_be_far: bool) -> float:
    """`may_be_far` allows infinity, as distances do."""
    if decimal is None and "," in text and "." not in text and is_grouped(text, "."):
        raise BadWeight(
            f"has {text[:40]!r}, whose comma may mark decimals or thousands. "
            "Name the decimal mark with --decimal"
        )
    weight = next((x for mark in decimal or ".," if (x := number(text, mark)) is not None), None)
    if weight is None or weight == -math.inf or (weight == math.inf and not may_be_far):
        raise BadWeight(f"has {text[:40]!r} for a weight. Give a finite number")
    if math.isnan(weight):
        raise BadWeight("has no weight. Fill it in, or leave out --weighted")
    return weight


def is_weight(text: str) -> bool:
    return any(math.isfinite(x) for mark in ".," if (x := number(text, mark)) is not None)


def weight_on_line(file: TextFile, line: int, text: str, reading: Reading) -> float:
    try:
        return weight_of(text, reading.decimal, reading.holds_distances)
    except BadWeight as error:
        raise file.error(line, f"the edge {error}.") from None


def weight_field(line: str, delimiter: str | None = None, field: int = 2) -> str:
    """Return the text of the weight in an edge's line, which is empty if there is none."""
    text = "".join(split(line, delimiter)[field : field + 1])
    if text.startswith("{"):
        return found[1] if (found := _ATTRIBUTE.search(line)) else ""
    return text


def weights_in(
    file: TextFile, chunk: Chunk, at: Ints, reading: Reading,
    delimiter: str | None = None, field: int = 2,
) -> Floats:  # fmt: skip
    """Return the weights on a chunk's lines at these positions."""
    found = None if reading.decimal == "," else _among_numbers(chunk.data, at, delimiter, field)
    if found is not None:
        return found
    lines = list(chunk.lines())
    texts = ((lines[x].number, weight_field(lines[x].text, delimiter, field)) for x in at.tolist())
    return np.array([weight_on_line(file, *each, reading) for each in texts], np.float64)


def _among_numbers(data: bytes, at: Ints, delimiter: str | None, field: int) -> Floats | None:
    """The compiled way, which serves if every field is one plain number."""
    if data.translate(None, b"0123456789.eE+-\n" + (delimiter or " \t").encode()):
        return None
    if delimiter:
        data = data.replace(delimiter.encode(), b" ")
        if b"  " in data or b"\n " in b"\n" + data:  # an empty field would shift the rest
            return None
    stops = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    with suppress(NotANumber):
        values, starts = numbers_in(data, np.append(0, stops + 1)[at], stops[at])
        if (np.diff(starts) > field).all() and np.isfinite(values).all():
            return values[starts[:-1] + field].astype(np.float64)
    return None
