"""Copy an HDF5 file with only some rows: AnnData keeps obs, var and all that goes with them."""

import posixpath
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpisub.core.arrays import Array, Ints, offsets, spans
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.io.bundles import Axes, Member, SparseEntries, cut, joined, kind_of
from mpisub.io.formats.hdf5_chunks import load_filters
from mpisub.io.formats.hdf5_columns import Categorical, Ragged
from mpisub.io.formats.hdf5_links import Referrer, address_of, has_references
from mpisub.io.formats.hdf5_tables import (
    VERSION_ATTRIBUTE,
    categories_of,
    encoding_of,
    index_of,
    is_10x,
    is_by_column,
    is_sparse,
    mark,
    shape_of,
    sparse_parts,
    text_of,
)
from mpisub.io.hdf5_file import new_hdf5

#: The axes that hold rows, in each part of an AnnData. Elsewhere an array's shape tells.
_ANNDATA: dict[str, Axes] = {
    **dict.fromkeys(["obs", "obsm", "layers"], (0,)),
    **dict.fromkeys(["var", "varm", "varp", "uns", "raw.var", "raw.varm"], ()),
    "obsp": (0, 1),
}
_BESIDE_10X: dict[str, Axes] = dict.fromkeys(["features", "genes", "gene_names"], ())


def _axes_within(group: h5py.Group, name: str, inherited: Axes | None) -> Axes | None:
    """Return the axes that hold rows in a member of a group, if its place says."""
    if inherited is not None:
        return inherited
    if name.startswith("#") and group.file.userblock_size:  # MATLAB's own
        return ()
    if name in _BESIDE_10X and is_10x(group):
        return ()
    return _ANNDATA[name] if name in _ANNDATA and index_of(group.get("var")) is not None else None


def is_beside_the_rows(file: h5py.File, dataset: str) -> bool:
    """Tell whether a matrix is in a part of an AnnData that is about the columns or the whole."""
    group, axes = file, None
    for name in filter(None, dataset.split("/")):
        if isinstance(group, h5py.Group):
            group, axes = group.get(name), _axes_within(group, name, axes)
    return axes == ()


class _Element(NamedTuple):
    #: Where it is written. That is not its own name if a link led to it.
    path: str
    #: An object, or a link that is kept as one.
    node: Any
    #: As `_axes_within` returns them.
    axes: Axes | None

    @property
    def is_array(self) -> bool:
        if not isinstance(node := self.node, h5py.Group):
            return isinstance(node, h5py.Dataset)
        return is_sparse(node) or encoding_of(node) in ("categorical", "awkward-array")


class Hdf5Subset:
    """Provides a `Bundle`'s members, and saves them."""

    def __init__(
        self, name: str, file: h5py.File, matrix: Any, n_rows: int, row_numbers: Any
    ) -> None:
        """`row_numbers` is the dataset that `convert` writes if it leaves rows out, or None."""
        self._name, self._file, self._matrix = name, file, matrix
        self._n_rows, self._row_numbers = n_rows, row_numbers
        self._is_matlab = "MATLAB_class" in matrix.attrs

    @cached_property
    def _elements(self) -> dict[str, _Element]:
        """Parents come before their children. A table's index has one key, whatever its name."""
        seen = {address_of(self._file): "/"}

        def walk(path: str, group: Any, axes: Axes | None, key: str) -> Iterator[Any]:
            yield key, (element := _Element(path, group, axes))
            if not isinstance(group, h5py.Group) or (element.is_array and not is_sparse(group)):
                return
            parts = (*sparse_parts(group), "shape") if is_sparse(group) else ()
            index = text_of(group.attrs.get("_index", ""))
            # The older layout's categories come last, since they are written with their codes.
            for name in sorted((x for x in group if x not in parts), key="__categories".__eq__):
                node, link = group.get(name), group.get(name, getlink=True)
                inner = posixpath.join(path, name)
                is_inside = isinstance(link, h5py.SoftLink) and group.file == self._file
                if node is None or (is_inside and node.file == self._file):
                    yield inner, _Element(inner, link, ())
                elif (first := seen.setdefault(address_of(node), inner)) != inner:
                    yield inner, _Element(inner, first, ())
                elif node != self._row_numbers:
                    own = () if name == "__categories" else _axes_within(group, name, axes)
                    own_key = posixpath.join(key, "_index" if name == index else name)
                    yield from walk(inner, node, own, own_key)

        return dict(walk("/", self._file, None, "/"))

    @cached_property
    def _scales(self) -> list[list[Any]]:
        """The dimension scales of the matrix's rows, and those of its columns."""
        has_scales = "DIMENSION_LIST" in self._matrix.attrs
        return [dimension.values() for dimension in self._matrix.dims] if has_scales else [[], []]

    def members(self) -> dict[str, Member]:
        arrays = {key: element for key, element in self._elements.items() if element.is_array}
        return {k: self._member(x) for k, x in arrays.items() if "/__categories/" not in k}

    def _member(self, element: _Element) -> Member:
        node = element.node
        kind: Any
        read: Callable[[Axes, Ints], Any]
        if is_sparse(node):
            shape, kind, read = shape_of(node), ("sparse", is_10x(node)), partial(_cut_sparse, node)
        elif encoding_of(node) == "awkward-array":
            shape, kind = (int(node.attrs["length"]),), text_of(node.attrs["form"])
            read = partial(_cut_ragged, node)
        elif (categories := categories_of(node)) is not None:
            codes = node["codes"] if isinstance(node, h5py.Group) else node
            shape, kind = codes.shape, kind_of(categories.dtype)
            read = partial(_cut_categorical, codes, categories)
        else:
            shape, read = node.shape or (), partial(self._cut_dense, node)
            # A shard's references lead to its own objects, and the oldest AnnData's codes too.
            has_codes = any(f"uns/{x}_categories" in self._file for x in node.dtype.names or ())
            kind = None if has_references(node.dtype) or has_codes else kind_of(node.dtype)

        def read_by_number(axes: Axes, numbers: Ints) -> Any:
            if self._row_numbers is not None:
                numbers = np.searchsorted(self._row_numbers[:], numbers)
            return read(axes, numbers)

        axes = self._axes(element, shape)
        is_cut = all(shape[axis : axis + 1] == (self._n_rows,) for axis in axes)
        return Member(axes if is_cut else (), kind, shape, read_by_number)

    def _axes(self, element: _Element, shape: tuple[int, ...]) -> Axes:
        node, (of_rows, of_columns, *_) = element.node, self._scales
        if element.axes is not None:
            return element.axes
        if is_sparse(node):
            return (int(is_10x(node)),)
        if self._is_matlab:  # which stores its axes last to first, and has row vectors
            return (0,) if shape == (self._n_rows, 1) else (max(len(shape) - 1, 0),)
        if of_rows and "DIMENSION_LIST" in node.attrs:
            scales = [dimension.values() for dimension in node.dims]
            if found := [at for at, own in enumerate(scales) if any(x in of_rows for x in own)]:
                return tuple(found)
        first = node.dims[0].values() if "DIMENSION_LIST" in node.attrs else [node]
        is_of_columns = any(x in of_columns and x not in of_rows for x in first)
        return () if is_of_columns and node != self._matrix else (0,)

    def _cut_dense(self, node: h5py.Dataset, axes: Axes, numbers: Ints) -> Array:
        load_filters(self._name, node)
        return cut(node, axes, numbers)

    def save(self, values: dict[str, Any], path: str) -> None:
        block = self._file.userblock_size
        with new_hdf5(path, user_block=block) as out:
            referrer = Referrer(self._name)
            for key, element in self._elements.items():
                if (copy := self._write(element, key, values, out)) is not None:
                    referrer.add(element.node, copy, is_cut=key in values)
            referrer.finish()
            for key, element in self._elements.items():
                if values.get(key) is not None:
                    _describe(element.node, out[element.path], values[key])
            for key in (key for key in self._elements if values.get(key, key) is None):
                _leave_out(out, self._elements[key].path)
            for name in ("k", "optimum") if VERSION_ATTRIBUTE in out.attrs else ():
                out.attrs.pop(name, None)  # what `generate` knew of the whole
        with open(self._file.filename, "rb") as stored, open(path, "rb+") as file:
            file.write(stored.read(block))  # MATLAB knows its files by this

    def _write(self, element: _Element, key: str, values: dict[str, Any], out: h5py.File) -> Any:
        """Return the new object, if its attributes and references are still to be copied."""
        (path, node, _), value = element, values.get(key)
        if path in out and path != "/":  # categories, written with their codes
            return out[path]
        if not isinstance(node, h5py.HLObject):
            out[path] = out[node] if isinstance(node, str) else node
            return None
        if isinstance(value, Categorical):
            return _write_categorical(node, value, out, path)
        if isinstance(node, h5py.Dataset) and value is not None:
            return _write_dense(node, value, out, path)
        if isinstance(node, h5py.Dataset) and (node.is_virtual or node.external):
            return _write_dense(node, node[()], out, path)  # its files may be out of reach
        if not isinstance(node, h5py.Group):
            out.copy(node, path, without_attrs=True)
            return out[path]
        group = out.require_group(path)
        if isinstance(value, SparseEntries):
            _write_sparse(node, value, group)
        elif isinstance(value, Ragged):
            for name, buffer in value.buffers.items():
                mark(group.create_dataset(name, data=buffer), "array")
        elif element.is_array:
            for name in {*sparse_parts(node), "shape"} & {*node} if is_sparse(node) else node:
                node.copy(name, group)
        return group


def _cut_sparse(node: h5py.Group, axes: Axes, numbers: Ints) -> SparseEntries:
    indptr, indices, data = (node[part] for part in sparse_parts(node))
    starts, shape, step = indptr[:].astype(np.int64), shape_of(node), 1 - 2 * is_by_column(node)
    none = np.empty(0, np.int64)
    parts = [SparseEntries(shape, (none, none), data[:0]).cut(axes, numbers)]
    is_wanted = np.full(len(starts), int(is_by_column(node)) not in axes)
    is_wanted[numbers[numbers < len(starts)]] = True
    for span in spans(int(starts[-1]), max(BLOCK_ENTRIES, len(numbers))):
        lines = np.searchsorted(starts, np.arange(span.start, span.stop), "right") - 1
        if is_wanted[lines].any():
            places = (lines, indices[span].astype(np.int64))[::step]
            parts.append(SparseEntries(shape, places, data[span]).cut(axes, numbers))
    rows, columns, values = (
        np.concatenate(x) for x in zip(*((*x.places, x.values) for x in parts), strict=True)
    )
    return SparseEntries(parts[0].shape, (rows, columns), values)


def _cut_ragged(node: h5py.Group, axes: Axes, numbers: Ints) -> Ragged:
    buffers = {name: buffer[()] for name, buffer in node.items()}
    whole = Ragged(text_of(node.attrs["form"]), int(node.attrs["length"]), buffers)
    return joined([whole], axes, numbers) if axes else whole


def _cut_categorical(codes: Any, categories: Any, axes: Axes, numbers: Ints) -> Categorical:
    return Categorical(cut(codes, axes, numbers), categories[()])


def _write_dense(node: h5py.Dataset, value: Array, out: h5py.Group, path: str) -> h5py.Dataset:
    # Only the stored type tells strings and references from other objects.
    dtype = node.dtype if node.dtype.hasobject or node.dtype.base == value.dtype else value.dtype
    shape = value.shape[: value.ndim - dtype.ndim]
    packing = node.compression if value.size and node.compression in ("gzip", "lzf") else None
    copy = out.create_dataset(path, shape, dtype, compression=packing)
    if value.size:
        copy[...] = value
    return copy


def _write_sparse(node: h5py.Group, entries: SparseEntries, out: h5py.Group) -> None:
    major = int(is_by_column(node))
    lines, across = entries.places[major], entries.places[1 - major]
    order, names = np.lexsort((across, lines)), sparse_parts(node)
    whole = np.uint64 if "MATLAB_sparse" in node.attrs else np.int64
    indptr = offsets(np.bincount(lines, minlength=entries.shape[major]))
    arrays = indptr.astype(whole), across[order].astype(whole), entries.values[order]
    for name, array in zip(names, arrays, strict=True):
        _write_dense(node[name], array, out, name)
    if "shape" in node:
        out["shape"] = np.array(entries.shape, node["shape"].dtype)


def _write_categorical(node: Any, value: Categorical, out: h5py.File, path: str) -> Any:
    if isinstance(node, h5py.Dataset) and categories_of(node) is not None:  # the older layout
        table, name = posixpath.split(path)
        out[f"{table}/__categories/{name}"] = value.categories
        return _write_dense(node, value.codes, out, path)
    group = out.create_group(path)
    mark(group.create_dataset("codes", data=value.codes), "array")
    kind = "string-array" if value.categories.dtype.hasobject else "array"
    mark(group.create_dataset("categories", data=value.categories), kind)
    return group


def _describe(node: Any, copy: Any, value: Any) -> None:
    """Bring the attributes that were copied up to date."""
    if isinstance(value, SparseEntries):
        for name in {"shape", "h5sparse_shape"} & {*node.attrs}:
            copy.attrs[name] = value.shape
        if "MATLAB_sparse" in node.attrs:
            copy.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    elif isinstance(value, Ragged):
        copy.attrs.update(form=value.form, length=value.length)
    elif isinstance(value, Categorical) and isinstance(copy, h5py.Group):
        mark(copy, "categorical")
        copy.attrs["ordered"] = node.attrs.get("ordered", False)


def _leave_out(out: h5py.File, path: str) -> None:
    if path not in out:
        return
    if encoding_of(parent := out[posixpath.dirname(path)]).startswith("nullable"):
        return _leave_out(out, parent.name)
    del out[path]
    if "column-order" in parent.attrs:
        kept = [name for name in parent.attrs["column-order"] if name in parent]
        parent.attrs["column-order"] = np.array(kept, h5py.string_dtype())
