"""A table: pieces that are read column by column, with nested fields as columns of their own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpisub.core.arrays import Ints, offsets
from mpisub.errors import InputError
from mpisub.io.spelling import values_of
from mpisub.io.spool import Spool
from mpisub.io.tables.cells import BadCell, is_list, names_a_sparse_vector, plain

HEAD_ROWS = 1000
_DEEPEST_FIELD = 16

#: Cells of some consecutive rows: an Arrow array for each column that was asked for.
Batch = list[Any]
#: A column's place, then the names of fields inside it. None steps into a list of one record.
Leaf = tuple[Any, ...]


class Piece(NamedTuple):
    """Consecutive records that can be read on their own."""

    n_rows: int
    #: `read(columns, rows at a time)` yields batches of the columns at those positions.
    read: Callable[[Sequence[int], int], Iterable[Batch]]
    #: Pieces of one file go to one rank, if there are files enough.
    shard: int = 0
    #: For a piece that was parsed from text, the type that each column turned out to have.
    types: dict[int, Any] | None = None


@dataclass
class Table:
    """It can be pickled if its pieces can."""

    name: str
    format: str
    names: list[str]
    pieces: list[Piece]
    leaves: list[Leaf] = field(default_factory=list)
    #: Names the file and the line of a row.
    place: Callable[[int], str] | None = None

    def __post_init__(self) -> None:
        self.pieces = [piece for piece in self.pieces if piece.n_rows]
        self.leaves = self.leaves or [(column,) for column in range(len(self.names))]
        self.starts = offsets(np.array([piece.n_rows for piece in self.pieces], np.int64))
        self.n_rows = int(self.starts[-1])

    def batches(
        self, columns: Sequence[int], size: int = 1 << 14, pieces: Iterable[int] | None = None
    ) -> Iterator[tuple[int, Batch]]:
        """Yield batches of at most `size` rows, each with the number of its first."""
        leaves = [self.leaves[column] for column in columns]
        tops = {top: at for at, top in enumerate(sorted({leaf[0] for leaf in leaves}))}
        for at in range(len(self.pieces)) if pieces is None else pieces:
            first, stop = self.starts[at : at + 2].tolist()
            for batch in self.pieces[at].read(list(tops), size):
                if first + len(batch[0]) > stop:
                    break
                for start in range(0, len(batch[0]), size):
                    is_long, row = len(batch[0]) > size, first + start
                    cut = [cells[start : start + size] for cells in batch] if is_long else batch
                    fields = [
                        self.decoded(column, row, partial(descend, steps), cut[tops[top]])
                        for column, (top, *steps) in zip(columns, leaves, strict=True)
                    ]
                    yield row, fields
                first += len(batch[0])
            if first != stop:
                raise InputError(f"{self.name}: it has not the rows that it states; copy it again.")

    def decoded(self, column: int, first: int, decode: Callable[[Any], Any], cells: Any) -> Any:
        try:
            return decode(cells)
        except BadCell as error:
            at, fault = error.args
            where = self.place(first + at) if self.place else f"{self.name}, row {first + at}"
            raise InputError(f"{where}: column {self.names[column]!r} {fault}.") from None

    def whole(self, column: int, is_number: bool) -> Any:
        parts = [plain(cells) for _, [cells] in self.batches([column])]
        if len({part.type for part in parts}) > 1:
            return [value for part in parts for value in part.to_pylist()]
        return pa.chunked_array(parts)

    def owners(self, numbers: Ints) -> Ints:
        return np.searchsorted(self.starts, numbers, "right") - 1

    def labeller(self, columns: list[int]) -> Callable[[Ints], list[str]]:
        latest: dict[int, Any] = {}  # `convert` asks for one piece's labels many times running

        def labels(numbers: Ints) -> list[str]:
            found, owners = np.empty(len(numbers), object), self.owners(numbers)
            for owner in np.unique(owners).tolist():
                if owner not in latest:
                    latest.clear()
                    batches = (batch for _, batch in self.batches(columns, pieces=[owner]))
                    latest[owner] = [
                        pa.chunked_array(map(plain, c)) for c in zip(*batches, strict=True)
                    ]
                rows = numbers[owners == owner] - self.starts[owner]
                levels = zip(
                    *(values_of(cells.take(rows), True) for cells in latest[owner]), strict=True
                )
                found[owners == owner] = [
                    ", ".join("" if x is None else str(x) for x in row) for row in levels
                ]
            return found.tolist()

        return labels

    def take(self, schema: Any, numbers: Ints) -> Any:
        """Return whole records, in the order given."""
        order = np.argsort(numbers)
        parts = list(self.records(schema, numbers[order]))
        return (
            taken(pa.concat_tables(parts), np.argsort(order))
            if parts
            else pa.Table.from_batches([], schema)
        )

    def records(self, schema: Any, ascending: Ints) -> Iterator[Any]:
        """Yield whole records, a small table at a time."""
        for owner in np.unique(self.owners(ascending)).tolist():
            first = int(self.starts[owner])
            for batch in self.pieces[owner].read(range(len(schema)), 1 << 12):
                low, high = np.searchsorted(ascending, [first, first + len(batch[0])])
                if low < high:
                    yield taken(pa.table(batch, schema=schema), ascending[low:high] - first)
                first += len(batch[0])


def taken(records: Any, rows: Ints) -> Any:
    try:
        return records.take(rows)
    except pa.ArrowNotImplementedError:  # as for the string views that Polars writes
        return pa.concat_tables([records.slice(row, 1) for row in rows.tolist()]).combine_chunks()
    except pa.ArrowInvalid:  # the categories of all shards may outnumber the codes of each
        fields = [
            x.with_type(pa.dictionary(pa.int32(), x.type.value_type, x.type.ordered))
            if pa.types.is_dictionary(x.type)
            else x
            for x in records.schema
        ]
        return records.cast(pa.schema(fields, records.schema.metadata)).take(rows)


def unnested(names: Sequence[str], head: Batch) -> tuple[list[str], list[Leaf], Batch]:
    """Return the dotted name, the place and the first cells of each innermost field."""

    def walk(name: str, leaf: Leaf, cells: Any) -> Iterator[tuple[str, Leaf, Any]]:
        cells, is_shallow = plain(cells), len(leaf) < _DEEPEST_FIELD
        kind = cells.type
        if is_shallow and pa.types.is_struct(kind) and not names_a_sparse_vector(set(kind.names)):
            for key, inner in zip(kind.names, cells.flatten(), strict=True):
                yield from walk(f"{name}.{key}", (*leaf, key), inner)
        elif (
            is_shallow
            and is_list(kind)
            and pa.types.is_struct(kind.value_type)
            and _are_single(cells)
        ):
            yield from walk(name, (*leaf, None), descend([None], cells))
        else:
            yield name, leaf, cells

    found = [x for at, name in enumerate(names) for x in walk(name, (at,), head[at])]
    return [x[0] for x in found], [x[1] for x in found], [x[2] for x in found]


def _are_single(cells: Any) -> bool:
    return pc.max(pc.list_value_length(cells)).as_py() == 1


def descend(steps: Sequence[str | None], cells: Any) -> Any:
    for step in steps:
        cells = plain(cells)
        if step is not None:
            cells = cells.flatten()[cells.type.names.index(step)]
            continue
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        if lengths.max(initial=0) > 1:
            raise BadCell(
                int(lengths.argmax()), "holds several records, not one. Give a row for each"
            )
        cells = cells.flatten().take(pa.array(offsets(lengths)[:-1], mask=lengths == 0))
    return cells


def spooled(columns: Sequence[int], batches: Iterable[Batch], resources: ExitStack) -> list[Piece]:
    """Set aside some columns of a table that can be read only from start to end."""
    spool = Spool(resources)
    pieces: list[Piece] = []

    def read(keys: dict[int, tuple[int, Any]], wanted: Sequence[int], size: int) -> Iterator[Batch]:
        stored = ((*spool.records(keys[column][0]), keys[column][1]) for column in wanted)
        yield [pa.ipc.read_record_batch(pa.py_buffer(data), schema)[0] for [data], schema in stored]

    for batch in batches:
        keys: dict[int, tuple[int, Any]] = {}
        for column, cells in zip(columns, batch, strict=True):
            record = pa.record_batch([plain(cells)], ["cells"])
            keys[column] = len(pieces) * len(columns) + len(keys), record.schema
            spool.append(np.frombuffer(record.serialize(), np.uint8), key=keys[column][0])
        types = {column: schema.types[0] for column, (_, schema) in keys.items()}
        pieces.append(Piece(len(batch[0]), partial(read, keys), types=types))
    return pieces
