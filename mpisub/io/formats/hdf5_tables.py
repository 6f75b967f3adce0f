"""What HDF5's groups hold: sparse matrices, and AnnData's tables in all their layouts."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from mpisub.io.groups import Groups, name_of
from mpisub.io.source import Field


def text_of(stored: Any) -> str:
    return stored.decode(errors="replace") if isinstance(stored, bytes) else str(stored)


def sparse_parts(node: Any) -> tuple[str, ...]:
    return ("jc", "ir", "data") if "MATLAB_sparse" in node.attrs else ("indptr", "indices", "data")


def is_sparse(node: Any) -> bool:
    return isinstance(node, h5py.Group) and all(part in node for part in sparse_parts(node))


def is_10x(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "barcodes" in node and "shape" in node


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


def _column(table: Any, name: str, is_number: bool) -> Any:
    if isinstance(table, h5py.Dataset):
        values, categories = table[name], table.file.get(f"uns/{name}_categories")
    elif isinstance(node := table[name], h5py.Dataset):
        values, categories = node[()], table.get(f"__categories/{name}")
    elif "codes" in node:
        values, categories = node["codes"][()], node["categories"]
    else:
        values = node["values"][()]
        gap = None if values.dtype == object else np.nan
        return np.where(node["mask"][()], gap, values) if node["mask"][()].any() else values
    if categories is None:
        return values
    distinct = (categories["values"] if isinstance(categories, h5py.Group) else categories)[()]
    if values.min(initial=0) < -1 or values.max(initial=-1) >= len(distinct):
        raise ValueError(f"the codes of {name} are not those of its categories")
    if is_number:
        return np.array([*distinct, None], object)[values]
    return Groups(values.astype(np.int64), [name_of(value) for value in distinct])
