"""An opened input: its shape, and its rows in blocks that are safe for the kernels."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Ints, Mask, offsets
from mpisub.core.row_kernels import count_groups, group_keys, rows_are_tidy, sort_sets
from mpisub.core.rows import BLOCK_ENTRIES, Rows, concatenate
from mpisub.errors import InputError
from mpisub.io.files import File

MAX_COLUMNS = 1 << 28
MAX_DENSE_COLUMNS = 1 << 24
_LONGEST_RANKED = 256
_MOST_EMPTY_ROWS, _ROWS_AN_ENTRY = 1 << 22, 256

#: Returns a value for each row. It is told whether numbers are wanted, rather than names.
Field = Callable[[bool], Any]
#: A shard, and what writes its chosen rows, given a file and the ending of its final name.
#: It can be pickled, and needs nothing but the shard, so that any rank may do the writing.
ShardCopy = tuple[File, Callable[[str, str], None]]


class NoRows(InputError):
    """Bad for a whole input, but not for one of its shards."""


class Copier(NamedTuple):
    """Writes chosen rows in the input's own format."""

    #: The endings of the names that it writes. With none: any that is not another format's.
    suffixes: tuple[str, ...]
    #: Takes the row numbers, the file to write, and the ending of its final name.
    write: Callable[[Ints, str, str], None]


class PaddingSigns(NamedTuple):
    """What may show that rows of items were filled up to one length."""

    #: The first two items in column order, which starts with the least whole numbers.
    least: Sequence[Any]
    #: The two items at either end of the first rows; None if the rows vary in length.
    ends: Sequence[Sequence[Any]] | None


@dataclass
class Source:
    name: str
    format: str
    template: Rows
    #: Row numbers are below this. Rows that were left out keep theirs.
    n_rows: int
    #: At least as many as the blocks hold.
    n_entries: int
    #: `read(part, parts)` yields one of `parts` shares, in ascending row number.
    read: Callable[[int, int], Iterable[Rows]]
    #: Whether a rank can read its share without reading the rest.
    splittable: bool = False
    labels: Callable[[Ints], list[str]] | None = None
    column_names: Callable[[], Sequence[str]] | None = None
    #: Each choice that the reader made, for the line that says how the input was read.
    remarks: list[str] = field(default_factory=list)
    #: The columns that can give each row a cost, a group and the like.
    fields: dict[str, Field] = field(default_factory=dict)
    #: Which of `fields` the input itself offers as "costs" or "groups".
    stored_sides: dict[str, str] = field(default_factory=dict)
    #: A DataFrame's index, by which a Series is matched.
    index: Callable[[], Sequence[str]] | None = None
    #: The number of column 0 in a format that numbers its columns and states no width.
    first_column: int | None = None
    #: What --standardize did to the entries.
    rescale: Callable[[Array], Array] | None = None
    #: The item or word that each column stands for, if the input itself decides which there are.
    items: Callable[[], Sequence[Any]] | None = None
    padding_signs: PaddingSigns | None = None
    #: Whether `read` can be pickled, so that another rank need not open the whole input.
    is_portable: bool = False
    #: Names the file and the line of a row.
    place: Callable[[int], str] | None = None
    #: Those of the files that it is read from.
    names: Sequence[str] = ()
    #: The `RowLines` of a text file.
    lines: Any = None
    copier: Copier | None = None
    #: Returns some rows as they are stored: an array of the stored type, or an Arrow table.
    take: Callable[[Ints], Any] | None = None
    is_table: bool = False
    #: Takes ascending row numbers, and yields a copy for each shard. None if rows lie in none.
    by_shard: Callable[[Ints], Iterable[ShardCopy]] | None = None
    #: Whether the rows are nodes, which the file's edges only mention.
    is_graph: bool = False
    #: Whether its edges have weights, which were left out for want of --weighted.
    has_unread_weights: bool = False
    #: The columns that `labels` are taken from.
    label_columns: Sequence[str] = ()
    #: Whether the entries are distances, which may be infinite.
    holds_distances: bool = False

    @property
    def n_columns(self) -> int:
        return self.template.n_columns

    def blocks(
        self,
        part: int = 0,
        parts: int = 1,
        low: float = -np.inf,
        high: float = np.inf,
        cure: str = "",
    ) -> Iterator[Rows]:
        """Yield a share of the rows, having checked that entries are finite and within bounds."""
        for block in self.read(part, parts):
            values = block.values
            if values is not None and self.holds_distances:
                values = np.where(values == np.inf, 0, values)
            if values is not None and len(values):
                least, greatest = float(values.min()), float(values.max())
                if not np.isfinite([least, greatest]).all():
                    self._refuse(block, np.isnan(values), "fill it in, or choose a --missing")
                    self._refuse(block, np.isinf(values), "replace it with a finite number")
                if least < low or greatest > high:
                    wide = values.astype(np.float64)
                    self._refuse(block, (wide < low) | (wide > high), cure)
            if len(block):
                yield block

    def _refuse(self, block: Rows, is_bad: Array, cure: str) -> None:
        """Raise an error about the first entry marked bad, if there is one."""
        if is_bad.any():
            entry = int(is_bad.argmax())
            row, column = block.place_of(entry)
            known = "" if self.column_names is None else f" ({self.column_names()[column]!r})"
            where = self.place(row) if self.place else self.name
            raise InputError(
                f"{where}: row {row}, column {column}{known} is {block.entries()[entry]:g} "
                f"(counting from 0); {cure}."
            )

    def shape_in_words(self) -> str:
        sizes = (self.n_rows, "row"), (self.n_columns, "column")
        return " x ".join(f"{size:,} {unit}{'s' * (size != 1)}" for size, unit in sizes)

    def describe(self) -> str:
        layout = "sparse" if self.template.is_sparse else "dense"
        shape = f"{self.shape_in_words()}, {layout}"
        return "; ".join([f"{self.name}: read as {self.format}, {shape}", *self.remarks])


def check_shape(name: str, n_rows: int, n_columns: int, sparse: bool = True) -> None:
    """Refuse a shape before anything of that size is allocated."""
    if n_rows < 1:
        raise NoRows(f"{name}: there are no rows; give an input with at least one.")
    most = MAX_COLUMNS if sparse else MAX_DENSE_COLUMNS
    if not (0 if sparse else 1) <= n_columns <= most:
        raise InputError(
            f"{name}: there are {n_columns:,} columns, and mpisub takes 1 to {most:,}. "
            "Check that rows and columns are not swapped, or renumber the columns in use."
        )


def only_a_header(place: str) -> NoRows:
    return NoRows(f"{place}: only a header. Give a file that holds rows.")


def check_declared(name: str, n_rows: int, n_entries: int, unit: str = "rows") -> None:
    """Refuse a file that declares far more rows than it fills: even an empty row costs memory."""
    if n_rows > max(_MOST_EMPTY_ROWS, _ROWS_AN_ENTRY * n_entries):
        raise InputError(
            f"{name}: it declares {n_rows:,} {unit}, but has entries for at most {n_entries:,} of "
            f"them. Correct the size, or renumber the {unit} in use."
        )


def value_type(name: str, stored: Any) -> type:
    """Return the narrower float that holds every number of a stored type."""
    dtype = np.dtype(stored)
    if dtype.kind not in "biuf":
        raise InputError(f"{name}: the entries are of type {dtype}; give real numbers.")
    return np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64


def row_ranges(n_rows: int, step: int, part: int, parts: int) -> Iterator[tuple[int, int]]:
    """Deal ranges of `step` rows in turn, so that even sorted input is shared evenly."""
    step = max(min(step, -(-n_rows // parts)), 1)
    for start in range(part * step, n_rows, parts * step):
        yield start, min(start + step, n_rows)


def split_at(ascending: Ints, starts: Sequence[int] | Ints) -> list[Ints]:
    """Return the numbers, or spans, from each start to the next, counted from that start."""
    firsts = ascending if ascending.ndim == 1 else ascending[:, 0]
    parts = np.split(ascending, np.searchsorted(firsts, starts[1:]))
    return [part - start for part, start in zip(parts, starts, strict=True)]


def dense_source(name: str, format: str, matrix: Any, chunk_rows: int = 1) -> Source:
    """Read anything 2-D that slices like an array, in slabs of whole chunks."""
    if len(matrix.shape) != 2:
        raise InputError(
            f"{name}: the array has shape {matrix.shape}; give a 2-D one, with a row a candidate."
        )
    n_rows, n_columns = matrix.shape
    check_shape(name, n_rows, n_columns, sparse=False)
    dtype = value_type(name, matrix.dtype)
    step = max(BLOCK_ENTRIES // n_columns, 1)
    band = max(step // chunk_rows, 1) * chunk_rows
    step = band if chunk_rows <= 2 * step else step

    def read(part: int, parts: int) -> Iterator[Rows]:
        for first, last in row_ranges(n_rows, band, part, parts):
            for start in range(first, last, step):
                slab: Array = np.ascontiguousarray(matrix[start : min(start + step, last)], dtype)
                yield Rows.dense(np.arange(start, start + len(slab)), slab)

    template = Rows.none(n_columns, False, dtype)
    source = Source(name, format, template, n_rows, n_rows * n_columns, read, splittable=True)
    source.take = lambda numbers: rows_at(matrix, numbers, step)
    return source


def rows_at(array: Any, numbers: Ints, step: int | None = None) -> Array:
    """Return rows in the order given, reading just the slabs of `step` rows that hold them."""
    none = array[0:0]
    found = np.empty((len(numbers), *none.shape[1:]), none.dtype)
    order, step = np.argsort(numbers), step or max(BLOCK_ENTRIES // max(found[:1].size, 1), 1)
    for places in np.split(order, np.flatnonzero(np.diff(numbers[order] // step)) + 1):
        if len(wanted := numbers[places]):
            found[places] = array[int(wanted[0]) : int(wanted[-1]) + 1][wanted - wanted[0]]
    return found


def rows_of_source(source: Source, numbers: Ints) -> Rows:
    """Read an input through for some of its rows, and return them in the order given."""
    ascending = np.sort(numbers)

    def wanted(block: Rows) -> Rows:
        low, high = np.searchsorted(ascending, [block.numbers[0], block.numbers[-1] + 1])
        return block.take(block.find(ascending[low:high]))

    rows = concatenate([source.template, *map(wanted, filter(len, source.read(0, 1)))])
    return rows.take(rows.find(numbers))


def choose_array(name: str, shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """Return the array asked for, else X, else the only matrix beside lists and numbers."""
    matrices = [key for key, shape in shapes.items() if len(shape) == 2]
    wide = [key for key in matrices if min(shapes[key]) > 1]
    for found in [wanted] if wanted else ["X"], *([] if wanted else [wide, matrices, list(shapes)]):
        if len(found) == 1 and found[0] in shapes:
            return found[0]
    if not shapes:
        raise InputError(f"{name}: there is no array of numbers in it; save a 2-D one.")
    listed = ", ".join(f"{key} {shapes[key]}" for key in (matrices or list(shapes))[:20])
    raise InputError(f"{name}: choose an array with --dataset from: {listed}.")


def csr_source(
    name: str, format: str, shape: Sequence[int], indptr: Any, indices: Any, values: Any
) -> Source:
    """Read CSR arrays that slice like NumPy's, checking each block. No `values` means all 1."""
    n_rows, n_columns = map(int, shape)
    check_shape(name, n_rows, n_columns)
    arrays = [indptr, indices, indices if values is None else values]
    if any(len(a.shape) != 1 for a in arrays) or any(a.dtype.kind not in "iu" for a in arrays[:2]):
        raise _damaged(name, "indptr and indices must be 1-D integers, and data 1-D")
    if len(indptr) != n_rows + 1:
        raise _damaged(name, f"indptr has {len(indptr):,} entries, not {n_rows:,} + 1")
    n_entries = int(indptr[n_rows])
    if indptr[0] != 0 or any(len(a) != n_entries for a in arrays[1:]):
        raise _damaged(
            name,
            f"indptr runs from {indptr[0]} to {n_entries:,}, but indices has "
            f"{len(indices):,} entries and data has {len(arrays[2]):,}",
        )
    dtype = None if values is None else value_type(name, values.dtype)
    step = BLOCK_ENTRIES * n_rows // max(n_entries, n_rows)

    def read(part: int, parts: int) -> Iterator[Rows]:
        for first, last in row_ranges(n_rows, step, part, parts):
            starts = np.asarray(indptr[first : last + 1], np.int64)
            wrong = (starts[1:] < starts[:-1]) | (starts[1:] > n_entries) | (starts[:-1] < 0)
            if wrong.any():
                row = first + wrong.argmax()
                raise _damaged(name, f"indptr decreases or overshoots at row {row}")
            # A run of long rows is cut again, so that no block is much above the usual size.
            outline = Rows(np.arange(first, last), n_columns, starts - starts[0], None, None)
            for piece in outline.blocks(2 * BLOCK_ENTRIES):
                start = int(starts[piece.numbers[0] - first])
                span = slice(start, start + piece.n_entries)
                stored = None if values is None else np.ascontiguousarray(values[span], dtype)
                yield tidy(name, replace(piece, indices=indices[span], values=stored))

    template = Rows.none(n_columns, True, dtype)
    return Source(name, format, template, n_rows, n_entries, read, splittable=True)


def tidy(name: str, block: Rows) -> Rows:
    """Check a sparse block's columns, sort them and merge repeats."""
    columns = block.columns()
    if columns.dtype != np.int32:
        _check_columns(name, block)
    block = replace(block, indices=np.ascontiguousarray(columns, np.int32))
    if rows_are_tidy(block.indptr, block.indices, block.n_columns):
        return block
    _check_columns(name, block)
    if block.values is None:
        return _sorted_sets(replace(block, indices=block.columns().copy()))
    keys: Array = np.repeat(block.positions << 32, block.row_nnz) | block.columns()
    return from_keys(block.numbers, block.n_columns, keys, block.values)


def _check_columns(name: str, block: Rows) -> None:
    columns = block.columns()
    if len(columns) and (columns.min() < 0 or columns.max() >= block.n_columns):
        row, column = block.place_of(int(((columns < 0) | (columns >= block.n_columns)).argmax()))
        raise _damaged(name, f"row {row} names column {column} of {block.n_columns:,}")


def _sorted_sets(block: Rows) -> Rows:
    """Sort the columns of rows that have no values, using up the block's own."""
    starts, columns = block.indptr, block.columns()
    for row in np.flatnonzero(block.row_nnz > _LONGEST_RANKED):
        columns[starts[row] : starts[row + 1]].sort()
    indptr, indices = np.empty_like(starts), np.empty_like(columns)
    sort_sets(starts, columns, np.empty(_LONGEST_RANKED, np.int32), indptr, indices)
    return replace(block, indptr=indptr, indices=indices[: indptr[-1]])


def from_keys(
    numbers: Ints, n_columns: int, keys: Ints, values: Array | None, first_row: int = 0
) -> Rows:
    """Build a block from entries keyed by row << 32 | column, in any order.

    Repeats add up, or count once if there are no values.
    """
    if values is not None and len(keys):
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        with np.errstate(over="ignore", invalid="ignore"):
            keys, values = keys[firsts], np.add.reduceat(values[order], firsts)
    lengths = np.zeros(len(numbers), np.int64)
    count_groups(keys, 32, first_row, lengths)
    indptr = offsets(lengths)
    indices = np.empty(len(keys), np.int32)
    group_keys(keys, first_row, indptr.copy(), indices)
    block = Rows(numbers, n_columns, indptr, indices, values)
    return _sorted_sets(block) if values is None else block


def from_bits(first_row: int, bits: Mask) -> Rows:
    """Build a block in which each row is the set of its bits that are on."""
    (height, width), ones = bits.shape, np.flatnonzero(bits)
    indptr = np.searchsorted(ones, np.arange(height + 1) * width)
    return Rows(first_row + np.arange(height), width, indptr, (ones % width).astype(np.int32), None)


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"{name}: {fault}. The sparse matrix is damaged; write it again.")
