"""A block of dense or CSR rows, with their row numbers in the input."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, Mask, offsets, spans
from mpisub.core.row_kernels import copy_rows

BLOCK_ENTRIES = 1 << 21
ENTRY_BUFFERS = ("indices", "values")
#: What a row may carry beside its entries, wherever it is sent.
SIDE_BUFFERS = ("scores", "costs", "groups", "weights", "radii")


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that are never changed in place.

    Dense rows have no `indices`. Sparse ones have ascending int32 columns, no stored zeros unless
    those are distances, and no `values` if all are 1. `values` is flat, and float32 or float64.
    """

    numbers: Ints
    n_columns: int
    indptr: Ints
    indices: Array | None
    values: Array | None
    scores: Floats | None = None
    costs: Floats | None = None
    #: Each row's group, as a code from 0.
    groups: Ints | None = None
    #: How much each row counts as a client.
    weights: Floats | None = None
    #: How far each row is, as a client, from the nearest row of --against.
    radii: Floats | None = None

    @staticmethod
    def dense(numbers: Ints, matrix: Array) -> "Rows":
        count, width = matrix.shape
        return Rows(numbers, width, np.arange(count + 1) * width, None, matrix.reshape(-1))

    @staticmethod
    def none(n_columns: int, sparse: bool, dtype: Any) -> "Rows":
        """Return no rows, as the template of a layout. A `dtype` of None means no values."""
        indices = np.empty(0, np.int32) if sparse else None
        values = None if dtype is None else np.empty(0, dtype)
        return Rows(np.empty(0, np.int64), n_columns, np.zeros(1, np.int64), indices, values)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def is_sparse(self) -> bool:
        return self.indices is not None

    @property
    def n_entries(self) -> int:
        return int(self.indptr[-1])

    @property
    def row_nnz(self) -> Ints:
        return np.diff(self.indptr)

    @property
    def mean_nnz(self) -> int:
        """The entries of an average row, rounded down."""
        return self.n_entries // max(len(self), 1)

    @property
    def client_weights(self) -> Floats:
        """Each row's weight, which is 1 unless any were given."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @cached_property
    def positions(self) -> Ints:
        """Every position in the block."""
        return np.arange(len(self))

    def matrix(self, absent: float = 0.0) -> Array:
        """Return the rows as a 2-D array: a view, if they are dense."""
        if self.indices is None:
            assert self.values is not None
            return self.values.reshape(len(self), self.n_columns)
        entries = self.entries()
        matrix = np.zeros((len(self), self.n_columns), entries.dtype)
        if absent:
            matrix.fill(absent)
        matrix[np.repeat(self.positions, self.row_nnz), self.indices] = entries
        return matrix

    def csr(self) -> Any:
        """Return the rows as a SciPy array of float64."""
        from scipy.sparse import csr_array

        if self.indices is None:
            return csr_array(self.matrix(), dtype=np.float64)
        parts = (self.entries().astype(np.float64), self.columns().copy(), self.indptr.copy())
        return csr_array(parts, shape=(len(self), self.n_columns))

    def sparse(self) -> "Rows":
        """Return the rows without their zeros."""
        if self.is_sparse:
            return self
        at = np.flatnonzero(self.entries() != 0)
        indptr, indices = np.searchsorted(at, self.indptr), (at % self.n_columns).astype(np.int32)
        return replace(self, indptr=indptr, indices=indices, values=self.entries()[at])

    def without_stored_zeros(self) -> "Rows":
        if self.values is None or not self.is_sparse or self.values.all():
            return self
        return self.keep_entries(self.values != 0)

    def keep_entries(self, is_kept: Mask) -> "Rows":
        """Return sparse rows with some of the entries."""
        values = None if self.values is None else self.values[is_kept]
        indptr = offsets(is_kept)[self.indptr]
        return replace(self, indptr=indptr, indices=self.columns()[is_kept], values=values)

    def entries(self) -> Array:
        return np.ones(self.n_entries, np.float32) if self.values is None else self.values

    def columns(self) -> Array:
        """Return the column of each entry."""
        if self.indices is None:
            return np.tile(np.arange(self.n_columns, dtype=np.int32), len(self))
        return self.indices

    def place_of(self, entry: int) -> tuple[int, int]:
        """Return the row number and the column of an entry."""
        row = np.searchsorted(self.indptr, entry, "right") - 1
        column = entry - self.indptr[row] if self.indices is None else self.indices[entry]
        return int(self.numbers[row]), int(column)

    def take(self, at: Ints | Mask | Sequence[int]) -> "Rows":
        """Copy the rows at some positions, or under a mask."""
        chosen = np.asarray(at)
        where = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64)
        indptr = offsets(self.indptr[where + 1] - self.indptr[where])

        def copied(entries: Array | None) -> Array | None:
            if entries is None:
                return None
            out = np.empty(indptr[-1], entries.dtype)
            copy_rows(self.indptr, entries, where, indptr, out)
            return out

        indices, values = copied(self.indices), copied(self.values)
        sides = self.sides(where)
        return Rows(self.numbers[where], self.n_columns, indptr, indices, values, **sides)

    def view_or_take(self, at: Ints) -> "Rows":
        """Do as `take` does, but without a copy if the positions are consecutive."""
        is_run = len(at) and at[-1] - at[0] + 1 == len(at) and (np.diff(at) == 1).all()
        return self.span(at[0], at[-1] + 1) if is_run else self.take(at)

    def without_sides(self) -> "Rows":
        return Rows(self.numbers, self.n_columns, self.indptr, self.indices, self.values)

    def without_entries(self, at: Ints) -> "Rows":
        """Return just the numbers of some rows, and their sides."""
        kept = self.sides(at) | {"numbers": self.numbers[at], "lengths": np.zeros_like(at)}
        return Rows.none(0, True, np.float32).from_buffers(kept)

    def sides(self, where: slice | Ints | Mask = slice(None)) -> dict[str, Array]:
        """Return the side buffers that these rows have, for some positions."""
        found = {name: getattr(self, name) for name in SIDE_BUFFERS}
        return {name: array[where] for name, array in found.items() if array is not None}

    def span(self, start: int, stop: int) -> "Rows":
        """View consecutive rows."""
        stop = min(stop, len(self))
        rows, entries = slice(start, stop), slice(self.indptr[start], self.indptr[stop])
        return Rows(
            self.numbers[rows],
            self.n_columns,
            self.indptr[start : stop + 1] - self.indptr[start],
            _cut(self.indices, entries),
            _cut(self.values, entries),
            **self.sides(rows),
        )

    def blocks(self, entries: int = BLOCK_ENTRIES) -> Iterator["Rows"]:
        """View the rows in consecutive blocks of about so many entries."""
        start = 0
        while start < len(self):
            reach = int(np.searchsorted(self.indptr, self.indptr[start] + entries, "right")) - 1
            stop = max(min(reach, start + entries), start + 1)
            yield self.span(start, stop)
            start = stop

    def find(self, numbers: Ints) -> Ints:
        """Return the positions of those `numbers` that are in this ascending block."""
        at = np.searchsorted(self.numbers, numbers)
        inside = at < len(self)
        return at[inside][self.numbers[at[inside]] == numbers[inside]]

    def mask(self, numbers: Ints) -> Mask:
        found = np.zeros(len(self), bool)
        found[self.find(numbers)] = True
        return found

    def ascending(self) -> "Rows":
        """Sort by row number, and keep one of each."""
        if np.all(self.numbers[1:] > self.numbers[:-1]):
            return self
        order = np.argsort(self.numbers, kind="stable")
        return self.take(order[np.diff(self.numbers[order], prepend=-1) != 0])

    def buffers(self) -> dict[str, Array]:
        """Return the flat arrays that carry these rows. Those of two blocks join end to end."""
        found = {
            "numbers": self.numbers,
            "lengths": self.row_nnz,
            "indices": self.indices,
            "values": self.values,
        }
        return {name: array for name, array in found.items() if array is not None} | self.sides()

    def from_buffers(self, buffers: dict[str, Array]) -> "Rows":
        """Rebuild rows of this layout."""
        arrays: dict[str, Any] = dict(buffers)
        return replace(self, indptr=offsets(arrays.pop("lengths")), **arrays)


def _cut(array: Array | None, where: slice) -> Array | None:
    return None if array is None else array[where]


def concatenate(blocks: Iterable[Rows]) -> Rows:
    first, *rest = blocks
    parts = [block.buffers() for block in (first, *rest)]
    return first.from_buffers({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})


def union(*blocks: Rows) -> Rows:
    """Merge blocks in ascending row number, without repeats."""
    _, firsts = np.unique(np.concatenate([b.numbers for b in blocks]), return_index=True)
    edges = offsets(np.array([len(block) for block in blocks]))
    indptr = offsets(np.concatenate([block.row_nnz for block in blocks])[firsts])
    merged = {}
    # Entries go straight to their places: the root has no room for a joined copy as well.
    for name, array in blocks[0].buffers().items():
        if name not in ENTRY_BUFFERS:
            merged[name] = np.concatenate([block.buffers()[name] for block in blocks])[firsts]
            continue
        merged[name] = np.empty(indptr[-1], array.dtype)
        for block, start, stop in zip(blocks, edges, edges[1:], strict=False):
            places = np.flatnonzero((start <= firsts) & (firsts < stop))
            at, entries = firsts[places] - start, getattr(block, name)
            copy_rows(block.indptr, entries, at, indptr[places], merged[name])
    return blocks[0].from_buffers(merged)


class RowStore:
    """Collects blocks in arrays sized ahead, so that a partition is never in memory twice."""

    def __init__(self, template: Rows, expected_rows: int, expected_entries: int) -> None:
        self._template = template
        self._arrays = {}
        for name, array in template.buffers().items():
            expected = expected_entries if name in ENTRY_BUFFERS else expected_rows
            # Pages that are never written cost no memory, so the margin is free.
            self._arrays[name] = np.empty(int(1.2 * expected) + 4096, array.dtype)
        self._filled = dict.fromkeys(self._arrays, 0)
        self.reserve("lengths", 1)[0] = 0  # so that the lengths can become `indptr` in place

    def reserve(self, name: str, count: int) -> Array:
        """Return the next `count` places of a buffer, for the caller to fill."""
        start, array = self._filled[name], self._arrays[name]
        if start + count > len(array):
            self._arrays[name] = np.empty(2 * (start + count), array.dtype)
            self._arrays[name][:start] = array[:start]
        self._filled[name] += count
        return self._arrays[name][start : start + count]

    def append(self, block: Rows) -> None:
        for name, array in block.buffers().items():
            self.reserve(name, len(array))[:] = array

    def finish(self) -> Rows:
        """Return the rows. This uses the store up."""
        filled: Any = {name: array[: self._filled[name]] for name, array in self._arrays.items()}
        indptr = filled.pop("lengths")
        for span in spans(len(indptr), 1 << 16):
            indptr[span] = indptr[span].cumsum() + indptr[max(span.start - 1, 0)]
        return replace(self._template, indptr=indptr, **filled)
