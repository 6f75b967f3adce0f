"""The `npy` and `npz` formats. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from mpisub.core.arrays import Array
from mpisub.errors import InputError
from mpisub.io.memory import sparse_source
from mpisub.io.options import Reading
from mpisub.io.regroup import transposed
from mpisub.io.source import Source, csr_source, dense_source


@contextmanager
def _explained(path: str, format: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        raise InputError(
            f"{path}: cannot read it as {format} ({error}). It is truncated or damaged, or holds "
            "pickled objects: save a numeric array again with NumPy or SciPy."
        ) from None


class _Mapped:
    """Maps the file afresh for each slab, so that pages already read do not stay resident."""

    def __init__(self, path: str) -> None:
        self._path = path
        array = self._map()
        self.shape, self.dtype = array.shape, array.dtype

    def _map(self) -> Array:
        with _explained(self._path, "npy"):
            return np.lib.format.open_memmap(self._path, "r")

    def __getitem__(self, rows: slice) -> Array:
        return np.array(self._map()[rows], order="C")


def open_npy(path: str, reading: Reading, resources: ExitStack) -> Source:
    return dense_source(path, "npy", _Mapped(path))


def open_npz(path: str, reading: Reading, resources: ExitStack) -> Source:
    with _explained(path, "npz"):
        file = resources.enter_context(open(path, "rb"))  # noqa: SIM115
        archive: Any = np.lib.npyio.NpzFile(file, allow_pickle=False)
        if {"format", "shape", "data"} <= set(archive.files):
            return _sparse(path, archive, resources)
        names = [name for name in archive.files if f"{name}.npy" in archive.zip.namelist()]
        if not names:
            raise InputError(
                f"{path}: a zip archive or workbook, with no arrays. Unpack it, or save it as CSV."
            )
        name = reading.dataset or (names[0] if len(names) == 1 else "X")
        if name not in names:
            raise InputError(f"{path}: choose an array with --dataset from: {', '.join(names)}.")
        source = dense_source(path, "npz", archive[name])
    source.splittable, source.remarks = False, [f"array {name}"]
    return source


def _sparse(path: str, archive: Any, resources: ExitStack) -> Source:
    layout, shape = str(archive["format"].astype(str)), tuple(archive["shape"])
    if layout in ("csr", "csc"):
        parts = (archive[part] for part in ("indptr", "indices", "data"))
        source = csr_source(path, "npz", shape if layout == "csr" else shape[::-1], *parts)
        source = source if layout == "csr" else transposed(source, resources)
    else:
        from scipy.sparse import load_npz

        source = sparse_source(path, "npz", load_npz(path))
    source.splittable = False
    return source
