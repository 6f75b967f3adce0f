"""Inputs that are already in memory. They are only ever read."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any

import numpy as np

from mpisub.core.arrays import offsets
from mpisub.errors import InputError
from mpisub.io.formats.table import CONTENTS
from mpisub.io.options import Reading
from mpisub.io.source import Source, csr_source, dense_source, value_type
from mpisub.io.text.tokens import in_column_order

NAME = "the data"
_ROWS = (set, frozenset, list, tuple, range, np.ndarray)


def open_object(data: Any, reading: Reading, resources: ExitStack) -> Source:
    data, contents = _numbers_of(data), reading.format if reading.format in CONTENTS else None
    if _is_a(data, "scipy.sparse", "sparray", "spmatrix"):
        return sparse_source(NAME, "a SciPy matrix", data, reading.is_graph)
    if _is_a(data, "anndata", "AnnData"):
        raise InputError(f"{NAME} is an AnnData; give its .X or one of its .obsm, or its file.")
    if _is_a(data, "pandas", "Series"):
        data = data.to_frame()
    if _is_a(data, "datasets", "Dataset"):
        # Its own table still has the rows that were filtered out.
        data = data.with_format("arrow")[:]
    is_frame = _is_a(data, "pandas", "DataFrame") or hasattr(data, "__arrow_c_stream__")
    if is_frame and not (contents == "sets" and _is_frame_of_ids(data, reading)):
        from mpisub.io.tables.frames import open_frame

        return open_frame(NAME, data, reading, resources)
    if data is None or isinstance(data, Mapping | Iterator | bytes | os.PathLike):
        raise InputError(
            f"{NAME} is of type {type(data).__name__}; give a path, an array, a SciPy sparse "
            "matrix, a DataFrame or a list of sets."
        )
    data = np.asarray(data) if is_frame else data
    if isinstance(data, np.ndarray) and data.ndim and not isinstance(data, np.ma.MaskedArray):
        is_listed = data.dtype.kind == "U" or (data.dtype == object and data.ndim == 1)
        data = (
            data.tolist() if is_listed or (contents == "sets" and data.dtype.kind != "b") else data
        )
    if (columns := _as_columns(data, reading)) is not None:
        from mpisub.io.tables.frames import open_columns

        return open_columns(NAME, columns, reading, resources)
    if is_list_of_sets(data, reading):
        return sets_source(data)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    try:
        array = np.asarray([*map(_numbers_of, data)] if isinstance(data, list | tuple) else data)
        array = array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{NAME}: not an array of numbers ({error}); give one.") from None
    if contents and not reading.is_secondary and array.dtype != bool:
        raise InputError(
            f"{NAME}: format={contents!r} does not fit an array of numbers; leave it out."
        )
    return dense_source(NAME, "an array", array)


def _numbers_of(data: Any) -> Any:
    """Take a tensor's numbers, wherever it lives and whether or not it tracks gradients."""
    if not (hasattr(data, "detach") and hasattr(data, "cpu")):
        return data
    tensor = data.detach().cpu()
    if "sparse" in str(getattr(tensor, "layout", "")) and len(tensor.shape) == 2:
        from scipy.sparse import coo_array

        entries = tensor.to_sparse_coo().coalesce()
        places = tuple(entries.indices().numpy())
        return coo_array((_numbers_of(entries.values()), places), shape=tuple(tensor.shape))
    is_narrow = re.search("bfloat16|float8", str(getattr(tensor, "dtype", "")))
    return (tensor.float() if is_narrow else tensor).numpy()


def _is_frame_of_ids(frame: Any, reading: Reading) -> bool:
    is_plain = hasattr(frame, "iloc") and not (reading.column or reading.side_columns)
    return is_plain and all(dtype.kind in "iuf" for dtype in frame.dtypes)


def _as_columns(data: Any, reading: Reading) -> dict[str, Any] | None:
    """Return edges, sentences or records as the columns of a table."""
    is_list = isinstance(data, list | tuple) and len(data) > 0
    if is_list and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return {str(name): [row.get(name) for row in data] for name in names}
    if is_list and all(isinstance(row, str) for row in data):
        return {"text": data}
    if is_list and reading.format == "text" and _holds(data, str):
        return {"text": [" ".join(map(str, row)) for row in data]}
    if reading.format != "edges" and not reading.directed:
        return None
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.shape[0] == 2 < 4 < data.shape[1]:
        data = data.T  # as PyTorch Geometric's edge_index
    if isinstance(data, np.ndarray) and data.ndim == 2 and 2 <= data.shape[1] <= 4:
        columns = data[:, :3].T.tolist()
    elif (
        not isinstance(data, np.ndarray)
        and isinstance(data, Iterable)
        and all(isinstance(x, _ROWS) and len(x) > 1 for x in data)
    ):
        edges = [(*edge, None) for edge in data]
        columns = [[edge[field] for edge in edges] for field in range(3)]
        # NetworkX gives an edge's attributes as a dict.
        columns[2] = [x.get("weight") if isinstance(x, Mapping) else x for x in columns[2]]
        columns = columns[: 2 + any(x is not None for x in columns[2])]
    elif reading.format is None:
        return None
    else:
        raise InputError(f"{NAME}: format='edges' needs a pair of nodes in each row; give that.")
    return dict(zip(("source", "target", "weight"), columns, strict=False))


def _is_a(data: Any, module: str, *classes: str) -> bool:
    """Test a type without importing its library: if that is not loaded, `data` is not from it."""
    library = sys.modules.get(module)
    return library is not None and isinstance(data, tuple(getattr(library, c) for c in classes))


def sparse_source(name: str, format: str, matrix: Any, is_pattern: bool = False) -> Source:
    if matrix.ndim != 2:
        raise InputError(f"{name}: the array has shape {matrix.shape}; give a 2-D one.")
    if matrix.format != "csr":
        try:
            # SciPy's converters trust their input, and its checks may change it.
            matrix = matrix.copy()
            if matrix.format in ("csc", "bsr"):
                matrix.check_format(full_check=True)
            elif matrix.format == "coo":  # repeats add up, and must not overflow a narrow type
                values = (
                    matrix.data
                    if matrix.dtype == bool
                    else matrix.data.astype(value_type(name, matrix.dtype))
                )
                matrix = type(matrix)((values, (matrix.row, matrix.col)), shape=matrix.shape)
            matrix = matrix.tocsr()
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{name}: the matrix is damaged ({error}); build it again.") from None
    used = slice(max(matrix.indptr[-1], 0))
    entries = None if is_pattern else matrix.data[used]
    return csr_source(name, format, matrix.shape, matrix.indptr, matrix.indices[used], entries)


def is_list_of_sets(data: Any, reading: Reading) -> bool:
    """Lists of lists are sets if they are ragged or hold text, and a matrix otherwise."""
    if not isinstance(data, list | tuple):
        return False
    if not all(isinstance(row, _ROWS) for row in data):
        return False
    return (
        reading.format == "sets"
        or any(isinstance(row, set | frozenset) for row in data)
        or (len({len(row) for row in data}) != 1 and not _holds(data, float | np.floating))
        or _holds(data, str)
    )


def _holds(rows: Sequence[Any], kind: Any) -> bool:
    return any(isinstance(next(iter(row), None), kind) for row in rows if isinstance(row, _ROWS))


def sets_source(sets: Sequence[Any]) -> Source:
    try:
        items = in_column_order(set(chain.from_iterable(sets)))
    except TypeError as error:
        raise InputError(f"{NAME}: {error}; a set's items must be numbers or text.") from None
    column_of = {item: column for column, item in enumerate(items)}
    indptr = offsets(np.fromiter(map(len, sets), np.int64))
    indices = np.fromiter(map(column_of.__getitem__, chain.from_iterable(sets)), np.int32)
    source = csr_source(NAME, "sets", (len(sets), len(items)), indptr, indices, None)
    source.column_names, source.items = lambda: [str(item) for item in items], lambda: items
    return source
