"""Read a matrix from HDF5: plain datasets, AnnData old and new, 10x, MATLAB 7.3 and our own."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpisub.core.arrays import Ints, spans
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.bundles import Bundle, Member
from mpisub.io.columns import quoted
from mpisub.io.files import File, explaining, first_few
from mpisub.io.formats.hdf5_chunks import Banded, check_written, for_streaming, load_filters
from mpisub.io.formats.hdf5_subset import Hdf5Subset, is_beside_the_rows
from mpisub.io.formats.hdf5_tables import (
    VERSION_ATTRIBUTE,
    NumericColumns,
    fields_of,
    index_of,
    is_10x,
    is_by_column,
    is_frame,
    is_sparse,
    shape_of,
    sparse_parts,
    text_of,
)
from mpisub.io.groups import Groups
from mpisub.io.options import Reading
from mpisub.io.regroup import transposed
from mpisub.io.source import Copier, Field, Source, csr_source, dense_source, rows_at

FORMAT_VERSION = 1
ROW_NUMBERS = "row_numbers"
#: The attributes that name the columns of `obs` in which `convert` kept a side.
SIDE_ATTRIBUTES = {"costs": "mpisub_costs", "groups": "mpisub_groups"}
#: Marks an index that holds only numbers, because AnnData needs one.
UNNAMED = "mpisub_unnamed"
#: Marks a graph in which each node was given a 1 for itself.
OWN_ONES = "mpisub_own_ones"

Names = Callable[[Ints], list[str]]

_NAMES_AT_ONCE = 1 << 16
_MOST_LISTED = 20
_FAULTS = (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError)
_explained = partial(explaining, format="HDF5", faults=_FAULTS)


def open_hdf5(stored: File, reading: Reading, resources: ExitStack) -> Source:
    path = stored.name
    with _explained(path):
        file = resources.enter_context(_open(stored.path))
        version = file.attrs.get(VERSION_ATTRIBUTE, FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(f"{path}: format version {version} is newer; upgrade mpisub.")
        if reading.holds_distances and OWN_ONES in file.attrs:
            raise InputError(
                f"{path}: in this graph each node has a 1 for itself, which is no distance. "
                "Convert the graph again, with --weighted --metric distances."
            )
        dataset, node = _choose(path, file, reading.dataset)
        node = NumericColumns(node, reading.side_columns) if is_frame(node) else node
        source = _matrix(path, dataset, node, resources, reading.is_graph)
        source.remarks.insert(0, f"dataset {dataset}")
        _attach_names(source, file, dataset, node)
        kept = row_numbers_in(file) if VERSION_ATTRIBUTE in file.attrs else None
        if not is_beside_the_rows(file, dataset):
            source.copier = _copier(source, file, dataset, node, kept)
        if kept is not None:
            source = replace(_renumbered(source, kept), take=None)

    def read(part: int, parts: int) -> Iterator[Rows]:
        with _explained(path):
            yield from source.read(part, parts)

    def field(column: Field, is_number: bool) -> Any:
        with _explained(path):
            return column(is_number)

    fields: Any = {name: partial(field, column) for name, column in source.fields.items()}
    return replace(source, read=read, fields=fields)


def _copier(source: Source, file: h5py.File, dataset: str, node: Any, kept: Any) -> Copier:
    subset = Hdf5Subset(source.name, file, getattr(node, "stored", node), source.n_rows, kept)

    def members() -> dict[str, Member]:
        with _explained(source.name):
            found = subset.members()
        return {k: x._replace(read=_explained(source.name)(x.read)) for k, x in found.items()}

    is_anndata = index_of(file.get("obs")) is not None and index_of(file.get("var")) is not None
    suffixes = (".mat",) if "MATLAB_class" in node.attrs else (".h5", ".hdf5", ".hdf")
    save = _explained(source.name, faults=_FAULTS[1:])(subset.save)  # an OSError is the output's
    key = "/" + (dataset.rpartition("/")[0] if isinstance(node, _Field) else dataset).strip("/")
    return Copier((*suffixes, *[".h5ad"] * is_anndata), Bundle(key, members, save))


def row_numbers_in(file: h5py.File) -> Any:
    return file.get(ROW_NUMBERS, file.get(f"uns/mpisub/{ROW_NUMBERS}"))


def _open(path: str) -> h5py.File:
    # Lustre and NFS refuse locks; and a file that the caller holds open fixes the setting.
    for locking in (None, False, True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "lock" not in str(error).replace("block", ""):
                raise
    return h5py.File(path, "r", locking="best-effort")


def _candidates(file: h5py.File) -> dict[str, Any]:
    found: dict[str, Any] = {}

    def consider(name: str, node: Any) -> None:
        if name.startswith("#"):  # MATLAB's own
            return
        if is_sparse(node):
            found[name] = node
        elif isinstance(node, h5py.Dataset):
            is_text = text_of(node.attrs.get("MATLAB_class", "")) == "char"
            if node.ndim == 2 and node.dtype.kind in "biuf" and not is_text:
                found[name] = node
            for field in node.dtype.names or ():  # the older AnnData's obsm
                if node.ndim == 1 and len(node.dtype[field].shape) == 1:
                    found[f"{name}/{field}"] = _Field(node, field)

    consider("/", file)
    file.visititems(consider)
    return found


class _Field:
    """A field of vectors in a record array, as a matrix."""

    chunks = None

    def __init__(self, records: h5py.Dataset, field: str) -> None:
        self.stored, self._view = records, records.fields(field)
        self.shape = (len(records), *records.dtype[field].shape)
        self.dtype, self.attrs = records.dtype[field].base, records.attrs

    def __getitem__(self, rows: slice) -> Any:
        return self._view[rows]


def _choose(path: str, file: h5py.File, wanted: str | None) -> tuple[str, Any]:
    name = "X" if wanted is None else wanted.strip("/") or "/"
    with suppress(KeyError):  # spares the walk through a large file
        node = file[name]
        if isinstance(node, h5py.Dataset) or is_sparse(node) or is_frame(node):
            return name, node
    found = _candidates(file)
    # MATLAB stores even a number as a matrix.
    wide = {k: x for k, x in found.items() if "MATLAB_class" not in x.attrs or 1 not in shape_of(x)}
    if wanted is None and len(wide or found) == 1:
        return (wide or found).popitem()
    for spelling in (name, name.replace("/", ".")):  # the older AnnData has raw.X
        if spelling in found:
            return spelling, found[spelling]
    if not found:
        raise InputError(f"{path}: there is no matrix; save a 2-D dataset or a CSR group in it.")
    listed = first_few([f"{key} {shape_of(node)}" for key, node in found.items()], _MOST_LISTED)
    fault = "there are several matrices" if wanted is None else f"there is no matrix {wanted!r}"
    raise InputError(f"{path}: {fault}. Choose with --dataset from: {listed}.")


def _matrix(path: str, dataset: str, node: Any, resources: ExitStack, is_pattern: bool) -> Source:
    if isinstance(node, NumericColumns):
        if not node.names:
            raise InputError(f"{path}: {dataset} has no column of numbers; name another --dataset.")
        source = dense_source(path, "hdf5", node)
        source.column_names = lambda: node.names
        source.remarks = [f"entries from its columns of numbers, {quoted(node.names)}"]
        return source
    if not isinstance(node, h5py.Group):
        array = getattr(node, "stored", node)
        if "pandas_type" in array.parent.attrs:
            raise InputError(f"{path}: pandas keeps a frame in pieces here; save it as Parquet.")
        load_filters(path, array)
        check_written(path, array)
        height = node.chunks[0] if node.chunks else 1
        is_tall = len(node.shape) == 2 and height > 1 and height * node.shape[1] > 2 * BLOCK_ENTRIES
        source = dense_source(path, "hdf5", Banded(node, resources) if is_tall else node, height)
        if "MATLAB_class" in node.attrs:
            source = transposed(source, resources)
            source.remarks.append("rows as MATLAB shows them")
        return source
    indptr, indices, values = (for_streaming(path, node, part) for part in sparse_parts(node))
    check_written(path, indptr)
    check_written(path, indices)
    if values.chunks and values.id.get_storage_size() == 0 and values.fillvalue == 1:
        values = None if values.shape == indices.shape else values
    shape, values = shape_of(node), None if is_pattern else values
    if len(shape) != 2:
        raise InputError(f"{path}: {dataset} has no `shape` attribute; add (rows, columns).")
    if is_10x(node):  # CSC of features × cells, which is CSR of cells × features
        return csr_source(path, "hdf5", shape[::-1], indptr, indices, values)
    if is_by_column(node):
        return transposed(csr_source(path, "hdf5", shape[::-1], indptr, indices, values), resources)
    return csr_source(path, "hdf5", shape, indptr, indices, values)


def _attach_names(source: Source, file: h5py.File, dataset: str, node: Any) -> None:
    kind = dataset.replace(".", "/").split("/")[0]
    if is_10x(node):
        rows, columns = node["barcodes"], node.get("features/id", node.get("genes"))
    elif kind in ("X", "layers", "obs", "obsm", "obsp", "raw"):
        rows = index_of(file.get("obs"))
        columns = index_of(file.get("var")) if kind in ("X", "layers") else None
        source.fields = fields_of(file.get("obs"))
        for side, attribute in SIDE_ATTRIBUTES.items():
            if (name := text_of(file.attrs.get(attribute, ""))) in source.fields:
                source.stored_sides[side] = name
    elif isinstance(node, NumericColumns):
        rows, columns = index_of(node.stored), None
    else:
        return
    rows, columns = (None if UNNAMED in getattr(x, "attrs", ()) else x for x in (rows, columns))
    if rows is not None and len(rows) == source.n_rows:
        source.labels = lambda numbers: _names_at(source.name, rows, numbers)
        source.remarks.append("labels from the row names")
    if columns is not None and len(columns) == source.n_columns:
        source.column_names = lambda: _names_at(source.name, columns, np.arange(len(columns)))


def _names_at(path: str, names: Any, numbers: Ints) -> list[str]:
    """Read just the slabs that hold these numbers: h5py's own fancy indexing is slow."""
    with _explained(path):
        return [text_of(name) for name in rows_at(names, numbers, _NAMES_AT_ONCE)]


def _renumbered(source: Source, stored: h5py.Dataset) -> Source:
    """Give rows the numbers that they had before `convert` left some out."""
    n_rows, labels = int(stored.attrs["n_rows"]), source.labels
    last = -1
    for span in spans(len(stored), 1 << 20):
        numbers = stored[span]
        if (np.diff(numbers, prepend=last) <= 0).any():
            raise ValueError(f"{ROW_NUMBERS} do not ascend")
        last = numbers[-1]
    if len(stored) != source.n_rows or last >= n_rows:
        raise ValueError(f"{ROW_NUMBERS} do not match the matrix")

    def read(part: int, parts: int) -> Iterator[Rows]:
        for block in source.read(part, parts):
            numbers = stored[block.numbers[0] : block.numbers[-1] + 1]
            yield replace(block, numbers=numbers.astype(np.int64))

    def labels_of(numbers: Ints) -> list[str]:
        assert labels is not None
        return labels(np.searchsorted(stored[:], numbers).clip(max=len(stored) - 1))

    def field(column: Field, is_number: bool) -> Any:
        """A row that is not there borrows its neighbour's value."""
        values = column(is_number)
        places = np.searchsorted(stored[:], np.arange(n_rows)).clip(max=len(stored) - 1)
        is_coded = isinstance(values, Groups)
        return values._replace(codes=values.codes[places]) if is_coded else values[places]

    fields: Any = {name: partial(field, column) for name, column in source.fields.items()}
    return replace(source, n_rows=n_rows, read=read, labels=labels and labels_of, fields=fields)
