"""From a user's input to rows spread over the ranks."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition, scatter_randomly
from mpisub.cluster.same_files import check_same_files, refuse_copy
from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.notes import note, progress, warn
from mpisub.core.rows import BLOCK_ENTRIES, ENTRY_BUFFERS, Rows, RowStore
from mpisub.core.sums import NoOthers
from mpisub.errors import InputError
from mpisub.io.conform import conformed
from mpisub.io.files import paths_in
from mpisub.io.groups import Groups
from mpisub.io.keys import Axis
from mpisub.io.opening import adjusted, open_as_stored, open_second
from mpisub.io.options import Reading
from mpisub.io.row_matching import find_rows
from mpisub.io.sidecars import read_amounts
from mpisub.io.sides import (
    FLAGS,
    STORED,
    Side,
    columns_among,
    complete,
    read_side,
    values_of,
    with_target_weights,
)
from mpisub.io.source import Source
from mpisub.objectives.distances import as_similarities
from mpisub.objectives.resolve import (
    Definition,
    names_metric,
    resolve,
    serves_only_targets,
    takes_distances,
)
from mpisub.problem.graph_files import GraphFiles
from mpisub.run.options import Request
from mpisub.run.outline import Outline, outline_of
from mpisub.run.own_columns import in_order_of_rows, own_columns

#: Returns a side's values for this rank's rows, given their ascending numbers. All ranks call it.
LookUp = Callable[[Ints], Array]
_DENSITY_WORTH_SPARSE = 1 / 8


class Input:
    """An input that the root opens. All ranks make each call, with the root's arguments."""

    is_distributed = False
    #: The input as it is stored, on the ranks that would hand its rows back.
    stored: Source | None = None
    #: The rows of --against, on the root.
    against: Source | None = None
    #: The column of each row, if the columns are the rows in another order.
    _own_columns: Ints | None = None

    def __init__(
        self,
        comm: Communicator,
        data: Any,
        reading: Reading,
        resources: ExitStack,
        sides: Mapping[str, Any] | None = None,
        weighs_target: bool = False,
    ) -> None:
        """`sides` has what the user gave for "scores", "costs", "groups" and "weights"."""
        sides = dict(sides or {})
        self.comm, self.data, self._resources = comm, data, resources
        self._reading = reading.for_run(self._on_root(lambda: columns_among(sides)))
        self._target_weights = sides.pop("weights", None) if weighs_target else None
        self.outline: Outline = self._open()
        self.stored_sides: set[str] = self._on_root(lambda: set(self.source.stored_sides))
        self.group_names: list[str] | None = None
        #: At the root, the sides that it read for all the rows.
        self.whole_sides: dict[str, Side] = {}
        self._look_ups: dict[str, LookUp] = {}
        for side in FLAGS:
            given = sides.get(side)
            given = None if given is STORED and side not in self.stored_sides else given
            if (look_up := self._read_side(side, given)) is not None:
                self._look_ups[side] = look_up

    @classmethod
    def of(
        cls, comm: Communicator, request: Request, resources: ExitStack, sides: Mapping[str, Any],
        keeps_zeros: bool = False,
    ) -> "Input":  # fmt: skip
        """Open a request's input, with what its objective asks of the readers."""
        reading, objective = copy.copy(request.reading), request.goal.objective
        reading.has_signed_scores = request.is_dedup or request.score_share is not None
        reading.holds_distances = takes_distances(objective, request.settings.metric)
        reading.holds_similarities = names_metric("precomputed", objective, request.settings.metric)
        reading.counts_items = objective == "coverage"
        reading.keeps_zeros = keeps_zeros or reading.holds_distances
        if reading.holds_distances and reading.standardize:
            raise InputError(
                "--standardize: with --metric distances the entries are used as they are. "
                "Leave it out; --weights says how much each client counts."
            )
        weighs_target = comm.broadcast(serves_only_targets(objective, request.settings.target))
        return cls(comm, request.data, reading, resources, sides, weighs_target)

    @cached_property
    def source(self) -> Source:
        data = self.data if self.comm.is_root else self.outline.paths
        stored = open_as_stored(data, self._reading, self._resources)
        source = adjusted(stored, self._reading, self._resources, NoOthers())
        if self.comm.is_root:
            self.stored = stored
            if self._reading.transpose:
                self.stored = replace(source, names=stored.names)
        return source

    def _open(self) -> Outline:
        def outline() -> Outline:
            note(self.source.describe())
            return outline_of(self.source, paths_in(self.data), self._reading)

        return self._on_root(outline)

    def _on_root(self, work: Callable[[], Any]) -> Any:
        with self.comm.others_waiting():
            done = work() if self.comm.is_root else None
        return self.comm.broadcast(done)

    def objective(self, request: Request) -> Definition:
        """On all ranks, return the objective asked for, or else the default for these rows."""
        is_sparse = self.outline.template.is_sparse
        names_clients = self.comm.any(request.names_clients)
        return resolve(request.goal.objective, request.settings, is_sparse, names_clients)

    def graph_files(self, request: Request) -> GraphFiles | None:
        graphs, n_rows = request.graphs, self.outline.n_rows
        if not self.comm.broadcast(bool(graphs.given())):
            return None
        return GraphFiles(self.comm, graphs.graph, graphs.save_graph, n_rows, self._resources)

    def labels(self, numbers: Ints) -> list[str] | None:
        """Return these rows' names on the root, if they have any."""
        if not self.comm.is_root or not self.source.labels:
            return None
        with self.comm.others_waiting():
            return self.source.labels(numbers)

    @property
    def n_served(self) -> int:
        """How many there are for the picks to serve: in a table of distances, its columns."""
        outline = self.outline
        return outline.template.n_columns if self._reading.holds_distances else outline.n_rows

    def labels_of_served(self, numbers: Ints) -> list[str] | None:
        """Return clients' names on the root. Unnamed columns of a square table are its rows."""
        if not (self._reading.holds_distances and self._has_column_names):
            return self.labels(numbers) if self.n_served == self.outline.n_rows else None
        if not self.comm.is_root or self.source.column_names is None:
            return None
        columns = numbers if self._own_columns is None else self._own_columns[numbers]
        return np.array(self.source.column_names(), object)[columns].tolist()

    @cached_property
    def _has_column_names(self) -> bool:
        return self._on_root(lambda: self.source.column_names is not None)

    def match_columns_to_rows(self, matters: bool) -> None:
        """Have a square table loaded with column i as row i, if their names say how."""
        n_rows = self.outline.n_rows
        is_named = n_rows == self.outline.template.n_columns and self._has_column_names
        if not is_named or self._on_root(lambda: self.source.is_graph):
            return
        labels = self.labels(np.arange(n_rows * self.comm.is_root))
        self._own_columns = self._on_root(lambda: own_columns(self.source, labels, matters))

    def weights(self, given: Any) -> Floats | None:
        def read() -> Floats:
            names = self.source.column_names
            axis = Axis(self.source.n_columns, "column", [names] if names else [])
            found = read_amounts(given, "weights", axis)
            return found if self._own_columns is None else found[self._own_columns]

        return self._on_root(lambda: None if given is None else read())

    def row_numbers(self, given: Any, flag: str) -> Ints:
        """Read a list of rows. Only the root gets it; the others supply the labels that it asks."""
        comm, found = self.comm, np.empty(0, np.int64)

        def labels(numbers: Ints) -> list[str] | None:
            comm.broadcast(True)
            return self.labels(numbers)

        if comm.is_root and given is not None:
            found = find_rows(given, flag, self.source, labels, self.data, self._reading)
        while comm.broadcast(False):
            self.labels(found)
        return found

    def held_among(self, numbers: Ints) -> tuple[Ints, Ints]:
        """Return the places of those numbers that `stored` has, and their numbers in it."""
        return np.arange(len(numbers)), numbers

    def _read_side(self, side: str, given: Any) -> LookUp | None:
        """Read a side now, to fail early."""
        if self.comm.broadcast(given is None):
            return None
        values: Array = np.empty(0)
        if self.comm.is_root:
            with self.comm.others_waiting():
                whole = read_side(self.source, side, given, self._reading)
            self.whole_sides[side], values = whole, values_of(whole)
        if side == "groups":
            names = whole.names if self.comm.is_root and isinstance(whole, Groups) else None
            self.group_names = self.comm.broadcast(names)

        def look_up(numbers: Ints) -> Array:
            mine = np.empty(len(numbers), np.int64 if side == "groups" else np.float64)
            for span in spans(self.outline.n_rows, BLOCK_ENTRIES):
                inside = slice(*np.searchsorted(numbers, [span.start, span.stop]))
                slab = self.comm.broadcast_array(values[span] if self.comm.is_root else None)
                mine[inside] = slab[numbers[inside] - span.start]
            return mine

        return look_up

    def read_other(self, data: Any) -> Partition:
        """Spread the rows of a target, in this input's columns and with their weights."""
        weighed = partial(with_target_weights, self._target_weights, self._reading)
        with ExitStack() as resources:
            return self._spread_second(data, "--target", resources, weighed)[0]

    def read_against(
        self, data: Any, objective: Definition, keeps_lengths: bool
    ) -> Partition | None:
        """Spread the rows of --against as this input's were, and number them after those."""
        if self.comm.broadcast(data is None):
            return None

        def laid_out(_: Source, blocks: Iterator[Rows]) -> Iterator[Rows]:
            for block in blocks:
                block = replace(block, numbers=block.numbers + self.outline.n_rows)
                yield self._held(block, objective)

        found = self._spread_second(
            data, "--against", self._resources, laid_out, objective, keeps_lengths
        )
        partition, self.against = found
        return partition

    def _spread_second(
        self, data: Any, flag: str, resources: ExitStack,
        lay_out: Callable[[Source, Iterator[Rows]], Iterator[Rows]],
        objective: Definition | None = None, keeps_lengths: bool = False,
    ) -> tuple[Partition, Source | None]:  # fmt: skip
        """The root reads a second input in blocks, and alone gets its source."""
        comm, first, other = self.comm, None, None
        blocks: Iterator[Rows] = iter(())
        with comm.others_waiting():
            if comm.is_root:
                other = open_second(data, self.data, self.source, self._reading, resources)
                note(other.describe())
                read = (
                    other.read if objective is None else partial(checked_blocks, other, objective)
                )
                blocks = conformed(replace(other, read=read), self.source, keeps_lengths)
                blocks = lay_out(other, blocks)
                first = next(blocks), other.n_rows // comm.size, other.n_entries // comm.size
            template, n_rows, n_entries = comm.broadcast(first)
            n_entries = n_entries if template.is_sparse else n_rows * template.n_columns
            store = self._store(template, n_rows, n_entries, f"its share of {flag}'s rows")
            scatter_randomly(comm, blocks, store, 0)
        rows = store.finish()
        return Partition(comm, rows, int(comm.allreduce_sum(np.array([len(rows)]))[0])), other

    def _store(self, template: Rows, n_rows: int, n_entries: int, what: str) -> RowStore:
        """Make room for about so many rows and entries, or stop all ranks."""
        size = sum(
            array.itemsize * (n_entries if name in ENTRY_BUFFERS else n_rows)
            for name, array in template.buffers().items()
        )
        cure = "Use more nodes, or give each rank more memory (fewer ranks a node, Slurm's --mem)."
        self.comm.check_room(size + 8 * n_rows * len(self._look_ups), what, cure)
        return RowStore(template, n_rows, n_entries)

    def spread(self, objective: Definition, load: str, seed: int) -> Partition:
        """Give each rank its rows."""
        if objective.takes_distances and self.outline.template.values is None:
            raise InputError(
                "--metric distances: the input has pairs but no values. Give each pair its "
                "distance. --weighted reads a graph's, and --format csv a table of whole numbers."
            )
        if self.outline.has_unread_weights and objective.domain.needs_values:
            warn(
                f"the edges' weights were left out, so {objective.name} takes all edges alike; "
                "--weighted reads them"
            )
        template = self.outline.template
        n_rows, n_entries = self._share()
        # Fingerprints mostly come as dense arrays of zeros, which would cost 4 bytes a bit.
        if self.comm.broadcast(objective.compares_fingerprints) and not template.is_sparse:
            density = self._first_density()
            if density < _DENSITY_WORTH_SPARSE:
                template, n_entries = template.sparse(), int(density * n_entries)
        self._is_sparse = template.is_sparse
        template = self._held(template, objective)
        store = self._store(template, n_rows, n_entries, "its share of the rows")
        self._load(store, objective, load, seed)
        rows = store.finish()
        sides: Any = {side: look_up(rows.numbers) for side, look_up in self._look_ups.items()}
        rows = complete(replace(rows, **sides), sides.values())
        n = int(self.comm.allreduce_sum(np.array([len(rows)]))[0])
        if not n:
            raise InputError("every row has a missing entry; use --drop-columns.")
        return Partition(self.comm, rows, n)

    def _first_density(self) -> float:
        def density() -> float:
            first = next(iter(self.source.read(0, 1)), self.outline.template)
            return np.count_nonzero(first.entries()) / first.n_entries if first.n_entries else 1.0

        return self._on_root(density)

    def _share(self) -> tuple[int, int]:
        """Return about how many rows and entries this rank will hold."""
        size = self.comm.size
        return self.outline.n_rows // size, self.outline.n_entries // size

    def _load(self, store: RowStore, objective: Definition, load: str, seed: int) -> None:
        comm = self.comm
        if load == "parallel" and self.outline.splittable:
            if comm.size > 1:
                self._open_everywhere()
            for block in self._blocks(objective, comm.rank, comm.size):
                store.append(block)
            return
        if load == "parallel" and comm.size > 1:
            note("only rank 0 can read this input; `mpisub convert` makes one that all can")
        scatter_randomly(comm, self._blocks(objective, 0, 1), store, seed)

    def _open_everywhere(self) -> None:
        names = self.comm.broadcast(list(self.stored.names) if self.stored else None)
        check_same_files(self.comm, names)
        if self.outline.is_portable:
            self._hand_reader_out()
        elif list(self.source.names) != names:
            refuse_copy(self.source.name, "has other shards than rank 0's")

    def _hand_reader_out(self) -> None:
        own, outline = self.stored, self.outline
        reader = None if own is None else (own.name, own.format, own.template, own.read)
        name, format, template, read = self.comm.broadcast(cast(tuple[Any, ...], reader))
        if not self.comm.is_root:
            bare = Source(name, format, template, outline.n_rows, outline.n_entries, read)
            self.source = adjusted(bare, self._reading, self._resources, NoOthers())

    def _blocks(self, objective: Definition, part: int, parts: int) -> Iterator[Rows]:
        with progress(f"loading {self.source.name}", self.source.n_rows / parts) as advance:
            for block in checked_blocks(self.source, objective, part, parts):
                yield self._held(block, objective)
                advance(len(block))

    def _held(self, block: Rows, objective: Definition) -> Rows:
        """Return rows as the objective takes them."""
        if self._own_columns is not None:
            block = in_order_of_rows(block, self._own_columns)
        if objective.takes_distances:
            return as_similarities(block)
        block = block.sparse() if self._is_sparse else block
        is_pattern = block.is_sparse and not objective.domain.needs_values
        return replace(block, values=None) if is_pattern else block


def checked_blocks(source: Source, objective: Definition, part: int, parts: int) -> Iterator[Rows]:
    domain = objective.domain
    cure = (
        f"{objective.name} needs entries from {domain.low:g} to {domain.high:g}, "
        "so rescale them or choose another --objective"
    )
    if objective.takes_distances:
        cure = f"give a distance from 0 to {domain.high:g}, or inf for a pair that is far"
    return source.blocks(part, parts, domain.low, domain.high, cure)
