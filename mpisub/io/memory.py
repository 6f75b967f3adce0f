"""Inputs that are already in memory. They are only ever read."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any

import numpy as np

from mpisub.core.arrays import offsets
from mpisub.errors import InputError
from mpisub.io.options import Reading
from mpisub.io.source import Source, csr_source, dense_source
from mpisub.io.text.tokens import in_column_order

NAME = "the data"


def open_object(data: Any, reading: Reading, resources: ExitStack) -> Source:
    if _is_a(data, "scipy.sparse", "sparray", "spmatrix"):
        return sparse_source(NAME, "a SciPy matrix", data)
    if _is_a(data, "pandas", "Series"):
        data = data.to_frame()
    if _is_a(data, "pandas", "DataFrame") or hasattr(data, "__arrow_c_stream__"):
        from mpisub.io.formats.arrow_tables import open_frame

        return open_frame(NAME, data, reading)
    if is_list_of_sets(data, reading):
        return sets_source(data, in_column_order(items_of(data)))
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    if data is None or isinstance(data, Mapping | Iterator | bytes | os.PathLike):
        raise InputError(
            f"{NAME} is of type {type(data).__name__}; give a path, an array, a SciPy sparse "
            "matrix, a DataFrame or a list of sets."
        )
    try:
        array = np.asarray(data)
        array = array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{NAME}: not an array of numbers ({error}); give one.") from None
    return dense_source(NAME, "an array", array)


def _is_a(data: Any, module: str, *classes: str) -> bool:
    """Test a type without importing its library: if that is not loaded, `data` is not from it."""
    library = sys.modules.get(module)
    return library is not None and isinstance(data, tuple(getattr(library, c) for c in classes))


def sparse_source(name: str, format: str, matrix: Any) -> Source:
    if matrix.ndim != 2:
        raise InputError(f"{name}: the array has shape {matrix.shape}; give a 2-D one.")
    if matrix.format != "csr":
        try:
            # SciPy's converters trust their input, and its checks may change it.
            matrix = matrix.copy()
            if matrix.format in ("csc", "bsr"):
                matrix.check_format(full_check=True)
            elif matrix.format == "coo":
                matrix = type(matrix)((matrix.data, (matrix.row, matrix.col)), shape=matrix.shape)
            matrix = matrix.tocsr()
        except ValueError as error:
            raise InputError(f"{name}: the matrix is damaged ({error}); build it again.") from None
    used = slice(max(matrix.indptr[-1], 0))
    return csr_source(
        name, format, matrix.shape, matrix.indptr, matrix.indices[used], matrix.data[used]
    )


def is_list_of_sets(data: Any, reading: Reading) -> bool:
    """Lists of lists are sets if they are ragged or hold text, and a matrix otherwise."""
    if not isinstance(data, list | tuple):
        return False
    if not all(
        isinstance(row, set | frozenset | list | tuple | range | np.ndarray) for row in data
    ):
        return False
    return (
        reading.format == "sets"
        or any(isinstance(row, set | frozenset) for row in data)
        or (len({len(row) for row in data}) != 1 and not _holds(data, float | np.floating))
        or _holds(data, str)
    )


def _holds(rows: Sequence[Any], kind: Any) -> bool:
    return any(isinstance(row[0], kind) for row in rows if len(row))


def items_of(sets: Iterable[Any]) -> set[Any]:
    try:
        return set(chain.from_iterable(sets))
    except TypeError as error:
        raise InputError(f"{NAME}: {error}; a set's items must be numbers or text.") from None


def sets_source(sets: Sequence[Any], items: list[Any]) -> Source:
    """Read sets whose columns are `items`, in that order."""
    column_of = {item: column for column, item in enumerate(items)}
    indptr = offsets(np.fromiter(map(len, sets), np.int64))
    indices = np.fromiter(map(column_of.__getitem__, chain.from_iterable(sets)), np.int32)
    source = csr_source(NAME, "sets", (len(sets), len(items)), indptr, indices, None)
    source.column_names = lambda: [str(item) for item in items]
    return source
