"""What HDF5's groups hold: sparse matrices, and AnnData's tables in all their layouts."""

import posixpath
from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpisub.io.groups import Groups, name_of
from mpisub.io.source import Field

#: Marks a file that mpisub wrote.
VERSION_ATTRIBUTE = "mpisub_format_version"


def text_of(stored: Any) -> str:
    return stored.decode(errors="replace") if isinstance(stored, bytes) else str(stored)


def sparse_parts(node: Any) -> tuple[str, ...]:
    return ("jc", "ir", "data") if "MATLAB_sparse" in node.attrs else ("indptr", "indices", "data")


def encoding_of(node: Any) -> str:
    return text_of(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format", "")))


def mark(node: Any, encoding: str, version: str = "0.2.0") -> None:
    node.attrs.update({"encoding-type": encoding, "encoding-version": version})


def is_frame(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "column-order" in node.attrs


def is_sparse(node: Any) -> bool:
    """AnnData's own tables and mappings may have members of any name."""
    has_parts = isinstance(node, h5py.Group) and all(part in node for part in sparse_parts(node))
    return has_parts and encoding_of(node) not in ("dataframe", "dict")


def is_10x(node: Any) -> bool:
    return is_sparse(node) and "barcodes" in node and "shape" in node


def is_by_column(node: h5py.Group) -> bool:
    return encoding_of(node).startswith("csc") or "MATLAB_sparse" in node.attrs or is_10x(node)


def shape_of(node: Any) -> tuple[int, ...]:
    if not isinstance(node, h5py.Group):
        return node.shape
    if "MATLAB_sparse" in node.attrs:
        return int(np.ravel(node.attrs["MATLAB_sparse"])[0]), len(node["jc"]) - 1
    stated = node.attrs.get("shape", node.attrs.get("h5sparse_shape", node.get("shape", ())))
    return tuple(int(size) for size in stated[:])


def index_of(table: Any) -> Any:
    if isinstance(table, h5py.Dataset):
        return table.fields(table.dtype.names[0]) if table.dtype.names else None
    index = None if table is None else table.get(text_of(table.attrs.get("_index", "_index")))
    return index.get("values") if isinstance(index, h5py.Group) else index


def fields_of(table: Any) -> dict[str, Field]:
    names = table.dtype.names if isinstance(table, h5py.Dataset) else table
    return {name: partial(_column, table, name) for name in names or () if name != "__categories"}


def categories_of(column: Any) -> Any:
    """Return the dataset of a categorical column's categories, or None."""
    if isinstance(column, h5py.Group):
        found = column.get("categories")
    else:
        found = column.parent.get(f"__categories/{posixpath.basename(column.name)}")
    return found["values"] if isinstance(found, h5py.Group) else found


class NumericColumns:
    """The columns of numbers in one of AnnData's tables, as a matrix."""

    chunks, dtype = None, np.dtype(np.float64)

    def __init__(self, table: h5py.Group, set_aside: Sequence[str]) -> None:
        self.stored, self.attrs = table, table.attrs
        listed = (x for x in map(text_of, table.attrs["column-order"]) if x not in set_aside)
        self.names = [name for name in listed if self._is_numeric(table[name])]
        self.shape = len(index_of(table)), len(self.names)

    @staticmethod
    def _is_numeric(column: Any) -> bool:
        values = column.get("values") if isinstance(column, h5py.Group) else column
        return values is not None and values.dtype.kind in "biuf" and categories_of(column) is None

    def __getitem__(self, rows: slice) -> Any:
        columns = [
            x[rows]
            if isinstance(x, h5py.Dataset)
            else np.where(x["mask"][rows], np.nan, x["values"][rows])
            for x in map(self.stored.get, self.names)
        ]
        return np.stack(columns, axis=1, dtype=self.dtype)


def _column(table: Any, name: str, is_number: bool) -> Any:
    if isinstance(table, h5py.Dataset):
        values, categories = table[name], table.file.get(f"uns/{name}_categories")
    elif isinstance(node := table[name], h5py.Dataset):
        values, categories = node[()], categories_of(node)
    elif "codes" in node:
        values, categories = node["codes"][()], categories_of(node)
    else:
        values = node["values"][()]
        gap = None if values.dtype == object else np.nan
        return np.where(node["mask"][()], gap, values) if node["mask"][()].any() else values
    if categories is None:
        return values
    distinct = categories[()]
    if values.min(initial=0) < -1 or values.max(initial=-1) >= len(distinct):
        raise ValueError(f"the codes of {name} are not those of its categories")
    if is_number:
        return np.array([*distinct, None], object)[values]
    return Groups(values.astype(np.int64), [name_of(value) for value in distinct])
