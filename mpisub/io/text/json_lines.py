"""JSON in any of its layouts, as chunks with a record a line."""

import json
import re
from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from mpisub.core.arrays import spans
from mpisub.errors import InputError
from mpisub.io.files import File
from mpisub.io.text import textfile
from mpisub.io.text.number_kernels import MOST_NESTING, frame_records
from mpisub.io.text.textfile import Chunk, Line, TextFile

_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"')
_DECODER = json.JSONDecoder(strict=False)


class JsonFile:
    """A chunk's line numbers are the file's for JSON Lines, and otherwise count the records."""

    def __init__(self, text: TextFile) -> None:
        text.is_verbatim = True
        self.text, self.name = text, text.name
        self.first_records = [(1, text.files[0].name)]

    @cached_property
    def is_lines(self) -> bool:
        """Whether the first line is a whole value, and not all that there is."""
        with closing(self.text.pieces(self.text.files[0], 1 << 22)) as pieces:
            first, *rest = re.split(rb"[\r\n]", next(pieces, b"").lstrip(), maxsplit=1)
        is_alone = not any(map(bytes.strip, rest))
        is_named = self.text.files[0].name.lower().count(".jsonl") + self.name.count(".ndjson")
        if is_alone and (not is_named or (first.startswith(b"[") and b"{" in first)):
            return False
        if is_named and first.startswith(b"{") and first.strip() != b"{" and b"}" in first and rest:
            return True
        if is_named and not rest and re.match(rb"\[\s*[^\s\[]", first):  # a very long vector
            return True
        try:
            _DECODER.decode(first.decode(errors="replace"))
        except (ValueError, RecursionError):
            return False
        return True

    def place(self, line: int) -> str:
        if self.is_lines:
            return self.text.place(line)
        first, name = max(found for found in self.first_records if found[0] <= line)
        return f"{name}, record {line - first + 1}"

    def error(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.place(line)}: {fault}")

    def parse(self, line: Line) -> Any:
        text = line.text
        if text.count("[") + text.count("{") > MOST_NESTING and _depth(text) > MOST_NESTING:
            raise self.error(line.number, f"it nests more than {MOST_NESTING} deep. Flatten it.")
        try:
            return _DECODER.decode(text)
        except ValueError as error:
            at = getattr(error, "pos", 0)
            fault = f"{getattr(error, 'msg', error)}, near {text[max(at - 20, 0) : at + 20]!r}"
            cure = "Correct it; or, if the file is damaged, copy it again."
            raise self.error(line.number, f"cannot read the JSON ({fault}). {cure}") from None

    def chunks(self) -> Iterator[Chunk]:
        if self.is_lines:
            yield from self.text.chunks()
            return
        number = 1
        for file in self.text.files:
            if (number, file.name) not in self.first_records:
                self.first_records.append((number, file.name))
            for data in self._records_in(file):
                yield (chunk := self.text.checked(Chunk.of(number, data)))
                number += chunk.n_lines

    def _records_in(self, file: File) -> Iterator[bytes]:
        with closing(self.text.pieces(file, textfile.CHUNK_BYTES)) as pieces:
            start = next((piece.lstrip() for piece in pieces if piece.strip()), b"")
            in_list = start.startswith(b"[")
            framed = _framed(file, chain([start[in_list:]], pieces), in_list)
            first = list(islice(framed, 2))
            if in_list or len(first) != 1 or first[0].count(b"\n") != 1:
                yield from chain(first, framed)
                return
        records = _records_of(file, self.parse(Line(1, first[0].decode(errors="replace"))))
        for span in spans(len(records), 1000):
            yield "".join(f"{json.dumps(record)}\n" for record in records[span]).encode()


def _depth(text: str) -> int:
    marks = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8) | 32
    return int(np.cumsum((marks == ord("{")).astype(np.int32) - (marks == ord("}"))).max(initial=0))


def _framed(file: File, pieces: Iterator[bytes], in_list: bool) -> Iterator[bytes]:
    rest, sizes, is_closed = b"", np.zeros(2, np.int64), False
    longest = textfile.MAX_LINE_BYTES + in_list  # in a list, a value ends with the next mark
    for piece in pieces:
        rest = (rest + piece).lstrip()
        while rest and not is_closed:
            text = np.frombuffer(rest, np.uint8)[:longest]
            out = np.empty(2 * len(text), np.uint8)
            is_closed = bool(frame_records(text, in_list, out, sizes))
            if not sizes[0] and len(rest) > longest:
                raise InputError(
                    f"{file.name}: a JSON value is above {textfile.MAX_LINE_BYTES >> 20} MiB. "
                    "Shorten it; or, if it holds all the records, give a record a line, as "
                    "pandas's to_json(orient='records', lines=True) does."
                )
            has_seen_all, rest = len(text) == len(rest), rest[sizes[0] :].lstrip()
            if sizes[1]:
                yield out[: sizes[1]].tobytes()
            if has_seen_all:
                break
        if is_closed and rest:
            raise InputError(f"{file.name}: {rest[:20]!r} follows the list of records. Delete it.")
    if rest.strip() or in_list != is_closed:
        raise InputError(
            f"{file.name}: the JSON ends inside a value, at {rest.strip()[:40]!r}. It is "
            "truncated or damaged; copy it again."
        )


def _records_of(file: File, whole: Any) -> list[Any]:
    """Find the records in a file that is one object: pandas's layouts, or an API's reply."""
    if not isinstance(whole, dict) or not whole:
        return [whole]
    values = list(whole.values())
    if "nodes" in whole and ("links" in whole or "edges" in whole):
        raise InputError(
            f"{file.name}: this is a graph in JSON; save it as an edge list or GraphML."
        )
    names: Any = whole.get("columns")
    rows: Any = whole.get("data")
    if _are(list, [names, rows]) and _are(list, rows):
        index: Any = whole.get("index") if _are(list, [whole.get("index")]) else range(len(rows))
        if len(index) == len(rows) and all(len(row) == len(names) for row in rows):
            return _indexed(index, [dict(zip(map(str, names), row, strict=True)) for row in rows])
    if "schema" in whole and _are(dict, rows if isinstance(rows, list) else []):
        return [{_index_name(key): x for key, x in row.items()} for row in rows]
    lists = [x for x in values if isinstance(x, list) and (_are(dict, x) or _are(list, x))]
    if _are(dict, values) and len({tuple(value) for value in values}) == 1:
        if not _are_columns(file, whole):
            return _indexed(list(whole), values)
        index = list(values[0])
        return _indexed(index, [{name: whole[name][key] for name in whole} for key in index])
    longest = max(map(len, lists), default=0)
    beside = {key: x for key, x in whole.items() if isinstance(x, list) and len(x) == longest}
    if len(beside) > 1 and lists:
        return [dict(zip(beside, row, strict=True)) for row in zip(*beside.values(), strict=True)]
    if lists:
        return max(lists, key=len)
    if len(values) > 1 and _are(list, values):
        is_even = len({*map(len, values)}) == 1
        kinds = {isinstance(value[0], str) for value in values if value}
        if is_even and len(kinds) > 1:
            return [dict(zip(whole, row, strict=True)) for row in zip(*values, strict=True)]
        if is_even and not _are_ids(list(whole)):
            raise _ambiguous(file)
        return _indexed(list(whole), [{"values": value} for value in values])
    return [whole]


def _are(kind: type, values: Any) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _index_name(key: str) -> str:
    return "__index_level_0__" if key == "index" else key


def _indexed(index: Any, records: list[dict[str, Any]]) -> list[Any]:
    if [str(key) for key in index] == [str(row) for row in range(len(index))]:
        return records
    return [{_index_name("index"): key, **x} for key, x in zip(index, records, strict=True)]


def _are_ids(keys: list[str]) -> bool:
    """No table that is kept in one object has so many columns, or numbers for all its names."""
    return len(keys) > 4096 or (len(keys) > 16 and all(re.search(r"\d", key) for key in keys))


def _are_columns(file: File, whole: dict[str, dict[str, Any]]) -> bool:
    """Tell {column: {row: cell}} from {row: {column: cell}}: a column's cells are of one kind."""

    def is_even(lines: Any) -> bool:
        kinds = (
            {float if type(x) is int else type(x) for x in line if x is not None} for line in lines
        )
        return all(len(found) <= 1 for found in kinds)

    lines = [list(line.values()) for line in whole.values()]
    inner, outer = is_even(lines), is_even(zip(*lines, strict=True))
    if inner == outer:
        inner, outer = (
            all(map(str.isdecimal, keys)) for keys in (next(iter(whole.values())), whole)
        )
    if inner == outer:
        raise _ambiguous(file)
    return inner


def _ambiguous(file: File) -> InputError:
    return InputError(
        f"{file.name}: the keys of this JSON object may name rows or columns. Give a record a "
        "line, as pandas's to_json(orient='records', lines=True) does."
    )
