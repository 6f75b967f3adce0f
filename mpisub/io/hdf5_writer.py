"""Write a source in mpisub's HDF5 layout, a block at a time. docs/formats.md describes it."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from mpisub.core.arrays import spans
from mpisub.core.notes import progress
from mpisub.io.formats.hdf5 import (
    FORMAT_VERSION,
    OWN_ONES,
    ROW_NUMBERS,
    SIDE_ATTRIBUTES,
    UNNAMED,
    row_numbers_in,
)
from mpisub.io.formats.hdf5_tables import VERSION_ATTRIBUTE, mark
from mpisub.io.groups import Groups
from mpisub.io.hdf5_file import new_hdf5
from mpisub.io.output import replacing
from mpisub.io.source import Source

_CHUNK_ENTRIES = 1 << 18


def write_hdf5(source: Source, path: str, attributes: Mapping[str, Any] | None = None) -> None:
    with replacing(path) as temporary:
        fill_hdf5(source, temporary, path.lower().endswith(".h5ad"), attributes)


def fill_hdf5(
    source: Source, path: str, is_anndata: bool, attributes: Mapping[str, Any] | None = None
) -> None:
    with new_hdf5(path) as file:
        file.attrs.update({VERSION_ATTRIBUTE: FORMAT_VERSION, **(attributes or {})})
        if source.is_graph and not source.holds_distances:
            file.attrs[OWN_ONES] = 1
        matrix = (_SparseMatrix if source.template.is_sparse else _DenseMatrix)(file, source)
        labels = _name_table(file, "obs", source.n_rows) if source.labels else None
        numbers, written = None, 0
        with progress(f"writing {source.name} as HDF5", source.n_rows) as advance:
            for block in source.blocks():
                matrix.append(block)
                if source.labels:
                    _extend(labels, _storable(source.labels(block.numbers)))
                if numbers is None and block.numbers[-1] != written + len(block) - 1:
                    numbers = _numbering(file, source, written)
                if numbers is not None:
                    _extend(numbers, block.numbers)
                written += len(block)
                advance(len(block))
        if numbers is None and written < source.n_rows:
            _numbering(file, source, written)
        if source.column_names:
            _extend(_name_table(file, "var", source.n_columns), _storable(source.column_names()))
        if is_anndata:
            _complete_anndata(file, written, source.n_columns)
        _keep_sides(file, source)


def _complete_anndata(file: h5py.File, n_rows: int, n_columns: int) -> None:
    mark(file, "anndata", "0.1.0")
    for name, count in ("obs", n_rows), ("var", n_columns):
        if name not in file:
            index = _name_table(file, name, count)
            index.attrs[UNNAMED] = True
            for span in spans(count, _CHUNK_ENTRIES):
                _extend(index, list(map(str, range(span.start, span.stop))))
    if ROW_NUMBERS in file:  # anndata refuses a file with names of its own at the top
        for name in ("uns", "uns/mpisub"):
            mark(file.create_group(name), "dict", "0.1.0")
        mark(file[ROW_NUMBERS], "array")
        file.move(ROW_NUMBERS, f"uns/mpisub/{ROW_NUMBERS}")


def _keep_sides(file: h5py.File, source: Source) -> None:
    numbers = row_numbers_in(file)
    kept = slice(None) if numbers is None else numbers[:]
    for side, name in source.stored_sides.items():
        table, values = file.require_group("obs"), source.fields[name](side != "groups")
        name = name.replace("/", "_")
        name = f"{name}_{side}" if name in table else name
        if isinstance(values, Groups):
            mark(column := table.create_group(name), "categorical")
            column.attrs["ordered"] = False
            mark(column.create_dataset("codes", data=values.codes[kept]), "array")
            names = np.array(_storable(values.names), h5py.string_dtype())
            mark(column.create_dataset("categories", data=names), "string-array")
        else:
            mark(table.create_dataset(name, data=values[kept]), "array")
        table.attrs["column-order"] = [*table.attrs.get("column-order", ()), name]
        file.attrs[SIDE_ATTRIBUTES[side]] = name


def _storable(names: Any) -> list[str]:
    return [name.replace("\0", "\ufffd") for name in names]  # HDF5 strings end at a zero


def _growing(group: h5py.Group, name: str, dtype: Any, expected: int, **options: Any) -> Any:
    chunk = min(max(expected, 1), _CHUNK_ENTRIES)
    return group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk,), **options)


def _extend(dataset: Any, values: Any) -> None:
    start = len(dataset)
    dataset.resize(start + len(values), axis=0)
    if len(values):
        dataset[start:] = values


def _numbering(file: h5py.File, source: Source, written: int) -> Any:
    numbers = _growing(file, ROW_NUMBERS, np.int64, source.n_rows)
    numbers.attrs["n_rows"] = source.n_rows
    _extend(numbers, np.arange(written))
    return numbers


def _name_table(file: h5py.File, name: str, expected: int) -> Any:
    table = file.create_group(name)
    mark(table, "dataframe")
    table.attrs.update({"_index": "_index", "column-order": np.empty(0)})
    names = _growing(table, "_index", h5py.string_dtype(), min(expected, 1 << 14))
    mark(names, "string-array")
    return names


class _DenseMatrix:
    def __init__(self, file: h5py.File, source: Source) -> None:
        width, dtype = source.n_columns, source.template.entries().dtype
        chunks = (max(min(_CHUNK_ENTRIES // width, source.n_rows), 1), width)
        self.data = file.create_dataset(
            "X", (0, width), dtype, maxshape=(None, width), chunks=chunks
        )
        mark(self.data, "array")

    def append(self, block: Any) -> None:
        _extend(self.data, block.matrix())


class _SparseMatrix:
    def __init__(self, file: h5py.File, source: Source) -> None:
        self.group = file.create_group("X")
        mark(self.group, "csr_matrix", "0.1.0")
        self.indptr = _growing(self.group, "indptr", np.int64, source.n_rows + 1)
        self.indices = _growing(self.group, "indices", np.int32, source.n_entries)
        # Ones that are never written take no room, and read as the fill value in any program.
        dtype = source.template.entries().dtype
        self.data = _growing(self.group, "data", dtype, source.n_entries, fillvalue=1)
        _extend(self.indptr, [0])
        self.group.attrs["shape"] = (0, source.n_columns)

    def append(self, block: Any) -> None:
        _extend(self.indptr, block.indptr[1:] + len(self.indices))
        _extend(self.indices, block.indices)
        if block.values is None:
            self.data.resize(len(self.indices), axis=0)
        else:
            _extend(self.data, block.values)
        self.group.attrs["shape"] = (len(self.indptr) - 1, block.n_columns)
