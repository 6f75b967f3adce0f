"""From a table's chosen columns to rows: numbers, vectors, sparse vectors, items, text or edges."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.notes import warn
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.columns import LISTS, Column, Layout, choose_columns, quoted, warn_if_encoded
from mpisub.io.formats.itemsets import graph_of, token_source
from mpisub.io.groups import name_of
from mpisub.io.options import Reading
from mpisub.io.padding import empty_lists_are_gaps, signs_in, warn_if_padded_ids
from mpisub.io.pairs import pairs_source
from mpisub.io.source import Source, check_shape, tidy, value_type
from mpisub.io.spool import Spool
from mpisub.io.tables import cells as cell
from mpisub.io.tables.bit_strings import bit_source
from mpisub.io.tables.cells import BadCell
from mpisub.io.tables.items import holds_tuples, item_lists, tuple_lists
from mpisub.io.tables.schemas import index_levels
from mpisub.io.tables.table import HEAD_ROWS, Batch, Piece, Table, unnested
from mpisub.io.text.grid import BLANKS
from mpisub.io.text.integer_ids import AnyIntegers, DoesNotFit
from mpisub.io.text.tokens import Coded, Tokens, Words, collect_tokens, without_point, words_in
from mpisub.io.text.weights import BadWeight, weight_of

#: Several columns of vectors are joined in these formats, and must be chosen among in others.
_JOINING = ("parquet", "a DataFrame")
_TEXTS_TRIED = 20


def typed_source(
    name: str, format: str, schema: Any, pieces: list[Piece], reading: Reading, resources: ExitStack
) -> Source:
    """Read a table that has an Arrow schema, and whose pieces can be read in any order."""
    stored = Table(name, format, schema.names, pieces)
    check_shape(name, stored.n_rows, len(schema), sparse=False)
    _, head = next(stored.batches(range(len(schema)), HEAD_ROWS))
    names, leaves, head = unnested(schema.names, head)
    columns = list(map(cell.describe, names, head))
    levels = index_levels(schema)
    index = [at for at, key in enumerate(names) if key in levels]
    layout = choose_columns(name, columns, reading, index)
    table = Table(name, format, names, pieces, leaves)
    source = table_source(table, columns, layout, reading, resources)
    if layout.holds != "edges":
        source.take, source.is_table = partial(stored.take, schema), True
    return source


def columns_needed(names: Sequence[str], layout: Layout, reading: Reading) -> list[int]:
    sides = (names.index(name) for name in reading.side_columns if name in names)
    return sorted({*layout.entries, *layout.labels, *sides})


def table_source(
    table: Table,
    columns: Sequence[Column],
    layout: Layout,
    reading: Reading,
    resources: ExitStack,
) -> Source:
    check_shape(table.name, table.n_rows, 1)
    entries, remarks = layout.entries, layout.remarks
    if layout.holds == "edges":
        weigh = partial(_weights, reading) if reading.weighted else None
        ends = _tokens(table, entries, _ends, resources, weigh)
        source = graph_of(table.name, table.format, ends, reading, resources, layout.has_weights)
        source.remarks = [*remarks, *source.remarks]
        return source
    if layout.holds == "pairs":
        weigh = partial(_values, reading) if len(entries) > 2 else None
        ends, names = _tokens(table, entries, _ends, resources, weigh), table.names
        source = pairs_source(
            table.name, table.format, ends, [names[x] for x in entries], resources
        )
        source.remarks += remarks
        source.fields = {name: partial(table.whole, at) for at, name in enumerate(names)}
        return source
    kinds = {at: columns[at].kind for at in entries}
    if layout.holds == "lists":
        kinds, remarks = _among_lists(table, kinds, reading), [*remarks]
        if len(kinds) < len(entries):
            remarks.append(
                f"of those, only {quoted([table.names[at] for at in kinds])} holds vectors"
            )
    if layout.holds == "bits":
        source = bit_source(table, entries[0], resources)
        remarks = [*remarks, "each row is a set of bits"]
    elif layout.holds == "text" and _are_bare_vectors(table, entries, reading):
        source = _dense(table, dict.fromkeys(entries, "vector"))
    elif layout.holds == "text":
        if reading.format is None:
            texts = cell.plain(_head(table, entries)[0][:_TEXTS_TRIED]).drop_null().to_pylist()
            warn_if_encoded(table.name, [*map(str, texts)])
        tokens = _tokens(table, entries, _words, resources)
        source = token_source(table.name, table.format, tokens, counting=True)
        remarks = [*remarks, "columns count lower-cased words"]
    elif {"items", "records"} & {*kinds.values()}:
        are_tuples = all(map(holds_tuples, _head(table, [*kinds])))
        tokens = _tokens(table, [*kinds], tuple_lists if are_tuples else item_lists, resources)
        source = token_source(table.name, table.format, tokens)
        source.padding_signs = signs_in(tokens)
        if reading.column is None and tokens.n_tokens == tokens.n_lines == len(tokens.items) > 1:
            listed = quoted([table.names[at] for at in kinds])
            warn(f"{table.name}: each row of {listed} is an item of its own; --column names others")
        remarks = [*remarks, f"each row is a set of {'tuples' if are_tuples else 'items'}"]
    elif "sparse" in kinds.values():
        source = _sparse(table, next(iter(kinds)), resources)
    else:
        source = _dense(table, kinds)
    source.remarks, source.place = remarks, table.place
    source.labels = table.labeller(layout.labels) if layout.labels else None
    source.label_columns = [table.names[at] for at in layout.labels]
    source.fields = {name: partial(table.whole, at) for at, name in enumerate(table.names)}
    return source


def _head(table: Table, columns: list[int]) -> Batch:
    return next(table.batches(columns, HEAD_ROWS))[1]


def _are_bare_vectors(table: Table, columns: list[int], reading: Reading) -> bool:
    """Tell text such as 0|0.5|1, which has no brackets to show it as a list, from words."""
    if reading.format == "text":
        return False
    try:
        found = [cell.number_lists(cells[:_TEXTS_TRIED]) for cells in _head(table, columns)]
    except BadCell:
        return False
    if any(lengths.max() < 2 for _, lengths in found):
        return False
    if any(not cell.are_whole(values) or (values < 0).any() for values, _ in found):
        return True
    warn(
        f"{table.name}: the numbers in {quoted([table.names[at] for at in columns])} count as "
        "words; put each list in brackets if it is a vector, or use --format sets or text"
    )
    return False


def _among_lists(table: Table, kinds: dict[int, str], reading: Reading) -> dict[int, str]:
    """Settle which lists of whole numbers are items, and which columns go together."""
    if reading.format == "sets":
        return dict.fromkeys(kinds, "items")
    for at in (at for at, kind in kinds.items() if kind == "integers"):
        kinds[at] = "items" if _are_sets(table, at, reading) else "vector"
    if reading.column is None:
        kinds = {at: kind for at, kind in kinds.items() if kind != "items"} or kinds
    found, listed = set(kinds.values()), quoted([table.names[at] for at in kinds])
    is_dense = not found & {"items", "records", "sparse"}
    can_join = (
        is_dense or found == {"items"} if reading.column else is_dense and table.format in _JOINING
    )
    if len(kinds) > 1 and not can_join:
        raise InputError(
            f"{table.name}: several columns hold lists: {listed}. Choose with --column."
        )
    if len(kinds) > 1 and reading.column is None:
        warn(f"{table.name}: the vectors in {listed} are joined end to end; --column chooses one")
    return kinds


def _are_sets(table: Table, column: int, reading: Reading) -> bool:
    """Lists of whole numbers are sets if they vary in length."""
    seen: set[int] = set()
    least = 0
    for first, [cells] in table.batches([column], HEAD_ROWS):
        values, lengths = table.decoded(column, first, cell.number_lists, cells)
        if not cell.are_whole(values):
            return False
        seen.update(np.unique(lengths[lengths >= 0]).tolist())
        least = min(least, values.min(initial=0))
        if len(seen - {0}) > 1:
            return True
    if len(seen) == 1 and least == -1:  # the last batch is as good a sample as the first
        warn_if_padded_ids(table.name, values.reshape(-1, *seen))
    return len(seen) > 1 and not empty_lists_are_gaps(table.name, least < 0, reading)


@dataclass
class _Dense:
    """Reads rows of numbers. Unlike a closure, it can go to another rank."""

    table: Table
    #: Each column's length of vector, or None for a plain number.
    widths: dict[int, int | None]
    dtype: Any

    @property
    def width(self) -> int:
        return sum(width or 1 for width in self.widths.values())

    def __call__(self, part: int, parts: int) -> Iterator[Rows]:
        shards = np.unique([piece.shard for piece in self.table.pieces], return_inverse=True)[1]
        turns = shards if shards[-1] + 1 >= parts else np.arange(len(shards))
        mine = np.flatnonzero(turns % parts == part).tolist()
        # Each column of each batch costs a call, so wide tables get taller batches.
        size = max(BLOCK_ENTRIES // self.width, min(len(self.widths), 256), 1)
        for first, batch in self.table.batches([*self.widths], size, mine):
            yield Rows.dense(np.arange(first, first + len(batch[0])), self.matrix(first, batch))

    def matrix(self, first: int, batch: Batch) -> Array:
        parts = [
            self.table.decoded(column, first, partial(_block, width), cells)
            for (column, width), cells in zip(self.widths.items(), batch, strict=True)
        ]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1, dtype=self.dtype)
        return np.ascontiguousarray(joined, self.dtype)


def _block(width: int | None, cells: Any) -> Array:
    if width is None:
        return cell.floats(cells)[:, None]
    values, lengths = cell.number_lists(cells)
    if (is_odd := (lengths != width) & (lengths > 0)).any():
        at = int(is_odd.argmax())
        raise BadCell(
            at,
            f"has a list of {lengths[at]} numbers, and others have {width}. Give all one length",
        )
    if (lengths > 0).all():
        return values.reshape(-1, width)
    vectors = np.full((len(cells), width), np.nan)
    vectors[lengths > 0] = values.reshape(-1, width)
    return vectors


def _dense(table: Table, kinds: dict[int, str]) -> Source:
    widths = {at: _width(table, at) if kind in LISTS else None for at, kind in kinds.items()}
    types = {_stored_type(cells.type) for cells in _head(table, [*kinds])}
    types |= {_stored_type(x.types[at]) for x in table.pieces if x.types for at in kinds}
    dtype = np.result_type(*(value_type(table.name, stored) for stored in types))
    read = _Dense(table, widths, dtype)
    check_shape(table.name, table.n_rows, read.width, sparse=False)
    template = Rows.none(read.width, False, dtype)
    source = Source(
        table.name, table.format, template, table.n_rows, table.n_rows * read.width, read
    )
    source.splittable = not table.pieces[0].types
    if not any(widths.values()):
        names = [table.names[at] for at in kinds]
        source.column_names = lambda: names
    return source


def _stored_type(kind: Any) -> Any:
    while cell.is_list(kind) or isinstance(kind, pa.BaseExtensionType):
        kind = kind.value_type if cell.is_list(kind) else kind.storage_type
    if not cell.is_number(kind) or pa.types.is_decimal(kind):
        return "f8"
    return f"{'f' if pa.types.is_floating(kind) else 'i'}{max(kind.bit_width // 8, 1)}"


def _width(table: Table, column: int) -> int:
    """Return the commonest length among the first lists."""
    for first, [cells] in table.batches([column], HEAD_ROWS):
        lengths = table.decoded(column, first, cell.number_lists, cells)[1]
        if (lengths := lengths[lengths > 0]).size:
            distinct, places, counts = np.unique(lengths, return_index=True, return_counts=True)
            return int(distinct[np.lexsort((places, -counts))[0]])
    raise InputError(
        f"{table.name}: column {table.names[column]!r} is empty; choose with --column."
    )


def _sparse(table: Table, column: int, resources: ExitStack) -> Source:
    spool, n_entries, stated, highest = Spool(resources), 0, -1, 0
    for first, [cells] in table.batches([column]):
        indices, values, lengths, sizes = table.decoded(column, first, cell.sparse_vectors, cells)
        stated = int(sizes[0]) if stated < 0 else stated
        if (is_odd := (sizes != stated) & (sizes >= 0)).any():
            raise InputError(
                f"{table.name}: row {first + is_odd.argmax()} has a vector of "
                f"{sizes[is_odd.argmax()]} numbers, and others have {stated}. "
                "Give all one length."
            )
        spool.append(np.arange(first, first + len(lengths)), lengths, indices, values.astype(float))
        n_entries, highest = n_entries + len(indices), max(highest, int(indices.max(initial=0)))
    width = max(stated, highest + 1)
    check_shape(table.name, table.n_rows, width)

    def read(part: int, parts: int) -> Iterator[Rows]:
        for numbers, lengths, indices, values in spool.records():
            yield tidy(table.name, Rows(numbers, width, offsets(lengths), indices, values))

    source = Source(
        table.name, table.format, Rows.none(width, True, np.float64), table.n_rows, n_entries, read
    )
    source.first_column = 0 if stated < 0 else None
    return source


def _words(cells: Any) -> tuple[Any, Ints]:
    lines = [words_in(name_of(text)) for text in cell.plain(cells).to_pylist()]
    return pa.array(chain.from_iterable(lines), pa.large_string()), np.array([*map(len, lines)])


def _ends(cells: Any) -> tuple[Any, Ints]:
    cells = cell.plain(cells)
    if cells.type.num_fields:
        raise BadCell(0, "holds no names of nodes. Choose the two ends with --column A,B")
    is_missing = cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if cell.is_text(cells.type):
        is_missing = is_missing | (pa.compute.binary_length(cells).fill_null(0).to_numpy() == 0)
    if is_missing.any():
        raise BadCell(int(is_missing.argmax()), "is empty. Fill it in, or delete the row")
    return cells, np.ones(len(cells), np.int64)


def _weights(reading: Reading, cells: Any) -> Floats:
    cells, decimal, may_be_far = cell.plain(cells), reading.decimal, reading.holds_distances
    with suppress(BadCell):
        weights = cell.floats(cells)
        if decimal != "," and (weights > -np.inf if may_be_far else np.isfinite(weights)).all():
            return weights.astype(np.float64)
    found = np.empty(len(cells))
    for at, value in enumerate(cells.to_pylist()):
        try:
            found[at] = weight_of(
                str(value), decimal if isinstance(value, str) else ".", may_be_far
            )
        except BadWeight as error:
            raise BadCell(at, str(error)) from None
    return found


def _values(reading: Reading, cells: Any) -> Floats:
    try:
        return _weights(reading, cells)
    except BadCell as error:
        at = error.args[0]
        if name_of(cells[at].as_py()) in BLANKS:
            raise BadCell(at, "has no value. Fill it in, or delete the pair") from None
        raise


def _tokens(
    table: Table, columns: list[int], decode: Any, resources: ExitStack, weigh: Any = None
) -> Tokens:
    """Number the items of each row, from one column or from several. `weigh` decodes the last."""

    def rows(vocabulary: Any) -> Iterator[Coded]:
        for first, batch in table.batches(columns):
            cells = list(zip(columns, batch, strict=True))
            weights = weigh and table.decoded(columns[-1], first, weigh, cells.pop()[1])
            found = [table.decoded(at, first, decode, x) for at, x in cells]
            codes = np.concatenate(
                [_codes(vocabulary, items, decode is _words) for items, _ in found]
            )
            if len(found) > 1:
                owners = np.concatenate([np.repeat(np.arange(len(n)), n) for _, n in found])
                codes = codes[np.argsort(owners, kind="stable")]
            yield codes, np.sum([lengths for _, lengths in found], axis=0), weights

    with suppress(DoesNotFit):
        return collect_tokens(table.name, rows(integers := AnyIntegers()), integers, resources)
    return collect_tokens(table.name, rows(words := Words()), words, resources)


def _codes(vocabulary: AnyIntegers | Words, items: Any, is_verbatim: bool) -> Array:
    if not len(items):
        return np.empty(0, np.int32)
    if isinstance(vocabulary, AnyIntegers):
        return vocabulary.codes(_ids(items))
    coded = items.dictionary_encode()
    names = map(name_of, coded.dictionary.to_pylist())
    return vocabulary.codes(names if is_verbatim else map(without_point, names))[
        coded.indices.to_numpy()
    ]


def _ids(items: Any) -> Ints:
    """Return items as whole numbers from 0, if that is how all of them are spelled."""
    with suppress(pa.ArrowException):
        ids = items.cast(pa.int64())
        is_plain = not cell.is_text(items.type) or ids.cast(items.type).equals(items)
        if (
            is_plain
            and not pa.types.is_boolean(items.type)
            and (found := ids.to_numpy()).min() >= 0
        ):
            return found
    raise DoesNotFit
