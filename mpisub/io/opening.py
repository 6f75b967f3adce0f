"""Open an input of any format. Each reader is imported only when it is needed."""

import os
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from typing import Any

from mpisub.core.notes import warn
from mpisub.core.sums import NoOthers, Reducer
from mpisub.errors import InputError
from mpisub.io.formats.sniff import Guess, guess_format, suffix_of
from mpisub.io.memory import open_object
from mpisub.io.options import Reading
from mpisub.io.regroup import transposed
from mpisub.io.source import Source
from mpisub.io.stored_arrays import first_bytes
from mpisub.io.text.textfile import TextFile
from mpisub.io.transforms import standardized, with_missing

#: The module that has each format's `open_<format>`.
_BINARY = {"hdf5": "hdf5", "npy": "numpy_files", "npz": "numpy_files", "parquet": "parquet"}
_TEXT = {
    **dict.fromkeys(["sets", "edges", "text"], "itemsets"),
    "csv": "delimited",
    "mtx": "matrix_market",
    "libsvm": "libsvm",
    "orlib": "orlib",
}
_BY_MAGIC = {
    b"\x89HDF\r\n": "hdf5",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PAR1\x15": "parquet",
}
_BY_SUFFIX = {
    **dict.fromkeys([".h5", ".hdf5", ".hdf", ".h5ad", ".mat"], "hdf5"),
    **{f".{format}": format for format in ("npy", "npz", "parquet")},
}
#: The formats that each option applies to.
_REACH = {
    "dataset": ("hdf5", "npz"),
    "directed": ("edges",),
    "label_column": ("csv", "parquet", "a DataFrame"),
    "drop_columns": ("csv", "parquet", "a DataFrame"),
    "header": ("csv", "sets", "edges"),
    "decimal": ("csv",),
}


def open_input(data: Any, reading: Reading, resources: ExitStack) -> Source:
    """Open a path, or data in memory, as `reading` asks."""
    return adjusted(open_as_stored(data, reading, resources), reading, resources, NoOthers())


def open_second(
    data: Any, first: Any, main: Source, reading: Reading, resources: ExitStack
) -> Source:
    """Open data that goes with the input `first`, under those of its options that carry over."""
    suffixes = [
        suffix_of(os.fsdecode(x)) if isinstance(x, str | os.PathLike) else None
        for x in (data, first)
    ]
    own = replace(reading, standardize=False)
    if suffixes[0] != suffixes[1]:
        own = replace(own, format=None, dataset=None, header=None, transpose=False)
    # A few lines are too little to guess from.
    is_lines = suffixes[0] is not None and not _binary_format(os.fsdecode(data))
    if main.format in ("sets", "text", "libsvm") and (is_lines or isinstance(data, list | tuple)):
        own.format = main.format
    return open_input(data, own.for_run(reading.side_columns, is_secondary=True), resources)


def open_as_stored(data: Any, reading: Reading, resources: ExitStack) -> Source:
    if isinstance(data, str | os.PathLike):
        source = _open_file(os.fsdecode(data), reading, resources)
    else:
        source = open_object(data, reading, resources)
    for option, formats in () if reading.is_secondary else _REACH.items():
        if getattr(reading, option) != getattr(Reading, option) and source.format not in formats:
            warn(f"--{option.replace('_', '-')} has no effect on input read as {source.format}")
    return source


def adjusted(source: Source, reading: Reading, resources: ExitStack, others: Reducer) -> Source:
    if reading.transpose:
        source = transposed(source, resources)
        source.remarks.append("transposed")
    if reading.missing != "error":
        source = with_missing(source, reading.missing, others)
    return standardized(source, others) if reading.standardize else source


def _binary_format(path: str) -> str | None:
    if os.path.isdir(path):
        return "parquet"
    start = first_bytes(path)
    for magic, format in _BY_MAGIC.items():
        if start.startswith(magic) or (
            format == "hdf5" and any(start.startswith(magic, at) for at in (512, 1024, 2048))
        ):
            return format
    format = _BY_SUFFIX.get(suffix_of(path), "")
    if format and not path.lower().endswith(suffix_of(path)):
        raise InputError(f"{path}: only text formats can be read compressed; unpack it first.")
    return format or None


def _open_file(path: str, reading: Reading, resources: ExitStack) -> Source:
    if reading.format and not (reading.format == "parquet" and os.path.isdir(path)):
        first_bytes(path)
    format = reading.format or _binary_format(path)
    if format in _BINARY:
        return _reader(_BINARY[format], format)(path, reading, resources)
    file = TextFile(path, reading.encoding)
    format, others = Guess(format) if format else guess_format(file, reading)
    source = _reader(_TEXT[format], format)(file, reading, resources)
    if others:
        source.remarks.append(f"it also fits {' and '.join(f'--format {x}' for x in others)}")
    return source


def _reader(module: str, format: str) -> Any:
    return getattr(import_module(f"mpisub.io.formats.{module}"), f"open_{format}")
