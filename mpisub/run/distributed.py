"""An input that is already spread: each rank has its own rows, numbered in rank order."""

import os
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.notes import note
from mpisub.core.rows import Rows, RowStore
from mpisub.errors import InputError
from mpisub.io import memory
from mpisub.io.files import paths_in
from mpisub.io.groups import Groups, in_order, recoded
from mpisub.io.keys import is_keyed
from mpisub.io.opening import adjusted, open_with_padding
from mpisub.io.padding import without_padding
from mpisub.io.sides import STORED, Side, names_a_column, read_side, rows_of, values_of
from mpisub.io.source import PaddingSigns, Source, tidy
from mpisub.objectives.resolve import Definition
from mpisub.run.load import Input, LookUp
from mpisub.run.outline import Outline
from mpisub.run.vocabulary import shared_columns


class DistributedInput(Input):
    is_distributed = True

    def _open(self) -> Outline:
        if self._reading.transpose:
            raise InputError("transpose cannot be used with distributed=True; leave one out.")
        if self._reading.format == "pairs":
            raise InputError(
                "format='pairs' cannot be used with distributed=True, since a candidate's pairs "
                "could lie on several ranks. Give rank 0 all the pairs, or each rank its sets."
            )
        comm, own = self.comm, self._open_own()
        if comm.any(own and own.items):
            own, names = self._with_common_items(own)
            signs = self._common_padding_signs(own, names)
        else:
            names, signs = self._common_names(own), None
        self._own = self.stored = own
        layouts = comm.gather(own.template if own else None)
        template = comm.broadcast(_common_layout(layouts) if comm.is_root else None)
        self._count = own.n_rows if own else 0
        counts = comm.allreduce_sum((np.arange(comm.size) == comm.rank) * self._count)
        self._first, n_rows = int(counts[: comm.rank].sum()), int(counts.sum())

        def read(part: int, parts: int) -> Iterator[Rows]:
            for block in own.read(0, 1) if own else ():
                stored = template.values
                values = (
                    None if stored is None else block.entries().astype(stored.dtype, copy=False)
                )
                yield replace(block, numbers=block.numbers + self._first, values=values)

        entries = int(comm.allreduce_sum(np.array([own.n_entries if own else 0]))[0])
        source = Source(memory.NAME, "rows on every rank", template, n_rows, entries, read)
        source.column_names = None if names is None else lambda: [str(name) for name in names]
        source.items = source.column_names if comm.any(own and own.items) else None
        source.label_columns = own.label_columns if own else ()
        source.stored_sides = own.stored_sides if own else {}
        source.padding_signs = signs
        self.source = adjusted(without_padding(source), self._reading, self._resources, comm)
        note(self.source.describe())
        is_unread = comm.any(own and own.has_unread_weights)
        return Outline(self.source.template, n_rows, entries, True, has_unread_weights=is_unread)

    def _open_own(self) -> Source | None:
        data, reading = self.data, self._reading
        is_empty = data is None or _length(data) == 0
        may_be_sets = not (is_empty or paths_in(data)) and reading.format is None
        is_sets = may_be_sets and memory.is_list_of_sets(data, reading)
        if self.comm.any(is_sets):  # one rank's sets may all be of one size
            reading = reading.but(format="sets")
        return None if is_empty else open_with_padding(data, reading, self._resources)

    def _with_common_items(self, own: Source | None) -> tuple[Source | None, list[Any] | None]:
        """Make a column of each item that any rank has. Only the root learns them all."""
        comm = self.comm
        if own and not own.items:
            raise InputError(
                f"{own.name}: rank {comm.rank} has numbers, but others have sets or text. "
                "Give every rank the same kind of rows, or name the format."
            )
        columns, items = shared_columns(comm, own.items() if own and own.items else [])
        width, lookup = comm.broadcast(len(items)), columns.astype(np.int32)
        names = items if comm.is_root else None
        if own is None:
            return None, names
        blocks, name = own.read, own.name

        def read(part: int, parts: int) -> Iterator[Rows]:
            for block in blocks(part, parts):
                yield tidy(name, replace(block, n_columns=width, indices=lookup[block.columns()]))

        return replace(own, template=replace(own.template, n_columns=width), read=read), names

    def _common_padding_signs(
        self, own: Source | None, items: list[Any] | None
    ) -> PaddingSigns | None:
        """All ranks must agree on what is padding, which takes rows of one length on each."""
        comm, signs = self.comm, own.padding_signs if own else None
        if comm.any(own and not signs):
            return None
        is_ragged = comm.any(signs and signs.ends is None)
        ends = None if is_ragged else (signs and signs.ends) or []
        return PaddingSigns(comm.broadcast(items and items[:2]) or [], ends)

    def _common_names(self, own: Source | None) -> list[Any] | None:
        """Check the ranks' names of columns by a checksum, and give the root one copy."""
        comm = self.comm
        first = int(comm.allreduce_min(np.array([comm.rank if own else comm.size]))[0])
        mine = list(own.column_names()) if own and own.column_names else None
        checksum = mine and zlib.crc32(repr(mine).encode())
        theirs = comm.broadcast(checksum, first % comm.size)
        if checksum and theirs and checksum != theirs:
            raise InputError(
                f"the columns on rank {comm.rank} are not those on rank {first}; "
                "give every rank the same columns, in the same order."
            )
        return next(filter(None, comm.gather(mine if comm.rank == first else None)), None)

    def held_among(self, numbers: Ints) -> tuple[Ints, Ints]:
        numbers = self.comm.broadcast_array(numbers)
        places = np.flatnonzero((numbers >= self._first) & (numbers < self._first + self._count))
        return places, numbers[places] - self._first

    def labels(self, numbers: Ints) -> list[str] | None:
        own, (places, mine) = self._own, self.held_among(numbers)
        if not self.comm.any(own and own.labels):
            return None
        labels = np.array([str(number) for number in numbers.tolist()], object)
        known = (places, own.labels(mine)) if own and own.labels else None
        for at, found in filter(None, self.comm.gather(known)):
            labels[at] = found
        return labels.tolist() if self.comm.is_root else None

    def _read_side(self, side: str, given: Any) -> LookUp | None:
        """Each rank gives its own rows' values, or names its column, unless rank 0 gives all."""
        comm, own = self.comm, self._own
        if not comm.any(given is not None):
            return None
        is_own = given is STORED or names_a_column(given)
        is_file = isinstance(given, str | os.PathLike) and not is_own
        is_whole = is_file or (_length(given) == self.outline.n_rows > self._count)
        if comm.broadcast(is_whole):
            if comm.broadcast(is_file or is_keyed(given)):
                self._gather_index()
            return super()._read_side(side, given)
        column = comm.broadcast(given if is_own else None)
        mine: Side = Groups(np.empty(0, np.int64), []) if side == "groups" else np.empty(0)
        if own:
            given = column if given is None else given
            try:
                mine = read_side(own, side, [] if given is None else given, self._reading)
            except InputError as error:
                raise InputError(f"on rank {comm.rank}, {error}") from None
        if isinstance(mine, Groups):
            _, names = shared_columns(comm, mine.names)
            self.group_names = comm.broadcast(in_order(set(names)))
            mine = recoded(*mine, self.group_names)
        values = values_of(mine)
        return lambda numbers: values[numbers - self._first]

    def _gather_index(self) -> None:
        """Give the root the names of all rows, so that it can match values by them."""
        namings = rows_of(self._own).namings if self._own else [list]
        if self.comm.any(not namings):
            return
        text = np.frombuffer("".join(f"{name}\0" for name in namings[0]()).encode(), np.uint8)
        [joined] = self.comm.alltoall(np.zeros(len(text), np.uint8), text)
        self.source.index = lambda: joined.tobytes().decode().split("\0")[:-1]

    def _share(self) -> tuple[int, int]:
        return self._count, self._own.n_entries if self._own else 0

    def _load(self, store: RowStore, objective: Definition, load: str, seed: int) -> None:
        for block in self._blocks(objective, 0, 1):
            store.append(block)


def _length(data: Any) -> int | None:
    if getattr(data, "shape", None):
        return data.shape[0]
    return len(data) if isinstance(data, list | tuple | dict | range) else None


def _common_layout(templates: list[Rows | None]) -> Rows:
    held = {rank: template for rank, template in enumerate(templates) if template is not None}
    if not held:
        raise InputError(f"{memory.NAME}: no rank has any rows; give at least one.")
    layouts = {
        rank: f"{template.n_columns} {'sparse' if template.is_sparse else 'dense'} columns"
        for rank, template in held.items()
    }
    first = min(held)
    for rank, layout in layouts.items():
        if layout != layouts[first]:
            raise InputError(
                f"{memory.NAME}: rank {rank} has {layout}, but rank {first} has {layouts[first]}; "
                "give every rank the same."
            )
    dtypes = {template.values.dtype for template in held.values() if template.values is not None}
    dtype = np.result_type(*dtypes) if dtypes else None
    return Rows.none(held[first].n_columns, held[first].is_sparse, dtype)
