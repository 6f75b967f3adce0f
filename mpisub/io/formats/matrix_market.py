"""The `mtx` format. SciPy's reader holds the whole matrix, so this one streams through `grid`."""

import os
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from mpisub.core.arrays import Array, offsets
from mpisub.errors import InputError
from mpisub.io.options import Reading
from mpisub.io.regroup import Entries, check_sortable, densified, regrouped
from mpisub.io.source import Source, check_declared
from mpisub.io.spool import Spool
from mpisub.io.text.grid import Grid, ParsedCells
from mpisub.io.text.textfile import TextFile

_BANNER = (
    ("%%matrixmarket", "%matrixmarket"),
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric"),
)


def open_mtx(
    file: TextFile, reading: Reading, resources: ExitStack, is_transposed: bool = False
) -> Source:
    size_line = file.content[0]
    above = [line for line in file.head if line.text.strip() and line.number <= size_line.number]
    banner = next((line for line in above if "%matrixmarket" in line.text.lower()), above[0])
    words = banner.text.lower().split()
    if len(words) != len(_BANNER) or any(w not in ok for w, ok in zip(words, _BANNER, strict=True)):
        raise file.error(
            banner.number,
            "this is not the banner of a real Matrix Market matrix. Start the file with one such "
            "as `%%MatrixMarket matrix coordinate real general`.",
        )
    is_dense, is_pattern, symmetry = words[2] == "array", words[3] == "pattern", words[4]
    sizes = size_line.text.split()
    if len(sizes) != 3 - is_dense or not all(
        s.isascii() and s.isdigit() and len(s) < 19 for s in sizes
    ):
        wanted = "rows and columns" if is_dense else "rows, columns and entries"
        raise file.error(size_line.number, f"expected the numbers of {wanted}. Correct the line.")
    shape = n_rows, n_columns = int(sizes[0]), int(sizes[1])
    check_sortable(file.name, shape)
    if (symmetry != "general" and n_rows != n_columns) or (is_dense and is_pattern):
        raise file.error(size_line.number, "the banner does not fit this matrix. Correct it.")
    triangle = {"general": None, "symmetric": 0, "skew-symmetric": 1}[symmetry]
    if is_dense:
        check_declared(file.name, n_columns, os.path.getsize(file.files[0].path), "columns")
        heights = (
            np.full(n_columns, n_rows)
            if triangle is None
            else n_rows - triangle - np.arange(n_rows)
        )
        starts = offsets(heights)
    expected = int(starts[-1]) if is_dense else int(sizes[2])

    names = ["row", "column"] * (not is_dense) + ["value"] * (not is_pattern)
    grid = Grid(file, None, names, range(len(names)), allows_infinity=reading.holds_distances)
    spool, found = Spool(resources), 0
    is_pattern |= reading.is_graph and not is_dense
    for cells in grid.read(size_line.number + 1):
        if found + len(cells.numbers) > expected:
            line = grid.line_of(cells, expected - found)
            raise file.error(line, f"more entries than the {expected:,} stated. Correct the count.")
        if is_dense:
            places = np.arange(found, found + len(cells.numbers))
            columns = np.searchsorted(starts, places, "right") - 1
            rows = places - starts[columns] + (0 if triangle is None else columns + triangle)
        else:
            rows, columns = _coordinates(grid, cells, shape)
        values = None if is_pattern else cells.numbers[:, -1]
        spool.append(rows.astype(np.int32), columns.astype(np.int32), values)
        found += len(cells.numbers)
    if found < expected:
        raise InputError(
            f"{file.name}: line {size_line.number} states {expected:,} entries, but the file ends "
            f"after {found:,}. It is truncated; copy it again."
        )

    def entries() -> Iterator[Entries]:
        for record in spool.records():
            rows, columns, values = (record[1], record[0], record[2]) if is_transposed else record
            yield rows, columns, values
            if triangle is not None:
                off = rows != columns
                yield (
                    columns[off],
                    rows[off],
                    None if is_pattern else values[off] * (-1) ** triangle,
                )

    shape = (n_columns, n_rows) if is_transposed else shape
    source = regrouped(
        file.name, "mtx", shape, None if is_pattern else np.float64, entries, resources
    )
    source.remarks = [" ".join(words[2:])]
    return densified(source) if is_dense else source


def _coordinates(grid: Grid, cells: ParsedCells, shape: tuple[int, int]) -> Array:
    places = cells.numbers[:, :2]
    is_outside = ((places < 1) | (places > shape) | (places != np.floor(places))).any(axis=1)
    if is_outside.any():
        row, column = places[at := int(is_outside.argmax())]
        raise grid.file.error(
            grid.line_of(cells, at),
            f"({row:.15g}, {column:.15g}) is outside the {shape[0]} x {shape[1]} matrix, which "
            "counts from 1. Correct the line.",
        )
    return places.T - 1
