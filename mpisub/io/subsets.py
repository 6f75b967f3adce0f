"""Write chosen rows for the next tool: as the input has them, or in another format."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints, spans
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.files import codec_named, suffix_of, through
from mpisub.io.formats.table import FORMATS, named_by
from mpisub.io.formats.vector_files import TYPES, write_vectors
from mpisub.io.output import HDF5_SUFFIXES, replacing, write_csv
from mpisub.io.source import Source, rows_of_source

TABLE_SUFFIXES = (
    *FORMATS["parquet"].suffixes,
    *FORMATS["arrow"].suffixes,
    ".jsonl",
    ".json",
    ".csv",
    ".tsv",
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
    usual = (".parquet", ".arrow", ".jsonl", ".csv") * source.is_table
    listed = ", ".join(dict.fromkeys([*theirs, *usual, ".npy", ".npz", ".h5ad"]))
    raise InputError(f"{path}: this input's rows can be saved as {listed}; rename it.")


def save(path: str, write: Callable[[str, str], None]) -> None:
    """Have `write` fill a file, given its ending, and compress that if the name says so."""
    with replacing(path) as temporary:
        save_as(path, temporary, write)


def save_as(name: str, path: str, write: Callable[[str, str], None]) -> None:
    """Fill the file `path`, which is later to have this name."""
    if (codec := codec_named(name)) is None:
        return write(path, suffix_of(name))
    try:
        write(plain := f"{path}.plain", suffix_of(name))
        with open(plain, "rb") as text, open(path, "wb") as raw, through(codec, raw, "wb") as out:
            while piece := text.read(1 << 20):
                out.write(piece)
    finally:
        if os.path.exists(plain):
            os.unlink(plain)


def write_alike(source: Source, numbers: Ints, path: str, suffix: str) -> None:
    """Write ascending rows of one file in its own format, whatever its name."""
    if copier := source.copier:
        is_known = suffix in copier.suffixes or not copier.suffixes
        return copier.write(numbers, path, suffix if is_known else copier.suffixes[0])
    if source.format == "npy" and source.take:
        return _write_npy(source.take, source.n_columns, numbers, path)
    if named_by(suffix) not in (source.format, "matlab"):  # MATLAB 7.3 is HDF5
        suffix = FORMATS[source.format].suffixes[0]
    stored = source.take(numbers) if source.take else None
    labels = source.labels(numbers) if source.labels else None
    write_matrix(source, rows_of_source(source, numbers), stored, labels, path, suffix)


def _write_npy(take: Callable[[Ints], Any], width: int, numbers: Ints, path: str) -> None:
    header = np.lib.format.header_data_from_array_1_0(take(numbers[:0]))
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header | {"shape": (len(numbers), width)})
        for span in spans(len(numbers), max(BLOCK_ENTRIES // width, 1)):
            file.write(take(numbers[span]).tobytes())


def write_table(table: Any, path: str, suffix: str) -> None:
    metadata = without_range_index(table.schema, len(table))
    write_tables([table.replace_schema_metadata(metadata or None)], path, suffix)


def write_tables(tables: Iterable[Any], path: str, suffix: str) -> None:
    """Write one or more tables of one schema, end to end."""
    import pyarrow as pa

    format, tables = named_by(suffix), iter(tables)
    first = next(tables)
    tables = chain([first], tables)
    try:
        if format in ("parquet", "arrow"):
            import pyarrow.parquet as pq

            opener = pa.ipc.new_stream if suffix == ".arrows" else pa.ipc.new_file
            opener = pq.ParquetWriter if format == "parquet" else opener
            with pa.OSFile(path, "wb") as file, opener(file, first.schema) as writer:
                for table in tables:
                    writer.write_table(table.unify_dictionaries() if format == "arrow" else table)
        else:
            _write_records(first.column_names, tables, path, suffix)
    except pa.ArrowException as error:
        raise InputError(
            f"--subset: {suffix} cannot hold these rows ({error}); use .jsonl."
        ) from None


def without_range_index(schema: Any, n_rows: int) -> dict[bytes, Any]:
    """Return the metadata. pandas notes a plain index as a range, which fewer rows now fill."""
    metadata = schema.metadata or {}
    try:
        noted = json.loads(metadata[b"pandas"])
        noted["index_columns"] = [
            x | {"start": 0, "stop": n_rows, "step": 1} if isinstance(x, dict) else x
            for x in noted["index_columns"]
        ]
    except (LookupError, ValueError, TypeError):
        return metadata
    return metadata | {b"pandas": json.dumps(noted)}


def _write_records(names: list[str], tables: Iterable[Any], path: str, suffix: str) -> None:
    def spelled(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, default=str)

    batches = (batch for table in tables for batch in table.to_batches(1024))
    records = (record for batch in batches for record in batch.to_pylist())
    if named_by(suffix) == "csv":
        rows = (
            [spelled(x) if isinstance(x, list | dict) else x for x in r.values()] for r in records
        )
        return write_csv(chain([names], rows), path, "," if suffix == ".csv" else "\t")
    with open(path, "w", encoding="utf-8") as file:
        if suffix == ".json":
            file.write("[\n" + ",\n".join(map(spelled, records)) + "\n]\n")
        else:
            file.writelines(f"{spelled(record)}\n" for record in records)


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
        write_csv(table, path, "," if suffix == ".csv" else "\t")
    else:
        with open(path, "wb") as file:
            _save_array(matrix, file, suffix)


def _save_array(matrix: Any, file: Any, suffix: str) -> None:
    if suffix == ".npy":
        return np.save(file, matrix)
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
