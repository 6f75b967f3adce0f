"""The `vecs` and `bin` formats of nearest-neighbour benchmarks. The name's ending gives the type.

In `vecs` each row starts with its length. `bin` starts with the numbers of rows and of columns.
"""

import os
from contextlib import ExitStack

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.errors import InputError
from mpisub.io.files import File, RowsInFile, suffix_of
from mpisub.io.options import Reading
from mpisub.io.source import Source, check_shape, dense_source

TYPES = {
    ".fvecs": "<f4", ".bvecs": "u1", ".ivecs": "<i4", ".dvecs": "<f8", ".hvecs": "<f2",
    ".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1", ".ibin": "<i4",
    ".f16bin": "<f2", ".hbin": "<f2",
}  # fmt: skip


def _header(file: File, count: int) -> tuple[np.dtype, int, list[int]]:
    sizes: Ints = np.fromfile(file.path, "<u4", count).astype(np.int64)
    if len(sizes) < count:
        raise InputError(f"{file.name}: it is truncated; copy it again.")
    return (
        np.dtype(TYPES.get(suffix_of(file.name), "<f4")),
        os.path.getsize(file.path),
        sizes.tolist(),
    )


class _Vectors:
    def __init__(self, file: File, n_rows: int, width: int, dtype: np.dtype) -> None:
        self._name, self.shape, self.dtype = file.name, (n_rows, width), dtype
        self._records = RowsInFile(
            file, 0, (n_rows,), [("length", "<i4"), ("row", dtype, (width,))]
        )

    def __getitem__(self, rows: slice) -> Array:
        records = self._records[rows]
        if (is_odd := records["length"] != self.shape[1]).any():
            raise InputError(
                f"{self._name}: row {rows.start + is_odd.argmax()} states a length of "
                f"{records['length'][is_odd.argmax()]}, not {self.shape[1]}. The file is damaged, "
                "or its name does not end as its type needs; write it again."
            )
        return records["row"]


def open_vecs(file: File, reading: Reading, resources: ExitStack) -> Source:
    dtype, size, [width] = _header(file, 1)
    check_shape(file.name, 1, width, sparse=False)
    n_rows, rest = divmod(size, 4 + width * dtype.itemsize)
    if rest:
        raise InputError(
            f"{file.name}: its {size:,} bytes are not whole rows of {width:,} {dtype.name}. It is "
            "truncated, or its name does not end as its type needs; copy it again."
        )
    return dense_source(file.name, "vecs", _Vectors(file, n_rows, width, dtype))


def open_bin(file: File, reading: Reading, resources: ExitStack) -> Source:
    dtype, size, (n_rows, width) = _header(file, 2)
    if size != (stated := 8 + n_rows * width * dtype.itemsize):
        raise InputError(
            f"{file.name}: it states {n_rows:,} rows of {width:,} {dtype.name}, which take "
            f"{stated:,} bytes, but has {size:,}. It is truncated or of another type: copy it "
            "again; or, if you cut it yourself, correct the count in its first four bytes."
        )
    return dense_source(file.name, "bin", RowsInFile(file, 8, (n_rows, width), dtype))


def write_vectors(matrix: Array, path: str, suffix: str) -> None:
    rows = np.ascontiguousarray(matrix, TYPES[suffix])
    if suffix.endswith("vecs"):
        lengths = np.full((len(rows), 1), rows.shape[1], "<i4")
        parts = [np.hstack([lengths.view(np.uint8), rows.view(np.uint8)])]
    else:
        parts = [np.array(rows.shape, "<u4"), rows]
    with open(path, "wb") as file:
        file.writelines(part.tobytes() for part in parts)
