"""One column's cells, as Arrow holds them or Python prints them, as numbers or items."""

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.io.columns import Column, column_of_text
from mpisub.io.groups import name_of
from mpisub.io.text.grid import BLANKS
from mpisub.io.text.numbers import NotANumber, numbers_in

_SPARSE_FIELDS = {"type", "size", "indices", "values"}
WRAPPERS = r"[A-Za-z_][\w.]*\(|,\s*(dtype|device|grad_fn|requires_grad|shape)=(\([^)]*\)|[^,)]*)"


class BadCell(Exception):
    """Its arguments are the place in the batch, and the fault with its cure."""


def is_number(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def is_list(kind: Any) -> bool:
    return isinstance(
        kind,
        pa.ListType
        | pa.LargeListType
        | pa.FixedSizeListType
        | pa.ListViewType
        | pa.LargeListViewType,
    )


def is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def names_a_sparse_vector(fields: set[str]) -> bool:
    """Spark ML has type, size, indices and values; vector databases have the last two."""
    return "values" in fields and len(fields) > 1 and fields <= _SPARSE_FIELDS


def plain(cells: Any) -> Any:
    """Take off what does not change the values: chunks, extension types and dictionaries."""
    if isinstance(cells, pa.ChunkedArray):
        chunks = [*map(plain, cells.chunks)] or [pa.nulls(0)]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if isinstance(cells, pa.ExtensionArray):
        return plain(cells.storage)
    if isinstance(cells, pa.DictionaryArray):  # Arrow cannot take from views, which Polars writes
        return plain(cells.dictionary).take(cells.indices)
    is_view = str(cells.type) in ("string_view", "binary_view")
    return (
        cells.cast(pa.large_string() if is_text(cells.type) else "large_binary")
        if is_view
        else cells
    )


def from_python(values: Sequence[Any]) -> Any:
    """Make an Arrow array of values that may be of mixed types. What will not mix becomes text."""
    if all(isinstance(x, Real | Decimal) or not name_of(x) for x in values):
        with suppress(pa.ArrowException, OverflowError, TypeError):
            return pa.array(values, from_pandas=True)
        if not all(isinstance(x, int) or not name_of(x) for x in values):  # huge ids stay exact
            with suppress(OverflowError):
                return pa.array([float(x) if name_of(x) else None for x in values], pa.float64())
    values = [_listed(value) for value in values]
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        return pa.array(values, from_pandas=True)
    if all(isinstance(x, list) or not name_of(x) for x in values):
        with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
            return pa.array(values, pa.list_(pa.float64()), from_pandas=True)
    texts = (str(x) if isinstance(x, list) else name_of(x) or None for x in values)
    return pa.array([text and text.encode(errors="replace") for text in texts], pa.string())


def _listed(value: Any) -> Any:
    if hasattr(value, "detach"):
        return value.tolist()
    if isinstance(value, np.ndarray):
        return value.reshape(-1)
    if isinstance(value, set | frozenset):  # as text, since numbers could pass for a vector
        return [name_of(item) if isinstance(item, Real) else item for item in value]
    return list(value) if isinstance(value, tuple | range) else value


def describe(name: str, cells: Any) -> Column:
    """Tell a column's kind from its first cells."""
    cells = plain(cells)
    kind = cells.type
    if is_text(kind):
        return column_of_text(name, [x for x in cells.to_pylist() if x and x not in BLANKS])
    if pa.types.is_struct(kind) and _is_sparse_struct(kind):
        is_dense = "indices" not in kind.names or not pc.count(cells.field("indices")).as_py()
        return Column(name, "vector" if is_dense else "sparse")
    if is_list(kind):
        inner = (values := flattened(cells)[0]).type
        if is_text(inner) and _are_fractions(values[:1000].to_pylist()):
            return Column(name, "vector")
        if pa.types.is_integer(inner) and not pa.types.is_fixed_size_list(kind):
            return Column(name, "integers")
        if is_number(inner):
            return Column(name, "whole vector" if are_whole(floats(values[:1000])) else "vector")
        is_record = pa.types.is_struct(inner)
        return Column(name, "items" if is_text(inner) else "records" if is_record else "other")
    return Column(
        name, "whole" if pa.types.is_integer(kind) else "number" if is_number(kind) else "other"
    )


def are_whole(values: Array) -> bool:
    return values.dtype.kind != "f" or np.array_equal(values, values.round(), equal_nan=True)


def _are_fractions(texts: list[str | None]) -> bool:
    """Some exports put every number in quotes. Whole ones may be ids."""
    fractions = (re.fullmatch(r"-?\d*\.\d+([eE][-+]?\d+)?", text or "") for text in texts)
    return sum(map(bool, fractions)) > 0.7 * len(texts)


def _is_sparse_struct(kind: Any) -> bool:
    fields = {field.name: field.type for field in kind}
    return names_a_sparse_vector(set(fields)) and is_list(fields["values"])


def flattened(cells: Any) -> tuple[Any, Ints]:
    """Return the innermost values of lists, and how many each cell has: -1 if it is null."""
    ends, is_null = np.arange(len(cells) + 1), cells.is_null().to_numpy(zero_copy_only=False)
    while is_list(cells.type):
        ends = offsets(pc.list_value_length(cells).fill_null(0).to_numpy())[ends]
        cells = plain(cells.flatten())
    return cells, np.where(is_null, -1, np.diff(ends))


def refusal(cells: Any, wanted: str) -> BadCell:
    """Name the first cell that is not what the column's first cells were."""
    values = cells.to_pylist()
    odd = (at for at, x in enumerate(values) if isinstance(x, str) and not _looks_numeric(x))
    at = next(odd, next((at for at, x in enumerate(values) if x is not None), 0))
    return BadCell(at, f"has {values[at]!r:.40}, not {wanted}. Correct it")


def _looks_numeric(text: str) -> bool:
    return re.fullmatch(r"[-+.\deE\s,\[\]]*", text) is not None


def floats(cells: Any) -> Array:
    """Nulls become NaN, which is how `--missing` knows them."""
    cells = plain(cells)
    if not (is_number(cells.type) or pa.types.is_null(cells.type)):
        try:
            cells = cells.cast(pa.float64())
        except pa.ArrowException:
            raise refusal(cells, "a number") from None
    if not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
        cells = cells.cast(pa.float64(), safe=False)
    return cells.to_numpy(zero_copy_only=False)


def number_lists(cells: Any) -> tuple[Array, Ints]:
    """Return the numbers in the cells end to end, and how many each has: -1 if it is missing."""
    cells = plain(cells)
    if cells.null_count == len(cells):
        return np.empty(0, np.float32), np.full(len(cells), -1)
    if is_text(cells.type):
        return _printed_numbers(cells)
    if pa.types.is_struct(cells.type) and _is_sparse_struct(cells.type):
        return _densified(cells)
    if not is_list(cells.type):
        raise refusal(cells, "a list of numbers")
    values, lengths = flattened(cells)
    try:
        return floats(values), lengths
    except BadCell as error:
        at, fault = error.args
        raise BadCell(int(np.searchsorted(lengths.clip(0).cumsum(), at, "right")), fault) from None


def parsed_if_numbers(cells: Any) -> Any:
    """Turn printed lists into real ones, which are smaller. A fault is left to be named later."""
    try:
        values, lengths = number_lists(cells)
    except BadCell:
        return cells
    return pa.LargeListArray.from_arrays(offsets(lengths.clip(0)), values)


def _printed_numbers(cells: Any, is_cleaned: bool = False) -> tuple[Array, Ints]:
    is_missing = pc.is_in(cells, pa.array([None, *BLANKS], cells.type))
    blank, end = (pa.scalar(text, pa.large_string()) for text in ("", "\n"))
    filled = pc.if_else(is_missing, blank, cells.cast(pa.large_string()))
    _, ends, text = pc.binary_join_element_wise(filled, blank, end).buffers()
    starts, data = np.frombuffer(ends, np.int64)[: len(cells) + 1], text.to_pybytes()
    try:
        values, ends = numbers_in(data, starts[:-1], starts[1:] - 1)
    except NotANumber as error:
        at, word = error.args
        if not is_cleaned:  # as in array([1, 2], dtype=int8), [np.float32(1)] or 1|2
            return _printed_numbers(pc.replace_substring_regex(cells, rf"{WRAPPERS}|\|", " "), True)
        if "..." in word:
            raise BadCell(
                at, "was cut short by ... as it was printed. Save it as Parquet"
            ) from None
        raise BadCell(at, f"has {word!r:.40} among its numbers. Correct it") from None
    return values, np.where(is_missing.to_numpy(zero_copy_only=False), -1, np.diff(ends))


def sparse_vectors(cells: Any) -> tuple[Array, Array, Ints, Ints]:
    """Return columns and values end to end; each cell's count, and its stated size or else -1."""
    cells = plain(cells)
    if is_text(cells.type):
        cells = pa.array([_printed_sparse(at, x) for at, x in enumerate(cells.to_pylist())])
    if cells.null_count:
        raise BadCell(cells.is_null().index(True).as_py(), "is missing. Fill it in")
    if not (pa.types.is_struct(cells.type) and _is_sparse_struct(cells.type)):
        raise refusal(cells, "a sparse vector")
    fields = dict(zip(cells.type.names, cells.flatten(), strict=True))
    values, lengths = number_lists(fields["values"])
    given, counts = number_lists(fields.get("indices", pa.nulls(len(cells))))
    sizes = np.nan_to_num(floats(fields.get("size", pa.nulls(len(cells)))), nan=-1)
    is_dense, lengths = counts < 0, lengths.clip(0)
    sizes = np.where(is_dense, lengths, sizes.clip(-1, 1 << 40)).astype(np.int64)
    if (is_odd := ~is_dense & (counts != lengths)).any():
        raise BadCell(int(is_odd.argmax()), "has not as many indices as values. Correct it")
    owners = np.repeat(np.arange(len(cells)), lengths)
    columns = (np.arange(len(values)) - offsets(lengths)[owners]).astype(np.float64)
    columns[~is_dense[owners]] = given
    most = np.where(sizes < 0, 1 << 28, sizes.clip(max=1 << 28))[owners]
    if not (is_inside := (columns >= 0) & (columns < most) & (columns == columns.round())).all():
        at = is_inside.argmin()
        raise BadCell(int(owners[at]), f"has index {columns[at]:.15g}, outside it. Correct it")
    return columns.astype(np.int32), values, lengths, sizes


def _printed_sparse(at: int, text: str | None) -> dict[str, Any] | None:
    """Read Spark's (5,[0,3],[1.0,2.0]) or [1.0,0.0], or pgvector's {1:1,4:2}/5."""
    if text is None or text in BLANKS:
        return None
    try:
        numbers = [float(word) for word in re.findall(r"[^\s,:/(){}\[\]]+", text)]
        if text.startswith("("):
            size, *rest = numbers
            indices, values = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        elif text.startswith("{"):
            *rest, size = numbers
            indices, values = [index - 1 for index in rest[::2]], rest[1::2]
        else:
            size, indices, values = len(numbers), list(map(float, range(len(numbers)))), numbers
    except ValueError:
        raise BadCell(at, f"has {text!r:.40}, not a sparse vector. Correct it") from None
    return {"size": float(size), "indices": indices, "values": values}


def _densified(cells: Any) -> tuple[Array, Ints]:
    is_there = cells.is_valid().to_numpy(zero_copy_only=False)
    lengths = np.full(len(cells), -1)
    try:
        columns, values, counts, sizes = sparse_vectors(cells.drop_null())
    except BadCell as error:
        raise BadCell(int(np.flatnonzero(is_there)[error.args[0]]), error.args[1]) from None
    lengths[is_there] = sizes
    if sizes.min() < 0 or sizes.sum() > 1 << 28:
        raise BadCell(int(np.abs(lengths).argmax()), "is sparse, among dense vectors. Correct it")
    dense = np.zeros(sizes.sum(), values.dtype)
    np.add.at(dense, np.repeat(offsets(sizes)[:-1], counts) + columns, values)
    return dense, lengths
