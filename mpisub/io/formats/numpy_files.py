"""The `npy` and `npz` formats. Nothing is ever unpickled."""

import math
import os
import zipfile
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.errors import InputError
from mpisub.io.bundles import Axes, Bundle, Member, SparseEntries, axes_of, kind_of
from mpisub.io.files import File, RowsInFile, explaining
from mpisub.io.memory import sparse_source
from mpisub.io.options import Reading
from mpisub.io.regroup import transposed
from mpisub.io.source import Copier, Source, check_declared, choose_array, csr_source, dense_source

#: SciPy's arrays for a sparse matrix, and the name by which they go together.
_SPARSE_PARTS = {
    "format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array",
}  # fmt: skip
_SPARSE = "the sparse matrix"
_explained = partial(explaining, faults=(Exception,))  # NumPy, zipfile and zlib each have their own


class _Mapped:
    """Maps the file afresh for each slab, so that pages already read do not stay resident."""

    def __init__(self, file: File, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self._file, self._offset, self.shape, self.dtype = file, offset, shape, dtype

    def __getitem__(self, rows: slice) -> Array:
        with _explained(self._file.name, "npy"):
            mapped = np.memmap(self._file.path, self.dtype, "r", self._offset, self.shape, "F")
            return np.array(mapped[rows], order="C")


def _header(stream: Any) -> tuple[tuple[int, ...], bool, Any]:
    headers = np.lib.format
    is_first = headers.read_magic(stream) == (1, 0)
    return (headers.read_array_header_1_0 if is_first else headers.read_array_header_2_0)(stream)


def open_npy(file: File, reading: Reading, resources: ExitStack) -> Source:
    """Calls of np.save on one open file leave several arrays, which are read end to end."""
    arrays: list[Any] = []
    size = os.path.getsize(file.path)
    with _explained(file.name, "npy"), open(file.path, "rb") as stream:
        while stream.tell() < size:
            shape, is_by_column, dtype = _header(stream)
            start = stream.tell()
            end = start + math.prod(shape) * dtype.itemsize
            if dtype.hasobject or end > size or min(shape, default=0) < 0:
                raise ValueError("Python objects" if dtype.hasobject else f"too short for {shape}")
            arrays.append((_Mapped if is_by_column else RowsInFile)(file, start, shape, dtype))
            stream.seek(end)
    if len({(array.shape[1:], array.dtype.kind) for array in arrays}) > 1:
        listed = ", ".join(str(array.shape) for array in arrays[:8])
        raise InputError(
            f"{file.name}: several arrays were appended to it, and they are not alike: {listed}. "
            "Save the matrix in a file of its own."
        )
    if len(arrays) == 1 or len(arrays[0].shape) != 2:
        return dense_source(file.name, "npy", arrays[0])
    source = dense_source(file.name, "npy", _Stacked(arrays))
    source.remarks = [f"{len(arrays):,} appended arrays, end to end"]
    return source


class _Stacked:
    def __init__(self, arrays: list[Any]) -> None:
        self._arrays, self._starts = arrays, offsets(np.array([x.shape[0] for x in arrays]))
        self.shape = int(self._starts[-1]), arrays[0].shape[1]
        self.dtype = np.result_type(*{array.dtype for array in arrays})

    def __getitem__(self, rows: slice) -> Array:
        first = np.searchsorted(self._starts, rows.start, "right") - 1
        parts = [
            self._arrays[at][
                max(rows.start - int(self._starts[at]), 0) : rows.stop - int(self._starts[at])
            ]
            for at in range(first, int(np.searchsorted(self._starts, rows.stop)))
        ]
        return np.concatenate([np.empty((0, self.shape[1]), self.dtype), *parts])


def open_npz(file: File, reading: Reading, resources: ExitStack) -> Source:
    with _explained(file.name, "npz"):
        stream = resources.enter_context(open(file.path, "rb"))  # noqa: SIM115
        archive: Any = np.lib.npyio.NpzFile(stream, allow_pickle=False)
        headers = {}
        for member in archive.zip.namelist():
            if member.endswith(".npy"):
                with archive.zip.open(member) as stored:
                    headers[member.removesuffix(".npy")] = _header(stored)
        if {"format", "shape", "data"} <= set(archive.files):
            source, name = _sparse(file, archive, resources, reading.is_graph), _SPARSE
            headers = {key: x for key, x in headers.items() if key not in _SPARSE_PARTS}
        else:
            name = choose_array(file.name, {k: x[0] for k, x in headers.items()}, reading.dataset)
            is_graph = reading.is_graph
            array = _streamed(file, archive, name, resources) if is_graph else archive[name]
            source = dense_source(file.name, "npz", array)
            source.splittable, source.remarks = False, [f"array {name}"]
    if headers:
        shape = source.n_rows, source.n_columns
        members = partial(_members, file, archive, headers, shape, name == _SPARSE)
        source.copier = Copier((".npz",), Bundle(name, members, partial(_save, file, archive)))
    return source


def _members(
    file: File, archive: Any, headers: dict[str, Any], shape: tuple[int, int], is_sparse: bool
) -> dict[str, Member]:
    def read(key: str, axes: Axes, numbers: Ints) -> Any:
        with _explained(file.name, "npz"):
            if key == _SPARSE:
                from scipy.sparse import load_npz

                return SparseEntries.of_scipy(load_npz(file.path), axes, numbers)
            return archive[key][numbers] if axes else archive.zip.getinfo(f"{key}.npy").CRC

    members = {_SPARSE: Member((0,), "sparse", shape, partial(read, _SPARSE))} if is_sparse else {}
    for key, (own, _, dtype) in headers.items():
        if (axes := axes_of(own, shape[0])) and dtype.hasobject:
            raise InputError(
                f"{file.name}: {key} holds Python objects, which are never unpickled, so its rows "
                f"cannot go in the subset. Save it as {key}.astype(str), or name an .npy file for "
                "--subset, which gets just the entries."
            )
        members[key] = Member(axes, kind_of(dtype), own, partial(read, key))
    return members


def _save(file: File, archive: Any, values: dict[str, Any], path: str) -> None:
    written: set[str] = set()
    with open(path, "wb+") as stream:
        if _SPARSE in values:
            from scipy.sparse import save_npz

            save_npz(stream, values[_SPARSE].to_scipy().tocsr())
            written = _SPARSE_PARTS
        with zipfile.ZipFile(stream, "a") as out:
            for stored in archive.zip.infolist():
                key = stored.filename.removesuffix(".npy")
                if key in written or values.get(key, key) is None:
                    continue
                out.compression = stored.compress_type
                with out.open(stored.filename, "w", force_zip64=True) as member:
                    if key in values:
                        np.save(member, values[key])
                        continue
                    with _explained(file.name, "npz"):
                        whole = archive.zip.read(stored)
                    member.write(whole)


class _Member:
    """An array in an archive, read a slab at a time. Going back starts from its first byte."""

    def __init__(self, name: str, stream: Any, shape: tuple[int, ...], dtype: Any) -> None:
        self._name, self._stream, self._start = name, stream, stream.tell()
        self.shape, self.dtype = shape, dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        size = math.prod(self.shape[1:]) * self.dtype.itemsize
        start, stop, _ = rows.indices(len(self))
        with _explained(self._name, "npz"):
            self._stream.seek(self._start + start * size)
            slab = np.frombuffer(self._stream.read((stop - start) * size), self.dtype)
            return slab.reshape(stop - start, *self.shape[1:]).copy()


def _streamed(file: File, archive: Any, name: str, resources: ExitStack) -> Any:
    stream = resources.enter_context(archive.zip.open(f"{name}.npy"))
    shape, is_by_column, dtype = _header(stream)
    is_plain = not is_by_column and not dtype.hasobject
    return _Member(file.name, stream, shape, dtype) if is_plain else archive[name]


def _sparse(file: File, archive: Any, resources: ExitStack, is_pattern: bool) -> Source:
    layout, shape = str(archive["format"].astype(str)), tuple(archive["shape"])
    if layout in ("csr", "csc"):
        if is_pattern:
            parts = archive["indptr"], _streamed(file, archive, "indices", resources), None
        else:
            parts = archive["indptr"], archive["indices"], archive["data"]
        source = csr_source(file.name, "npz", shape if layout == "csr" else shape[::-1], *parts)
        source = source if layout == "csr" else transposed(source, resources)
    else:
        from scipy.sparse import load_npz

        matrix = load_npz(file.path)
        check_declared(file.name, matrix.shape[0], matrix.data.size)
        source = sparse_source(file.name, "npz", matrix, is_pattern)
    source.splittable = False
    return source
