"""The `safetensors` format: a JSON header, then raw arrays.

The library's NumPy interface has no bfloat16, and the format is small, so it is read here.
"""

import json
import math
import os
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from mpisub.core.arrays import Array
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.bundles import Bundle, Member, axes_of, cut
from mpisub.io.files import File, RowsInFile, unreadable
from mpisub.io.options import Reading
from mpisub.io.source import Copier, Source, choose_array, dense_source

_MOST_HEADER_BYTES = 100_000_000  # the format's own limit
_METADATA = "__metadata__"
_TYPES = {
    "BOOL": "?",
    "BF16": "<u2",
    **{f"F{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
}


class _Brain:
    """A bfloat16 is the upper half of a float32."""

    dtype = np.dtype(np.float32)

    def __init__(self, halves: RowsInFile) -> None:
        self._halves, self.shape = halves, halves.shape

    def __getitem__(self, rows: slice) -> Array:
        return (self._halves[rows].astype(np.uint32) << 16).view(np.float32)


def open_safetensors(file: File, reading: Reading, resources: ExitStack) -> Source:
    header, tensors = _header(file)
    shapes = {key: tuple(x["shape"]) or (1,) for key, x in header.items() if key != _METADATA}
    name = choose_array(file.name, shapes, reading.dataset)
    kind = header[name]["dtype"]
    if kind not in _TYPES:
        raise InputError(
            f"{file.name}: {name} is of type {kind}, which mpisub cannot read; "
            "save it as real numbers, float16 or wider."
        )
    for packed in shapes.keys() - tensors.keys():
        warn(f"{file.name}: the entries of {packed} share bytes, so a --subset leaves it out")
    source = dense_source(
        file.name, "safetensors", _Brain(tensors[name]) if kind == "BF16" else tensors[name]
    )
    source.remarks = [f"tensor {name}"]
    members = {
        key: Member(
            axes_of(header[key]["shape"], source.n_rows),
            header[key]["dtype"],
            x.shape,
            partial(cut, x),
        )
        for key, x in tensors.items()
    }
    bundle = Bundle(name, lambda: members, partial(_save, header, tensors))
    source.copier = Copier((".safetensors",), bundle)
    return source


def _header(file: File) -> tuple[dict[str, Any], dict[str, RowsInFile]]:
    size, tensors = os.path.getsize(file.path), {}
    try:
        with open(file.path, "rb") as stream:
            start = 8 + int.from_bytes(stream.read(8), "little")
            if start > min(size, _MOST_HEADER_BYTES):
                raise ValueError("its header does not fit in it")
            header = json.loads(stream.read(start - 8))
        for name in (name for name in header.keys() if name != _METADATA):  # noqa: SIM118
            shape, (first, last) = header[name]["shape"], header[name]["data_offsets"]
            if (
                not all(type(x) is int and 0 <= x < 1 << 60 for x in (*shape, first, last))
                or len(shape) > 32
            ):
                raise ValueError(f"the shape of {name} is no list of counts")
            kind, count = header[name]["dtype"], math.prod(shape)
            # Another type is not read, but can be copied as so many bytes an entry.
            dtype = np.dtype(_TYPES.get(kind, f"V{max((last - first) // max(count, 1), 1)}"))
            is_whole = last - first == count * dtype.itemsize
            if start + last > size or (kind in _TYPES and not is_whole):
                raise ValueError(f"{name} has not the bytes that its shape needs")
            if is_whole:
                tensors[name] = RowsInFile(file, start + first, tuple(shape) or (1,), dtype)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise unreadable(file.name, "as safetensors", error) from None
    return header, tensors


def _save(
    header: dict[str, Any], tensors: dict[str, RowsInFile], values: dict[str, Any], path: str
) -> None:
    kept = {}
    for name, tensor in tensors.items():
        array = values[name] if name in values else tensor[:].reshape(header[name]["shape"])
        if array is not None:
            kept[name] = header[name]["dtype"], array
    _write(kept, header.get(_METADATA), path)


def write_safetensors(matrix: Array, path: str, suffix: str) -> None:
    little = matrix.astype(matrix.dtype.newbyteorder("<"))
    kinds = (kind for kind, dtype in _TYPES.items() if little.dtype == dtype and kind != "BF16")
    _write(
        {"X": (kind, little) if (kind := next(kinds, None)) else ("F64", little.astype("<f8"))},
        None,
        path,
    )


def _write(tensors: dict[str, tuple[str, Array]], metadata: Any, path: str) -> None:
    header, start = {_METADATA: metadata} if metadata else {}, 0
    widest_first = sorted(tensors.items(), key=lambda item: -item[1][1].itemsize)  # for alignment
    for name, (kind, array) in widest_first:
        header[name] = {
            "dtype": kind,
            "shape": array.shape,
            "data_offsets": [start, start := start + array.nbytes],
        }
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with open(path, "wb") as file:
        file.write(len(text).to_bytes(8, "little") + text)
        file.writelines(array.tobytes() for _, (_, array) in widest_first)
