"""Hand files to their format's reader, and join shards that it reads one at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints, offsets
from mpisub.core.notes import muted, warn
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.bundles import Bundle, write_joined
from mpisub.io.files import File, Unpacking, changed, suffix_of, unpacked_start
from mpisub.io.formats.sniff import binary_format, guess_format, open_lines, reader
from mpisub.io.formats.table import CONTENTS, FORMATS, named_by
from mpisub.io.groups import decoded
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import Copier, NoRows, ShardCopy, Source, check_shape, split_at
from mpisub.io.subsets import write_alike
from mpisub.io.text.textfile import TextFile


def open_shards(shards: Shards, reading: Reading, resources: ExitStack) -> Source:
    source = _opened(shards, reading, resources)
    if len(shards.files) == 1 and FORMATS[source.format].takes in ("file", "text"):
        opened = partial(_shard, format=source.format, reading=reading)
        source.by_shard = partial(_by_shard, opened, {shards.files[0]: source.n_rows})
    source.by_shard = None if source.is_graph else source.by_shard
    return source


def _opened(shards: Shards, reading: Reading, resources: ExitStack) -> Source:
    first = shards.files[0]
    format = None if reading.format in CONTENTS else reading.format
    format = shards.format or format or binary_format(first, unpacked_start(first)[0], reading)
    if format is None or FORMATS[format].is_text:
        text = TextFile(shards.files, reading.encoding, shards.name)
        format = None if len(shards.files) == 1 else guess_format(text, reading).format
        if format is None or FORMATS[format].takes == "lines":
            return open_lines(text, reading, resources)
    if FORMATS[format].takes == "shards":
        return reader(format)(shards, reading, resources)
    if len(shards.files) == 1:
        return reader(format)(first, reading, resources)
    return _joined(shards, format, reading)


@contextmanager
def _shard(file: File, format: str, reading: Reading) -> Iterator[Source]:
    """Open a shard only while it is used: there may be more than a process may have open."""
    with ExitStack() as resources:
        given = TextFile([file], reading.encoding) if FORMATS[format].is_text else file
        with muted():
            source = reader(format)(given, reading, resources)
        yield source


def _by_shard(
    opened: Callable[[File], Any], counts: dict[File, int], numbers: Ints
) -> Iterator[ShardCopy]:
    parts = split_at(numbers, offsets(np.array([*counts.values()]))[:-1])
    for (file, count), own in zip(counts.items(), parts, strict=True):
        # Such a file would have no bytes, and so be taken for a damaged one.
        if len(own) or named_by(suffix_of(file.name)) != "vecs":
            yield file, partial(_copy, opened, file, count, own)


def _copy(
    opened: Callable[[File], Any], file: File, count: int, numbers: Ints, path: str, suffix: str
) -> None:
    if not count:
        with Unpacking(file) as stream, open(path, "wb") as out:
            return out.writelines(iter(lambda: stream.read(1 << 20), b""))
    with opened(file) as source:
        if source.n_rows != count:
            raise changed(source.name)
        write_alike(source, numbers, path, suffix)


@dataclass
class _Joined:
    """Reads shards end to end. Unlike a closure, it can go to another rank."""

    files: list[File]
    open: Callable[[File], Any]
    starts: Ints
    template: Rows
    are_splittable: bool

    def __call__(self, part: int, parts: int) -> Iterator[Rows]:
        is_cut = self.are_splittable and len(self.files) < parts
        stored = self.template.values
        for at in range(len(self.files)) if is_cut else range(part, len(self.files), parts):
            with self.open(self.files[at]) as source:
                if source.n_rows != self.starts[at + 1] - self.starts[at]:
                    raise changed(source.name)
                for block in source.read(part, parts) if is_cut else source.read(0, 1):
                    values = (
                        None if stored is None else block.entries().astype(stored.dtype, copy=False)
                    )
                    yield replace(block, numbers=block.numbers + self.starts[at], values=values)

    def ask(self, question: Callable[[Source, Ints], Any], numbers: Ints) -> tuple[list[Any], Ints]:
        """Return each shard's answer about its own rows, and the order that undoes the grouping."""
        owners, answers = np.searchsorted(self.starts, numbers, "right") - 1, []
        for at in np.unique(owners).tolist() or [0]:
            with self.open(self.files[at]) as source:
                answers.append(question(source, numbers[owners == at] - self.starts[at]))
        return answers, np.argsort(np.argsort(owners, kind="stable"))

    def labels(self, numbers: Ints) -> list[str]:
        parts, order = self.ask(lambda x, at: x.labels(at) if x.labels else [""] * len(at), numbers)
        joined = [label for part in parts for label in part]
        return [joined[at] for at in order]

    def take(self, numbers: Ints) -> Any:
        parts, order = self.ask(lambda source, at: source.take and source.take(at), numbers)
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)[order]
        from mpisub.io.table_writer import joined_tables

        return joined_tables(parts, order)

    def field(self, name: str, is_number: bool) -> Any:
        parts, _ = self.ask(lambda x, _: decoded(x.fields[name](is_number)), self.starts[:-1])
        return np.concatenate(parts)


@dataclass
class _JoinedBundles:
    """Does for several shards what a `Bundle` does for one."""

    shards: _Joined
    #: What to write if the shards' matrices are not stored alike.
    entries: Source

    @contextmanager
    def _opened(self, file: File) -> Iterator[Any]:
        with self.shards.open(file) as source:
            yield source.copier.write

    def members(self) -> None:
        for file in self.shards.files:
            with self._opened(file) as bundle:
                bundle.members()

    def __call__(self, numbers: Ints, path: str, suffix: str) -> None:
        order = np.argsort(numbers)
        parts = split_at(numbers[order], self.shards.starts[:-1])
        shards = [partial(self._opened, file) for file in self.shards.files]
        if not write_joined(shards, parts, np.argsort(order), path):
            warn(
                "--subset gets only the entries, since the shards' matrices differ in name or type"
            )
            write_alike(self.entries, numbers, path, suffix)


def _joined(shards: Shards, format: str, reading: Reading) -> Source:
    opened, names = partial(_shard, format=format, reading=reading), None
    found: list[Source] = []
    counts = dict.fromkeys(shards.files, 0)
    for file in shards.files:
        with suppress(NoRows), opened(file) as source:
            own = list(source.column_names()) if source.column_names else None
            counts[file] = source.n_rows
        if not counts[file]:
            continue
        first, names = (found[0], names) if found else (source, own)
        if (_layout(source), own) != (_layout(first), names):
            raise InputError(
                f"{file.name}: its {_layout(source)} are not the {_layout(first)} of {first.name}. "
                "Give all shards the same columns, or name just the shards with a quoted glob."
            )
        found.append(replace(source, read=first.read, labels=None) if found else source)
    check_shape(shards.name, sum(counts.values()), 1)
    files = [file for file, count in counts.items() if count]
    starts = offsets(np.array([source.n_rows for source in found]))
    types = {x.template.values.dtype for x in found if x.template.values is not None}
    template = Rows.none(
        first.n_columns, first.template.is_sparse, np.result_type(*types) if types else None
    )
    read = _Joined(files, opened, starts, template, all(x.splittable for x in found))
    joined = Source(
        shards.name, format, template, int(starts[-1]), sum(x.n_entries for x in found), read
    )
    joined.splittable = joined.is_portable = True
    joined.remarks, joined.labels = first.remarks, read.labels if first.labels else None
    joined.label_columns, joined.is_graph = first.label_columns, first.is_graph
    joined.has_unread_weights = any(source.has_unread_weights for source in found)
    joined.by_shard = partial(_by_shard, opened, counts)
    joined.column_names = None if names is None else lambda: names
    joined.take = read.take if all(source.take for source in found) else None
    joined.is_table = all(source.is_table for source in found)
    if first.copier and all(x.copier and isinstance(x.copier.write, Bundle) for x in found):
        joined.copier = Copier(first.copier.suffixes, _JoinedBundles(read, replace(joined)))
    joined.fields = {
        x: partial(read.field, x) for x in first.fields if all(x in s.fields for s in found)
    }
    joined.stored_sides = {side: x for side, x in first.stored_sides.items() if x in joined.fields}
    return joined


def _layout(source: Source) -> str:
    return f"{source.n_columns:,} {'sparse' if source.template.is_sparse else 'dense'} columns"
