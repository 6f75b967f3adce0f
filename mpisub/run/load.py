"""From a user's input to rows spread over the machines."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpisub.cluster.machines import Machines
from mpisub.cluster.partition import Partition, deal_randomly
from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.notes import note, progress
from mpisub.core.rows import BLOCK_ENTRIES, Rows, RowStore
from mpisub.errors import InputError
from mpisub.io.opening import open_input
from mpisub.io.options import Reading
from mpisub.io.sidecars import read_amounts, read_row_numbers
from mpisub.io.source import Source
from mpisub.objectives.definition import Domain
from mpisub.objectives.resolve import Definition


class Outline(NamedTuple):
    """What every rank must know of the input before it is dealt."""

    template: Rows
    n_rows: int
    n_entries: int
    splittable: bool
    path: str | None = None


class Input:
    """An input that the centre opens. All ranks make each call, with the centre's arguments."""

    def __init__(
        self, machines: Machines, data: Any, reading: Reading, resources: ExitStack
    ) -> None:
        self.machines, self._data, self._reading, self._resources = (
            machines,
            data,
            reading,
            resources,
        )
        self.outline: Outline = self._open()

    @cached_property
    def source(self) -> Source:
        data = self._data if self.machines.is_central else self.outline.path
        return open_input(data, self._reading, self._resources)

    def _open(self) -> Outline:
        def outline() -> Outline:
            source = self.source
            note(source.describe())
            path = os.fsdecode(self._data) if isinstance(self._data, str | os.PathLike) else None
            # Column statistics take a pass over everything, which every rank would have to repeat.
            is_plain = not self._reading.standardize and self._reading.missing != "mean"
            splittable = source.splittable and is_plain and path is not None
            return Outline(source.template, source.n_rows, source.n_entries, splittable, path)

        return self._at_centre(outline)

    def _at_centre(self, work: Callable[[], Any]) -> Any:
        with self.machines.others_waiting():
            done = work() if self.machines.is_central else None
        return self.machines.broadcast(done)

    def labels(self, numbers: Ints) -> list[str] | None:
        return self._at_centre(lambda: self.source.labels and self.source.labels(numbers))

    def weights(self, given: Any) -> Floats | None:
        def read() -> Floats:
            source = self.source
            return read_amounts(given, "weights", source.n_columns, "column", source.column_names)

        return self._at_centre(lambda: None if given is None else read())

    def row_numbers(self, given: Any, flag: str) -> Ints:
        numbers = [] if given is None else given
        return self._at_centre(lambda: read_row_numbers(numbers, flag, self.outline.n_rows))

    def read_scores(self, given: Any) -> Callable[[Ints], Floats] | None:
        """Read the scores now, to fail early. Return what looks them up for ascending rows."""
        count, scores = self.outline.n_rows, np.empty(0)
        if self._at_centre(lambda: given is None):
            return None
        if self.machines.is_central:
            labels = self.source.labels
            names = None if labels is None else lambda: labels(np.arange(count))
            scores = read_amounts(given, "scores", count, "row", names)

        def scores_of(numbers: Ints) -> Floats:
            mine = np.empty(len(numbers))
            for span in spans(count, BLOCK_ENTRIES):
                inside = slice(*np.searchsorted(numbers, [span.start, span.stop]))
                mine[inside] = self.machines.broadcast(scores[span])[numbers[inside] - span.start]
            return mine

        return scores_of

    def spread(self, objective: Definition, load: str, seed: int) -> Partition:
        """Give each machine its rows."""
        store = RowStore(_admitted(self.outline.template, objective.domain), *self._share())
        self._load(store, objective, load, seed)
        rows = store.finish()
        n = sum(self.machines.exchange(len(rows)))
        if not n:
            raise InputError("every row has a missing entry; use --drop-columns.")
        return Partition(self.machines, rows, n)

    def _share(self) -> tuple[int, int]:
        """Return about how many rows and entries this rank will hold."""
        size = self.machines.size
        return self.outline.n_rows // size, self.outline.n_entries // size

    def _load(self, store: RowStore, objective: Definition, load: str, seed: int) -> None:
        machines = self.machines
        if load == "parallel" and self.outline.splittable:
            for block in self._blocks(objective, machines.rank, machines.size):
                store.append(block)
            return
        if load == "parallel" and machines.size > 1:
            note("only rank 0 can read this input; `mpisub convert` makes one that all can")
        deal_randomly(machines, self._blocks(objective, 0, 1), store, seed)

    def _blocks(self, objective: Definition, part: int, parts: int) -> Iterator[Rows]:
        source, domain = self.source, objective.domain
        with progress(f"loading {source.name}", source.n_rows / parts) as advance:
            for block in checked_blocks(source, objective, part, parts):
                yield _admitted(block, domain)
                advance(len(block))


def checked_blocks(source: Source, objective: Definition, part: int, parts: int) -> Iterator[Rows]:
    domain = objective.domain
    cure = (
        f"{objective.name} needs entries from {domain.low:g} to {domain.high:g}, "
        "so rescale them or choose another --objective"
    )
    return source.blocks(part, parts, domain.low, domain.high, cure)


def _admitted(block: Rows, domain: Domain) -> Rows:
    return replace(block, values=None) if block.is_sparse and not domain.needs_values else block
