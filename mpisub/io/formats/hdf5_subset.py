"""Copy an HDF5 file with only some rows: AnnData keeps obs, var and all that goes with them."""

from typing import Any

import h5py
import numpy as np

from mpisub.core.arrays import Array, Ints, offsets, spans
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.io.formats.hdf5_tables import is_10x, is_sparse, shape_of, text_of
from mpisub.io.source import rows_at

#: In AnnData, these are about the columns or the whole, whatever their lengths.
_NOT_BY_ROW = {"var", "varm", "varp", "uns", "raw.var", "raw.varm", "features"}
_NEVER_BY_ROW = {"categories", "__categories", "shape", "genes", "gene_names"}


def copy_rows(file: h5py.File, n_rows: int, numbers: Ints, path: str, leaving: str = "") -> None:
    """Cut every array that has an entry for each row, and keep the others whole."""

    def copy(group: h5py.Group, out: h5py.Group, ancestors: list[h5py.Group]) -> None:
        _copy_attributes(group, out)
        for name in group:
            link, node = group.get(name, getlink=True), group.get(name)
            if not isinstance(link, h5py.HardLink):
                out[name] = link
            elif node.name == leaving or node in ancestors:
                continue
            elif name in _NOT_BY_ROW | _NEVER_BY_ROW or isinstance(node, h5py.Datatype):
                group.copy(name, out)
            elif is_sparse(node) and shape_of(node)[is_10x(node)] == n_rows:
                _cut_sparse(node, out.create_group(name), numbers, "obsp" in node.name.split("/"))
            elif isinstance(node, h5py.Group) and not is_sparse(node):
                copy(node, out.create_group(name), [*ancestors, group])
            elif isinstance(node, h5py.Dataset) and (node.shape or ())[:1] == (n_rows,):
                rows = rows_at(node, numbers, _step(node))
                rows = rows[:, numbers] if "obsp" in node.name.split("/") else rows
                _copy_attributes(node, out.create_dataset(name, data=rows, dtype=node.dtype))
            else:
                group.copy(name, out)

    with h5py.File(path, "w", locking=False) as out:
        copy(file, out, [])
        if leaving in out:
            del out[leaving]
        for name in ("k", "optimum"):  # what `generate` knew of the whole
            out.attrs.pop(name, None)
        for name, categories in out.get("obs/__categories", {}).items():
            out["obs"][name].attrs["categories"] = categories.ref


def _step(array: h5py.Dataset) -> int:
    return max(BLOCK_ENTRIES * len(array) // max(array.size, 1), (array.chunks or [1])[0])


def _copy_attributes(node: Any, out: Any) -> None:
    for name, value in node.attrs.items():
        if not isinstance(value, h5py.Reference):
            out.attrs.create(name, value, dtype=node.attrs.get_id(name).dtype)


def _cut_sparse(node: h5py.Group, out: h5py.Group, numbers: Ints, is_square: bool) -> None:
    layout = text_of(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format", "")))
    is_by_column = layout.startswith("csc") and not is_10x(node)
    cuts_lines, cuts_across = is_square or not is_by_column, is_square or is_by_column
    starts, shape = node["indptr"][:].astype(np.int64), list(shape_of(node))
    parts: list[list[Array]] = [[np.empty(0, int), np.empty(0, int), node["data"][:0]]]
    for span in spans(int(starts[-1]), BLOCK_ENTRIES):
        lines = np.searchsorted(starts, np.arange(span.start, span.stop), "right") - 1
        lines = _places(numbers, lines) if cuts_lines else lines
        if (lines >= 0).any():
            across = (
                _places(numbers, node["indices"][span]) if cuts_across else node["indices"][span]
            )
            is_kept = (lines >= 0) & (across >= 0)
            parts.append([lines[is_kept], across[is_kept], node["data"][span][is_kept]])
    lines, across, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((across, lines))
    counts = np.bincount(lines, minlength=len(numbers) if cuts_lines else len(starts) - 1)
    out["indptr"], out["data"] = offsets(counts), values[order]
    out["indices"] = across[order].astype(np.int64)
    shape[is_10x(node)] = len(numbers)
    shape[1] = len(numbers) if is_square else shape[1]
    _copy_attributes(node, out)
    for name in {"shape", "h5sparse_shape"} & set(node.attrs):
        out.attrs[name] = shape
    for name in set(node) - set(out):
        if name in ("shape", "barcodes"):
            out[name] = (
                np.array(shape, node[name].dtype)
                if name == "shape"
                else rows_at(node[name], numbers)
            )
        else:
            node.copy(name, out)


def _places(numbers: Ints, sought: Array) -> Ints:
    """Return where each is among the numbers, or -1."""
    if not len(numbers):
        return np.full(len(sought), -1)
    order = np.argsort(numbers)
    at = order[np.searchsorted(numbers[order], sought).clip(max=len(numbers) - 1)]
    return np.where(numbers[at] == sought, at, -1)
