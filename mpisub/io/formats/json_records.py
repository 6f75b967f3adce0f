"""The `json` format: JSON Lines, or a list of records.

A compiled loop takes each record's vector out, and PyArrow parses what is left. Where either
balks, the chunk is read again with Python's parser, which copes with mixed types and names faults.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import json as arrow_json

from mpisub.core.arrays import Ints, offsets
from mpisub.core.threads import mapped_ahead
from mpisub.errors import InputError
from mpisub.io.columns import Column, Layout, choose_columns
from mpisub.io.files import File, suffix_of
from mpisub.io.options import Reading
from mpisub.io.output import write_json
from mpisub.io.source import Copier, ShardCopy, Source, split_at
from mpisub.io.spelling import column_of
from mpisub.io.tables.cells import BadCell, describe, from_python, names_a_sparse_vector
from mpisub.io.tables.reading import columns_needed, table_source
from mpisub.io.tables.table import Batch, Leaf, Table, descend, spooled
from mpisub.io.text.json_lines import JsonFile
from mpisub.io.text.number_kernels import lift_lists
from mpisub.io.text.numbers import NotANumber, finish, powers, room_for_numbers
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import Chunk, Line, TextFile

_RECORDS_IN_HEAD, _MOST_FIELDS = 200, 1 << 16
_OWN_SUFFIXES = (".jsonl", ".ndjson", ".jsonlines", ".json")
#: The field that a record is given if it is a bare list, number or string.
_VALUES = "values"


def open_json(text: TextFile, reading: Reading, resources: ExitStack) -> Source:
    file = JsonFile(text)
    records = _head(file)
    fields, head, columns, layout = _survey(file, records, reading)
    # Records of plain numbers often leave out their zeros, so a field may first come late.
    if layout.holds == "numbers" and reading.column is None and len(records) == _RECORDS_IN_HEAD:
        records += _with_new_fields(file, set(fields))
        fields, head, columns, layout = _survey(file, records, reading)
    names, paths = list(fields), list(fields.values())
    needed = columns_needed(names, layout, reading)
    types, are_entries = [head[at].type for at in needed], np.isin(needed, layout.entries)
    parser = _Parser(file, [paths[at] for at in needed], types, are_entries.tolist())
    lines = RowLines(text, 1, file.chunks, lambda x: [(line.number,) * 2 for line in _filled(x)])

    def batches() -> Iterator[Batch]:
        for chunk, batch in mapped_ahead(lambda x: (x, parser.quickly(x)), file.chunks()):
            batch = batch or parser.carefully(chunk)
            lines.add(chunk, len(batch[0]))
            yield batch

    table = Table(file.name, "json", names, spooled(needed, batches(), resources))
    table.place = lambda row: file.place(int(lines.spans(np.array([row]))[0, 0]))
    source = table_source(table, columns, layout, reading, resources)
    if layout.holds != "edges":
        source.copier = Copier(_OWN_SUFFIXES, partial(_copy, file, lines))
        source.by_shard = lines.by_shard if file.is_lines else partial(_by_shard, file, lines)
        source.is_table = True
        source.take = lambda numbers: _as_table(_chosen(file, lines, numbers))
    return source


def _survey(
    file: JsonFile, records: list[dict[str, Any]], reading: Reading
) -> tuple[dict[str, Leaf], Batch, list[Column], Layout]:
    """Return the fields of some records, their cells, their kinds, and which are to be entries."""
    fields: dict[str, Leaf] = {}
    for record in records:
        fields |= {name: path for name, path in _fields_of(record).items() if name not in fields}
    for name in (*reading.side_columns, reading.label_column):
        if isinstance(name, str) and name not in fields and len(records) >= _RECORDS_IN_HEAD:
            _look_further(file, name, fields)
    if not 0 < len(fields) <= _MOST_FIELDS:
        raise InputError(
            f"{file.name}: the records have {len(fields):,} fields; give 1 to {_MOST_FIELDS:,}."
        )
    head = [from_python([_at(path, x, True) for x in records]) for path in fields.values()]
    columns = list(map(describe, fields, head))
    return fields, head, columns, choose_columns(file.name, columns, reading)


def _fields_of(record: dict[str, Any]) -> dict[str, Leaf]:
    return {".".join(x for x in path if x is not None): path for path in _paths(record, ())}


def _with_new_fields(file: JsonFile, known: set[str]) -> Iterator[dict[str, Any]]:
    """Yield the first record to have each field that is not yet known."""
    for chunk in file.chunks():
        with suppress(pa.ArrowException, UnicodeError):
            blocks = arrow_json.ReadOptions(use_threads=False, block_size=len(chunk.data) + 1)
            table = arrow_json.read_json(pa.BufferReader(chunk.data), blocks)
            if known.issuperset(table.flatten().schema.names):
                continue
        for line in _filled(chunk):
            if not known.issuperset(fields := _fields_of(record := _record(file, line))):
                known.update(fields)
                yield record
        if len(known) > _MOST_FIELDS:
            return


def _filled(chunk: Chunk) -> Iterator[Line]:
    return (line for line in chunk.lines() if line.text.strip())


def _record(file: JsonFile, line: Line) -> dict[str, Any]:
    value = file.parse(line)
    return value if isinstance(value, dict) else {_VALUES: value}


def _head(file: JsonFile) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = []
    with closing(file.chunks()) as chunks:  # type: ignore[type-var]
        for count, chunk in enumerate(chunks):
            for line in _filled(chunk):
                records.append(_record(file, line))
                if len(records) == _RECORDS_IN_HEAD:
                    return records
            if records and count >= 8:
                break
    if not records:
        raise InputError(f"{file.name}: there are no rows; give a file that holds records.")
    return records


def _look_further(file: JsonFile, name: str, fields: dict[str, Leaf]) -> None:
    """A field that the user named may be absent from the first records."""
    key = json.dumps(name.rpartition(".")[2], ensure_ascii=False).encode()
    if any(key in chunk.data for chunk in file.chunks()):
        fields[name] = tuple(name.split("."))


def _paths(value: Any, path: Leaf) -> Iterator[Leaf]:
    if isinstance(value, dict) and not (path and _is_sparse_vector(value)):
        for key, inner in value.items():
            yield from _paths(inner, (*path, key.encode(errors="replace").decode()))
    elif isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
        yield from _paths(value[0], (*path, None))
    elif value is not None:
        yield path


def _is_sparse_vector(value: dict[str, Any]) -> bool:
    return names_a_sparse_vector(set(value)) and isinstance(value["values"], list)


def _at(path: Leaf, value: Any, is_lenient: bool = False) -> Any:
    for step in path:
        if step is not None:
            value = value.get(step) if isinstance(value, dict) else None
        elif isinstance(value, list) and len(value) > 1 and not is_lenient:
            raise BadCell(0, "holds several records, not one. Give a row for each")
        else:
            value = value[0] if isinstance(value, list) and value else None
    return value


class _Parser:
    def __init__(
        self, file: JsonFile, paths: list[Leaf], types: list[Any], are_entries: list[bool]
    ) -> None:
        self._file, self._paths = file, paths
        vector = pa.list_(pa.float64())
        self._lifted = types.index(vector) if vector in types else None
        # Entries that start whole may go on with fractions. A label must keep all its digits.
        wider = {pa.int64(): pa.float64(), pa.list_(pa.int64()): vector}
        pairs = zip(types, are_entries, strict=True)
        widened = [wider.get(kind, kind) if is_entry else kind for kind, is_entry in pairs]
        self._schemas = []
        with suppress(ValueError):
            for kinds in [types, widened] if widened != types else [types]:
                self._schemas.append(pa.schema(_type_of(list(zip(paths, kinds, strict=True)))))

    def quickly(self, chunk: Chunk) -> Batch | None:
        data = chunk.data
        if not data[:256].lstrip().startswith(b"{"):
            opening = b'{"%s":' % _VALUES.encode()
            if b"{" in data:
                return None
            data = opening + data[:-1].replace(b"\n", b"}\n" + opening) + b"}\n"
        for lifted in dict.fromkeys((self._lifted, None)):
            with suppress(NotANumber):
                path = () if lifted is None else self._paths[lifted]
                vectors, rest = _lift(data, chunk.n_lines, path)
                if vectors is not None and (batch := self._columns(rest, len(vectors))):
                    return [vectors if at == lifted else x for at, x in enumerate(batch)]
        return None

    def _columns(self, text: Any, count: int) -> Batch | None:
        blocks = arrow_json.ReadOptions(use_threads=False, block_size=len(text) + 1)
        for schema in self._schemas if count else ():
            with suppress(pa.ArrowException, BadCell):
                fields = arrow_json.ParseOptions(schema, unexpected_field_behavior="ignore")
                table = arrow_json.read_json(pa.BufferReader(text), blocks, fields)
                table.validate(full=True)
                if len(table) == count:
                    return [descend(path[1:], table[path[0]]) for path in self._paths]
        return None

    def carefully(self, chunk: Chunk) -> Batch:
        rows = []
        for line in _filled(chunk):
            record = _record(self._file, line)
            try:
                rows.append([_at(path, record) for path in self._paths])
            except BadCell as error:
                raise self._file.error(line.number, f"a list {error.args[1]}.") from None
        return [from_python([row[at] for row in rows]) for at in range(len(self._paths))]


def _type_of(leaves: list[tuple[Leaf, Any]]) -> Any:
    """Return the Arrow type that has just these fields."""
    inside: dict[str | None, list[tuple[Leaf, Any]]] = {}
    for path, kind in leaves:
        if not path and len(leaves) == 1:
            return kind
        if not path or (inside and (path[0] is None) != (None in inside)):
            raise ValueError("a field is of two kinds")
        inside.setdefault(path[0], []).append((path[1:], kind))
    if None in inside:
        return pa.list_(_type_of(inside[None]))
    return pa.struct([(key, _type_of(inner)) for key, inner in inside.items()])


def _lift(data: bytes, n_lines: int, path: Leaf) -> tuple[Any, Any]:
    """Return the lists at a path, and the text without them; or None if a line is not plain."""
    keys = [b"" if step is None else step.encode() for step in path]
    values, hard = room_for_numbers(len(data) if path else 0)
    ends, rest = np.zeros(n_lines + 1, np.int64), np.empty(len(data), np.uint8)
    text, sizes = np.frombuffer(data, np.uint8), np.zeros(2, np.int64)
    joined, starts = (
        np.frombuffer(b"".join(keys), np.uint8),
        offsets(np.array([*map(len, keys)], int)),
    )
    count = lift_lists(text, joined, starts, *powers(), values, ends[1:], hard, rest, sizes)
    if count < 0:
        return None, None
    values = finish(data, values[: ends[count]], hard[: sizes[1]])
    return pa.LargeListArray.from_arrays(ends[: count + 1], values), pa.py_buffer(rest[: sizes[0]])


def _chosen(file: JsonFile, lines: RowLines, numbers: Ints) -> list[bytes]:
    """Return the text of some records, in the order given."""
    order = np.argsort(numbers)
    found = list(_texts(file, lines.spans(numbers[order])[:, 0]))
    return [found[at] for at in np.argsort(order)]


def _texts(file: JsonFile, wanted: Ints) -> Iterator[bytes]:
    """Yield the records on some ascending lines."""
    for chunk in file.chunks():
        low, high = np.searchsorted(wanted, [chunk.first_line, chunk.first_line + chunk.n_lines])
        texts = chunk.data.split(b"\n") if low < high else []
        yield from (texts[line - chunk.first_line].strip() for line in wanted[low:high])


def _copy(file: JsonFile, lines: RowLines, numbers: Ints, path: str, suffix: str) -> None:
    is_list = suffix == ".json" and not (file.is_lines and ".json" in _suffixes(file))
    if file.is_lines and not is_list:
        return lines.copy(numbers, path, suffix)
    write_json(_chosen(file, lines, numbers), path, is_list)


def _by_shard(file: JsonFile, lines: RowLines, numbers: Ints) -> Iterator[ShardCopy]:
    parts = split_at(lines.spans(numbers)[:, 0], [first for first, _ in file.first_records])
    for shard, wanted in zip(file.text.files, parts, strict=True):
        yield shard, partial(_copy_records, shard, file.text.encoding, wanted + 1)


def _copy_records(shard: File, encoding: str | None, wanted: Ints, path: str, suffix: str) -> None:
    file = JsonFile(TextFile([shard], encoding))
    file.is_lines = False  # as when the records were counted, whatever this shard suggests alone
    write_json(_texts(file, wanted), path, suffix == ".json")


def _suffixes(file: JsonFile) -> set[str]:
    return {suffix_of(shard.name) for shard in file.text.files}


def _as_table(texts: Sequence[bytes]) -> Any:
    values = [json.loads(text, strict=False) for text in texts]
    records = [value if isinstance(value, dict) else {_VALUES: value} for value in values]
    names = dict.fromkeys(name for record in records for name in record)
    return pa.table({name: column_of([record.get(name) for record in records]) for name in names})
