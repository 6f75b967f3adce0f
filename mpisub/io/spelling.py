"""Cells of any Arrow type as values that JSON can hold, and such values as Arrow's cells."""

import base64
import json
import uuid
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_DIGITS_OF_UNIT = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def values_of(cells: Any, is_label: bool = False) -> list[Any]:
    """Unlike `to_pylist`, it needs no pandas. Bytes are Base64, unless they are a label's text."""
    if isinstance(cells, pa.ChunkedArray):
        return [value for chunk in cells.chunks for value in values_of(chunk, is_label)]
    kind, types = cells.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return [x and str(uuid.UUID(bytes=x)) for x in cells.storage.to_pylist()]
        return values_of(cells.storage, is_label)
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind) or types.is_union(kind):
        return _decoded(cells, is_label)
    if types.is_nested(kind):
        pairs = zip(_nested(cells), cells.is_valid().to_pylist(), strict=True)
        return [value if is_there else None for value, is_there in pairs]
    if types.is_floating(kind):
        wide = cells.cast(pa.float64())
        return (wide if is_label else pc.if_else(pc.is_finite(wide), wide, None)).to_pylist()
    if types.is_duration(kind):
        scale, counts = -_DIGITS_OF_UNIT[kind.unit], cells.cast(pa.int64()).to_pylist()
        return [x if x is None else f"PT{Decimal(x).scaleb(scale).normalize():f}S" for x in counts]
    if types.is_interval(kind):
        return [None if x is None else list(x) for x in cells.to_pylist()]
    if types.is_temporal(kind):
        return _times(cells)
    if "binary" in str(kind):
        return [x if x is None else _spelled(x, is_label) for x in cells.to_pylist()]
    try:
        return cells.to_pylist()
    except UnicodeDecodeError:
        stored = cells.cast(pa.large_binary()).to_pylist()
        return [x if x is None else x.decode(errors="backslashreplace") for x in stored]


def _decoded(cells: Any, is_label: bool) -> list[Any]:
    with suppress(pa.ArrowNotImplementedError):
        if pa.types.is_dictionary(cells.type):
            return values_of(cells.dictionary_decode(), is_label)
    inner = (cell.value if cell.is_valid else None for cell in cells)
    return [None if x is None else values_of(pa.repeat(x, 1), is_label)[0] for x in inner]


def _nested(cells: Any) -> list[Any]:
    if pa.types.is_struct(kind := cells.type):
        fields = dict(zip(kind.names, map(values_of, cells.flatten()), strict=True))
        return [{name: x[at] for name, x in fields.items()} for at in range(len(cells))]
    if pa.types.is_map(kind):
        records = _nested(cells.cast(pa.list_(kind.field(0))))
        return [[list(pair.values()) for pair in pairs] for pairs in records]
    items, lengths = values_of(cells.flatten()), pc.list_value_length(cells).fill_null(0)
    return [items[a:b] for a, b in pairwise(accumulate(lengths.to_pylist(), initial=0))]


def _times(cells: Any) -> list[str | None]:
    """Spell them as Python does, but to the nanosecond."""
    try:
        texts = cells.cast(pa.string())
    except pa.ArrowInvalid:  # this host does not know the time zone
        texts = pc.binary_join_element_wise(
            cells.cast(pa.timestamp(cells.type.unit)).cast(pa.string()), "Z", ""
        )
    for old, new in [
        (r"(\.\d{6})000", r"\1"), (r"(\.\d{3})($|\D)", r"\1000\2"), (r"\.0+($|\D)", r"\1"),
        ("Z$", "+00:00"), (r"([-+]\d\d)(\d\d)$", r"\1:\2"),
    ]:  # fmt: skip
        texts = pc.replace_substring_regex(texts, old, new)
    return texts.to_pylist()


def _spelled(data: bytes, may_be_text: bool) -> str:
    with suppress(UnicodeDecodeError):
        if may_be_text and (text := data.decode()).isprintable():
            return text
    return base64.b64encode(data).decode()


def column_of(values: Sequence[Any]) -> Any:
    """Make an Arrow array of JSON's or a sheet's values. What would not come back becomes text."""
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        cells = pa.array(values)
        if "struct<>" not in str(cells.type) and not _mixes_truths(values):  # Parquet has none
            return cells

    def text(value: Any) -> str:
        is_json = isinstance(value, list | dict | bool)
        spelled = json.dumps(value, ensure_ascii=False) if is_json else str(value)
        return spelled.encode(errors="backslashreplace").decode()

    return pa.array([None if x is None else text(x) for x in values], pa.string())


def _mixes_truths(values: Sequence[Any]) -> bool:
    """Among fractions, Arrow takes true for 1."""
    return {bool, float} <= set(map(type, values))
