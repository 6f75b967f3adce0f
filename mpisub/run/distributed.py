"""An input that is already spread: each rank has its own rows, numbered in rank order."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.notes import note
from mpisub.core.rows import Rows, RowStore
from mpisub.errors import InputError
from mpisub.io import memory
from mpisub.io.groups import Groups, in_order, recoded
from mpisub.io.keys import is_keyed
from mpisub.io.opening import adjusted, open_as_stored
from mpisub.io.sides import STORED, Side, names_a_column, read_side, rows_of, values_of
from mpisub.io.source import Source
from mpisub.io.text.tokens import in_column_order
from mpisub.objectives.resolve import Definition
from mpisub.run.load import Input, LookUp, Outline


class DistributedInput(Input):
    def _open(self) -> Outline:
        if self._reading.transpose:
            raise InputError("transpose cannot be used with distributed=True; leave one out.")
        own = self._open_own()
        names = list(own.column_names()) if own and own.column_names else None
        shapes: list[Any] = self.machines.exchange(
            own and (own.template, own.n_rows, own.n_entries)
        )
        template = _common_layout([shape and shape[0] for shape in shapes])
        counts = [shape[1] if shape else 0 for shape in shapes]
        names = self._common_names(names, counts)
        self._first, self._count = sum(counts[: self.machines.rank]), counts[self.machines.rank]
        self._own = own

        def read(part: int, parts: int) -> Iterator[Rows]:
            for block in own.read(0, 1) if own else ():
                stored = template.values
                values = (
                    None if stored is None else block.entries().astype(stored.dtype, copy=False)
                )
                yield replace(block, numbers=block.numbers + self._first, values=values)

        entries = sum(shape[2] for shape in shapes if shape)
        source = Source(memory.NAME, "rows on every rank", template, sum(counts), entries, read)
        source.column_names = None if names is None else lambda: names
        source.stored_sides = own.stored_sides if own else {}
        self.source = adjusted(source, self._reading, self._resources, self.machines)
        note(self.source.describe())
        return Outline(self.source.template, sum(counts), entries, True)

    def _open_own(self) -> Source | None:
        data = self._data
        is_path = isinstance(data, str | os.PathLike)
        is_empty = data is None or (not is_path and _length(data) == 0)
        is_sets = not is_empty and memory.is_list_of_sets(data, self._reading)
        if any(self.machines.exchange(is_sets)):
            everyone = self.machines.exchange(memory.items_of(() if is_empty else data))
            items = in_column_order(set().union(*everyone))
            return None if is_empty else memory.sets_source(data, items)
        return None if is_empty else open_as_stored(data, self._reading, self._resources)

    def _common_names(self, mine: list[str] | None, counts: list[int]) -> list[str] | None:
        first = next(rank for rank, count in enumerate(counts) if count)
        names = self.machines.exchange(mine if self.machines.rank == first else None)[first]
        if mine is not None and names is not None and mine != names:
            raise InputError(
                f"the columns on rank {self.machines.rank} are not those on rank {first}; "
                "give every rank the same columns, in the same order."
            )
        return names

    def labels(self, numbers: Ints) -> list[str] | None:
        own, found = self._own, {}
        mine = numbers[(numbers >= self._first) & (numbers < self._first + self._count)]
        if own and own.labels:
            found = dict(zip(mine.tolist(), own.labels(mine - self._first), strict=True))
        everyone = self.machines.exchange(found if own and own.labels else None)
        if all(part is None for part in everyone):
            return None
        merged = {number: label for part in everyone for number, label in (part or {}).items()}
        return [merged.get(number, str(number)) for number in numbers.tolist()]

    def _read_side(self, side: str, given: Any) -> LookUp | None:
        """Each rank gives its own rows' values, or names its column, unless rank 0 gives all."""
        machines, own = self.machines, self._own
        if not machines.total(np.array([int(given is not None)]))[0]:
            return None
        is_own = given is STORED or names_a_column(given)
        is_file = isinstance(given, str | os.PathLike) and not is_own
        is_whole = is_file or (_length(given) == self.outline.n_rows > self._count)
        if machines.broadcast(is_whole):
            if machines.broadcast(is_file or is_keyed(given)):
                self._gather_index()
            return super()._read_side(side, given)
        column = machines.broadcast(given if is_own else None)
        mine: Side = Groups(np.empty(0, np.int64), []) if side == "groups" else np.empty(0)
        if own:
            given = column if given is None else given
            try:
                drops_gaps = self._reading.missing == "drop"
                mine = read_side(own, side, [] if given is None else given, drops_gaps)
            except InputError as error:
                raise InputError(f"on rank {machines.rank}, {error}") from None
        if isinstance(mine, Groups):
            self.group_names = in_order(set().union(*machines.exchange(mine.names)))
            mine = recoded(*mine, self.group_names)
        values = values_of(mine)
        return lambda numbers: values[numbers - self._first]

    def _gather_index(self) -> None:
        """Give the centre the names of all rows, so that it can match values by them."""
        namings = rows_of(self._own).namings if self._own else [list]
        if self.source.index or self.machines.total(np.array([int(not namings)]))[0]:
            return
        text = np.frombuffer("".join(f"{name}\0" for name in namings[0]()).encode(), np.uint8)
        [joined] = self.machines.shuffle(np.zeros(len(text), np.uint8), text)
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
