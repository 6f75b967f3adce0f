"""Write chosen rows for the next tool: as the input has them, or in another format."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints, spans
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.files import codec_named, suffix_of, through
from mpisub.io.formats.table import FORMATS, named_by
from mpisub.io.formats.vector_files import TYPES, write_vectors
from mpisub.io.output import HDF5_SUFFIXES, delimiter_of, replacing, write_csv
from mpisub.io.source import Source, rows_of_source
from mpisub.temporaries import temporary

TABLE_SUFFIXES = (
    *(x for name in ("parquet", "arrow", "json", "csv") for x in FORMATS[name].suffixes),
    ".xlsx",
)
MATRIX_SUFFIXES = (".npy", ".npz", *HDF5_SUFFIXES, ".mtx", ".csv", ".tsv", ".safetensors", ".mat")
_MOST_DENSIFIED = 1 << 28


def way_to_write(source: Source, path: str) -> str:
    """Return "copy", "table" or "matrix", or refuse a name that nothing here can write."""
    suffix, copier = suffix_of(path), source.copier
    own = {suffix_of(name) for name in source.names}
    named = named_by(suffix)
    if copier and (
        suffix in copier.suffixes
        or (suffix in own and named is None and source.format == "json")
        or (not copier.suffixes and (suffix in own or named in (None, source.format)))
    ):
        return "copy"
    if source.is_table and suffix in TABLE_SUFFIXES:
        return "table"
    if suffix in MATRIX_SUFFIXES or (suffix in TYPES and TYPES[suffix] in map(TYPES.get, own)):
        return "matrix"
    theirs = (copier.suffixes or sorted(own - {""})) if copier else sorted(own & {*TYPES})
    usual = (".parquet", ".arrow", ".jsonl", ".csv", ".xlsx") * source.is_table
    listed = ", ".join(dict.fromkeys([*theirs, *usual, ".npy", ".npz", ".h5ad"]))
    raise InputError(f"{path}: this input's rows can be saved as {listed}; rename it.")


def rehearse(source: Source, way: str, path: str) -> None:
    """Refuse now the fields that could not be written after the work."""
    if way == "copy" and source.copier and hasattr(source.copier.write, "members"):
        source.copier.write.members()
    is_typed = source.format in ("arrow", "a DataFrame")
    if way == "table" and is_typed and source.take and named_by(suffix_of(path)) == "parquet":
        from mpisub.io.table_writer import write_table

        write_table(source.take(np.empty(0, np.int64)), os.devnull, ".parquet")


def save(path: str, write: Callable[[str, str], None]) -> None:
    """Have `write` fill a file, given its ending, and compress that if the name says so."""
    with replacing(path) as unfinished:
        save_as(path, unfinished, write)


def save_as(name: str, path: str, write: Callable[[str, str], None]) -> None:
    """Fill the file `path`, which is later to have this name."""
    if (codec := codec_named(name)) is None:
        return write(path, suffix_of(name))
    with temporary(f"{path}.plain") as plain:
        write(plain, suffix_of(name))
        with open(plain, "rb") as text, open(path, "wb") as raw, through(codec, raw, "wb") as out:
            shutil.copyfileobj(text, out, 1 << 20)


def write_alike(source: Source, numbers: Ints, path: str, suffix: str) -> None:
    """Write ascending rows of one file in its own format, whatever its name."""
    if copier := source.copier:
        is_known = suffix in copier.suffixes or not copier.suffixes
        return copier.write(numbers, path, suffix if is_known else copier.suffixes[0])
    if source.format == "npy" and source.take:
        return _write_npy(source.take, source.n_columns, numbers, path)
    if named_by(suffix) not in (source.format, "matlab"):  # MATLAB 7.3 is HDF5
        suffix = FORMATS[source.format].suffixes[0]
    stored = source.take(numbers) if source.take and not source.is_table else None
    labels = source.labels(numbers) if source.labels else None
    write_matrix(source, rows_of_source(source, numbers), stored, labels, path, suffix)


def _write_npy(take: Callable[[Ints], Any], width: int, numbers: Ints, path: str) -> None:
    """Not np.save, which may not notice that the disk is full."""
    header = np.lib.format.header_data_from_array_1_0(take(numbers[:0]))
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header | {"shape": (len(numbers), width)})
        for span in spans(len(numbers), max(BLOCK_ENTRIES // max(width, 1), 1)):
            file.write(take(numbers[span]).tobytes())


def write_matrix(
    source: Source, rows: Rows, stored: Any, labels: list[str] | None, path: str, suffix: str
) -> None:
    """Write the entries. `stored` has them in their stored type, if the input is an array."""
    if suffix in HDF5_SUFFIXES:
        return _write_hdf5(source, rows, labels, path, suffix)
    if rows.is_sparse and suffix in (".npz", ".mtx", ".mat"):
        matrix = rows.csr().astype(rows.entries().dtype)
    elif len(rows) * rows.n_columns > _MOST_DENSIFIED and rows.is_sparse:
        raise InputError(
            f"--subset: these sparse rows are too wide for {suffix}; use .npz or .h5ad."
        )
    else:
        absent = np.inf if source.holds_distances else 0.0
        matrix = rows.matrix(absent) if stored is None else stored
    if suffix in TYPES:
        write_vectors(matrix, path, suffix)
    elif suffix == ".safetensors":
        from mpisub.io.formats.safetensors import write_safetensors

        write_safetensors(matrix, path, suffix)
    elif suffix in (".csv", ".tsv"):
        names = source.column_names() if source.column_names else range(rows.n_columns)
        table = [list(names), *matrix.tolist()]
        if labels is not None:
            table = [[label, *row] for label, row in zip(["", *labels], table, strict=True)]
        write_csv(table, path, delimiter_of(suffix))
    elif suffix == ".npy":
        _write_npy(matrix.__getitem__, rows.n_columns, np.arange(len(matrix)), path)
    else:
        with open(path, "wb") as file:
            _save_array(matrix, file, suffix)


def _save_array(matrix: Any, file: Any, suffix: str) -> None:
    if suffix == ".npz" and isinstance(matrix, np.ndarray):
        return np.savez(file, X=matrix)
    from scipy import io, sparse

    if suffix == ".npz":
        sparse.save_npz(file, matrix)
    elif suffix == ".mat":
        io.savemat(file, {"X": matrix.astype(np.float64) if sparse.issparse(matrix) else matrix})
    else:
        io.mmwrite(file, matrix.astype(np.float64), symmetry="general")


def _write_hdf5(
    source: Source, rows: Rows, labels: list[str] | None, path: str, suffix: str
) -> None:
    from mpisub.io.hdf5_writer import fill_hdf5

    def labels_of(numbers: Ints) -> list[str]:
        return [labels[number] for number in numbers] if labels else []

    block = replace(rows, numbers=rows.positions)
    chosen = Source(
        source.name, source.format, rows.take([]), len(rows), rows.n_entries, lambda *_: [block]
    )
    chosen.labels, chosen.column_names = labels_of if labels else None, source.column_names
    chosen.holds_distances = source.holds_distances
    fill_hdf5(chosen, path, suffix == ".h5ad")
