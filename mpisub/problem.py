"""From a user's arguments to rows spread over the machines, and an oracle for them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpisub.arrays import Floats, Ints
from mpisub.cluster.machines import Machines
from mpisub.cluster.partition import Partition, deal_randomly
from mpisub.errors import InputError
from mpisub.io.formats import open_input
from mpisub.io.sidecars import read_amounts, read_row_numbers
from mpisub.io.source import Source
from mpisub.notes import note, progress
from mpisub.objectives.builtin import Builtin
from mpisub.options import LOADS, Reading, one_of
from mpisub.rows import Rows, RowStore


class _Outline(NamedTuple):
    """What every rank must know of the input before it is dealt."""

    template: Rows
    n_rows: int
    n_entries: int
    splittable: bool


class Input:
    """An input that the centre has opened. All ranks make the same calls."""

    def __init__(
        self, machines: Machines, data: Any, reading: Reading, resources: ExitStack
    ) -> None:
        self.machines = machines
        self._open = lambda: open_input(data, reading, resources)
        self._source: Source | None = None
        self.outline = self._at_centre(self._outline)

    @property
    def source(self) -> Source:
        if self._source is None:
            self._source = self._open()
        return self._source

    def _at_centre(self, work: Callable[[], Any]) -> Any:
        return self.machines.broadcast(work() if self.machines.is_central else None)

    def _outline(self) -> _Outline:
        source = self.source
        note(source.describe())
        return _Outline(source.template, source.n_rows, source.n_entries, source.splittable)

    def labels(self, numbers: Ints) -> list[str] | None:
        return self._at_centre(lambda: self.source.labels and self.source.labels(numbers))

    def weights(self, given: Any) -> Floats | None:
        if self._at_centre(lambda: given is None):
            return None
        count = self.outline.template.n_columns
        weights = np.zeros(count)
        if self.machines.is_central:
            weights = read_amounts(given, "weights", count, "column", self.source.column_names)
        return self.machines.total(weights)

    def row_numbers(self, given: Any, flag: str) -> Ints:
        def read() -> Ints:
            return read_row_numbers([] if given is None else given, flag, self.outline.n_rows)

        return self._at_centre(read)

    def fetch(self, partition: Partition, numbers: Ints, flag: str) -> Rows:
        """Give every rank the rows that a user named."""
        rows = partition.fetch(numbers)
        if len(rows) < len(numbers):
            raise InputError(
                f"{flag}: row {np.setdiff1d(numbers, rows.numbers)[0]} was left out by "
                "--missing drop. Take it off the list, or choose another --missing."
            )
        return rows

    def spread(self, objective: Builtin, load: str, seed: int) -> Partition:
        """Give each machine its rows."""
        machines, outline = self.machines, self.outline
        template = _admitted(outline.template, objective)
        store = RowStore(
            template, outline.n_rows // machines.size, outline.n_entries // machines.size
        )
        in_parallel = one_of("--load", load, LOADS) == "parallel"
        if in_parallel and outline.splittable:
            for block in self._blocks(objective, machines.rank, machines.size):
                store.append(block)
        else:
            if in_parallel and machines.size > 1:
                note("only rank 0 can read this input; `mpisub convert` makes one that all can")
            deal_randomly(machines, self._blocks(objective, 0, 1), store, seed)
        rows = store.rows()
        return Partition(machines, rows, sum(machines.exchange(len(rows))))

    def _blocks(self, objective: Builtin, part: int, parts: int) -> Iterator[Rows]:
        source = self.source
        low, _ = objective.domain
        with progress(f"loading {source.name}", source.n_rows / parts) as advance:
            for block in source.blocks(part, parts):
                if block.values is not None and low > -np.inf:
                    source.refuse(block, block.values < low, f"{objective.name} needs 0 or more")
                yield _admitted(block, objective)
                advance(len(block))


def _admitted(block: Rows, objective: Builtin) -> Rows:
    return replace(block, values=None) if block.is_sparse and not objective.needs_values else block
