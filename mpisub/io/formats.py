"""Open a file of any format."""

import os
from contextlib import ExitStack
from typing import Any

from mpisub.errors import InputError
from mpisub.io.itemsets import header_lines, open_edges, open_sets
from mpisub.io.memory import open_object
from mpisub.io.regroup import transposed
from mpisub.io.source import Source
from mpisub.io.textfile import TextFile
from mpisub.io.tokens import is_integer, item_delimiter, split
from mpisub.io.transforms import standardized, with_missing
from mpisub.options import Reading
from mpisub.sums import NoOthers, Reducer


def first_bytes(path: str) -> bytes:
    """Return the start of a file, having checked that it can be read at all."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path}: this is not a regular file; save the data in one.")
        with open(path, "rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot open it ({error.strerror}); check the path.") from None
    if not start:
        raise InputError(f"{path}: the file is empty; give one that holds data.")
    return start


def open_input(data: Any, reading: Reading, resources: ExitStack) -> Source:
    """Open a path, or data in memory, as `reading` asks."""
    return adjusted(open_as_stored(data, reading, resources), reading, resources, NoOthers())


def open_as_stored(data: Any, reading: Reading, resources: ExitStack) -> Source:
    if isinstance(data, str | os.PathLike):
        return _open_file(os.fsdecode(data), reading, resources)
    return open_object(data, reading, resources)


def adjusted(source: Source, reading: Reading, resources: ExitStack, others: Reducer) -> Source:
    if reading.transpose:
        source = transposed(source, resources)
        source.remarks.append("transposed")
    if reading.missing != "error":
        source = with_missing(source, reading.missing, others)
    return standardized(source, others) if reading.standardize else source


def _open_file(path: str, reading: Reading, resources: ExitStack) -> Source:
    start = first_bytes(path)
    if reading.format == "hdf5" or (reading.format is None and start.startswith(b"\x89HDF")):
        from mpisub.io.hdf5 import open_hdf5

        return open_hdf5(path, reading, resources)
    file = TextFile(path, reading.encoding)
    delimiter = item_delimiter(file.content)
    lines = file.content[header_lines(file.content, delimiter, 2) :]
    rows = [split(line.text, delimiter) for line in lines]
    is_pairs = all(len(fields) == 2 and all(map(is_integer, fields)) for fields in rows)
    format = reading.format or ("edges" if is_pairs else "sets")
    return (open_edges if format == "edges" else open_sets)(file, reading, resources)
