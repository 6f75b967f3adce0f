"""Inputs that are already in memory. They are only ever read."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import ExitStack
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, offsets
from mpisub.errors import InputError
from mpisub.io.groups import name_of
from mpisub.io.options import Reading
from mpisub.io.padding import ROWS_LOOKED_AT, empty_lists_are_gaps, ends_of
from mpisub.io.source import PaddingSigns, Source, csr_source, dense_source, value_type
from mpisub.io.text.tokens import in_column_order

NAME = "the data"
_ROWS = (set, frozenset, list, tuple, range, np.ndarray)


def open_object(data: Any, reading: Reading, resources: ExitStack) -> Source:
    data = _numbers_of(data)
    if _is_a(data, "scipy.sparse", "sparray", "spmatrix"):
        return sparse_source(NAME, "a SciPy matrix", data, reading.is_graph)
    if _is_a(data, "anndata", "AnnData"):
        raise InputError(f"{NAME} is an AnnData; give its .X or one of its .obsm, or its file.")
    if _is_a(data, "pandas", "Series"):
        data = data.to_frame()
    if _is_a(data, "datasets", "Dataset") and hasattr(data, "with_format"):
        # Its own table still has the rows that were filtered out.
        data = data.with_format("arrow")[:]
    is_frame = _is_a(data, "pandas", "DataFrame") or hasattr(data, "__arrow_c_stream__")
    if is_frame and not _is_frame_of_ids(data, reading):
        from mpisub.io.tables.frames import open_frame

        return open_frame(NAME, data, reading, resources)
    if data is None or isinstance(data, Mapping | Iterator | bytes | os.PathLike):
        raise InputError(
            f"{NAME} is of type {type(data).__name__}; give a path, an array, a SciPy sparse "
            "matrix, a DataFrame or a list of sets."
        )
    data = np.asarray(data) if is_frame else data
    if isinstance(data, np.ndarray) and data.ndim:
        is_masked = isinstance(data, np.ma.MaskedArray)
        is_of_items = reading.format == "sets" and (is_masked or data.dtype.kind in "OS")
        if is_of_items or data.dtype.kind in "UT" or (data.dtype == object and data.ndim == 1):
            data = data.tolist()
    if (columns := _as_columns(data, reading)) is not None:
        from mpisub.io.tables.frames import open_columns

        return open_columns(NAME, columns, reading, resources)
    if is_list_of_sets(data, reading):
        return sets_source(data)
    array = _as_array(data)
    if reading.format == "text" and not reading.is_secondary and array.dtype != bool:
        raise InputError(f"{NAME}: format='text' does not fit an array of numbers; leave it out.")
    return dense_source(NAME, "an array", array)


def _as_array(data: Any) -> Array:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    if isinstance(data, list | tuple):
        data = _with_gaps_filled([*map(_numbers_of, data)])
    try:
        array = np.asarray(data)
        return array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{NAME}: not an array of numbers ({error}); give one.") from None


def _is_gap(value: Any) -> bool:
    """Tell None, NaN and pandas' NA, which stand for a missing row or fill up a short one."""
    return not isinstance(value, (*_ROWS, int)) and not name_of(value)


def _with_gaps_filled(rows: list[Any]) -> list[Any]:
    """Put NaN for the vectors that are None or empty, which is how --missing knows them."""
    lengths = [len(x) if isinstance(x, Sized) and getattr(x, "ndim", 1) != 0 else 0 for x in rows]
    if len(set(lengths)) < 2:
        return rows
    [(width, _)] = Counter(filter(None, lengths)).most_common(1)
    for at, (row, length) in enumerate(zip(rows, lengths, strict=True)):
        if length not in (0, width) or not (length or isinstance(row, _ROWS) or _is_gap(row)):
            found = f"has {length} numbers" if length else f"is {row!r:.40}"
            raise InputError(
                f"{NAME}: not an array, since row {at} {found} and others have {width} numbers. "
                "Give all one length."
            )
    gap = np.full(width, np.nan, np.float32)
    return [row if length else gap for row, length in zip(rows, lengths, strict=True)]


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
    """Such a frame is read as an array, which keeps long ids exact."""
    names_columns = reading.column or reading.drop_columns or reading.label_column is not None
    is_plain = reading.format == "sets" and not (names_columns or reading.side_columns)
    return is_plain and hasattr(frame, "iloc") and all(x.kind in "iuf" for x in frame.dtypes)


def _as_columns(data: Any, reading: Reading) -> dict[str, Any] | None:
    """Return edges, sentences or records as the columns of a table."""
    is_list = isinstance(data, list | tuple) and len(data) > 0
    if is_list and _are_all(data, Mapping):
        records = [row if isinstance(row, Mapping) else {} for row in data]
        names = dict.fromkeys(name for row in records for name in row)
        return {str(name): [row.get(name) for row in records] for name in names}
    if is_list and _are_all(data, str):
        return {"text": data}
    if is_list and reading.format == "text" and _are_all(data, _ROWS) and _holds(data, str):
        return {"text": ["" if _is_gap(row) else " ".join(map(str, row)) for row in data]}
    if reading.format not in ("edges", "pairs") and not reading.directed:
        return None
    are_pairs = reading.format == "pairs"
    if are_pairs and is_list and any(isinstance(row, set | frozenset) for row in data):
        return None  # they have no order, so are sets
    try:
        return edge_columns(NAME, data, are_pairs)
    except InputError:
        if reading.format is None or (are_pairs and reading.is_secondary):
            return None
        raise


def edge_columns(name: str, data: Any, are_pairs: bool) -> dict[str, Any]:
    """Return the ends of edges, and any weights, as the columns of a table."""
    is_array = isinstance(data, np.ndarray)
    if is_array and data.ndim == 2 and data.shape[0] == 2 < 4 < data.shape[1]:
        data = data.T  # as PyTorch Geometric's edge_index
    if is_array and data.ndim == 2 and 2 <= data.shape[1] <= 4:
        is_plain = type(data) is np.ndarray and data.dtype.kind in "iu" and data.dtype.isnative
        columns = [*data[:, :3].T] if is_plain else data[:, :3].T.tolist()
    elif (
        not is_array
        and isinstance(data, Iterable)
        and all(isinstance(x, _ROWS) and len(x) > 1 for x in data)
    ):
        edges = [(*edge, None) for edge in data]
        columns = [[edge[field] for edge in edges] for field in range(3)]
        # NetworkX gives an edge's attributes as a dict.
        columns[2] = [x.get("weight") if isinstance(x, Mapping) else x for x in columns[2]]
        columns = columns[: 2 + any(x is not None for x in columns[2])]
    else:
        raise InputError(f"{name}: edges and pairs need two ends in each row; give that.")
    names = ("candidate", "item", "value") if are_pairs else ("source", "target", "weight")
    return dict(zip(names, columns, strict=False))


def _are_all(rows: Sequence[Any], kind: Any) -> bool:
    """Tell whether there are rows of this kind, and nothing else but gaps."""
    return all(isinstance(row, kind) or _is_gap(row) for row in rows) and any(
        isinstance(row, kind) for row in rows
    )


def _is_a(data: Any, library: str, *classes: str) -> bool:
    """Test a type by its name: the library may not be loaded, or a user's module may hide it."""
    return any(
        base.__name__ in classes and f"{base.__module__}.".startswith(f"{library}.")
        for base in type(data).__mro__
    )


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
    if not _are_all(data, _ROWS):
        return not data
    rows = [row for row in data if isinstance(row, _ROWS)]
    if reading.format == "sets" or _holds(rows, str):
        return True
    if any(isinstance(row, set | frozenset) for row in rows):
        return True
    lengths = set(map(len, rows))
    if len(lengths) == 1 or _holds(rows, float | np.floating):
        return False
    if len(lengths - {0}) > 1 or not _holds(rows, int | np.integer):
        return True
    has_negatives = any(isinstance(x, Real) and x < 0 for x in chain.from_iterable(rows))
    return not empty_lists_are_gaps(NAME, has_negatives, reading)


def _holds(rows: Sequence[Any], kind: Any) -> bool:
    return any(isinstance(next(iter(row), None), kind) for row in rows if isinstance(row, _ROWS))


def sets_source(sets: Sequence[Any]) -> Source:
    sets = [row if isinstance(row, _ROWS) else () for row in sets]
    try:
        distinct = set(chain.from_iterable(sets))
    except TypeError as error:
        raise InputError(
            f"{NAME}: {error}; a set's items must be numbers, text or tuples."
        ) from None
    items = in_column_order(item for item in distinct if not _is_gap(item))
    is_even = len(set(map(len, sets))) == 1 and not isinstance(sets[0], set | frozenset)
    ends = ends_of([[*row] for row in sets[:ROWS_LOOKED_AT]]) if is_even else None
    if len(items) < len(distinct):
        sets = [[item for item in row if not _is_gap(item)] for row in sets]
        ends = ends and [[item for item in end if not _is_gap(item)] for end in ends]
    column_of = {item: column for column, item in enumerate(items)}
    indptr = offsets(np.fromiter(map(len, sets), np.int64))
    indices = np.fromiter(map(column_of.__getitem__, chain.from_iterable(sets)), np.int32)
    source = csr_source(NAME, "sets", (len(sets), len(items)), indptr, indices, None)
    source.column_names, source.items = lambda: [str(item) for item in items], lambda: items
    source.padding_signs = PaddingSigns(items[:2], ends)
    return source
