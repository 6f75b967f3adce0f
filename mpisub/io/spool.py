"""Arrays set aside while a file is parsed: in memory at first, then in a temporary file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.io.files import writing_temporary

_BYTES_IN_MEMORY = 32 << 20


@contextmanager
def temporary_file() -> Iterator[IO[bytes]]:
    with writing_temporary():
        file = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        yield file
    finally:
        with suppress(OSError):  # closing tries a failed write again
            file.close()


class _OnDisk(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: Any


class Spool:
    """Records of arrays that nobody will change, filed under keys and read back in order."""

    def __init__(self, resources: ExitStack) -> None:
        self._resources = resources
        self._records: dict[int, list[list[Any]]] = {}
        self._file: IO[bytes] | None = None
        self._bytes = 0

    def append(self, *arrays: Array | None, key: int = 0) -> None:
        record = [None if array is None else self._keep(array) for array in arrays]
        self._records.setdefault(key, []).append(record)

    def records(self, key: int = 0) -> Iterator[list[Any]]:
        for record in self._records.get(key, []):
            yield [self._load(item) if isinstance(item, _OnDisk) else item for item in record]

    def _keep(self, array: Array) -> Array | _OnDisk:
        self._bytes += array.nbytes
        if self._bytes <= _BYTES_IN_MEMORY or not array.size:
            return array
        with writing_temporary():
            if self._file is None:
                self._file = self._resources.enter_context(temporary_file())
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(array).data)
            self._file.flush()
        return _OnDisk(offset, array.shape, array.dtype)

    def _load(self, item: _OnDisk) -> Array:
        array = np.empty(item.shape, item.dtype)
        file: Any = self._file
        file.seek(item.offset)
        file.readinto(array.data)
        return array


class LabelSpool:
    """The labels of consecutive rows, from row 0."""

    def __init__(self, resources: ExitStack) -> None:
        self._spool = Spool(resources)
        self._starts = [0]

    def append(self, labels: Any) -> None:
        """Add an Arrow array of strings, as its UTF-8 bytes and the offsets around each."""
        _, offsets, text = labels.buffers()
        ends = np.frombuffer(offsets, np.int32)[labels.offset :][: len(labels) + 1]
        self._spool.append(ends, np.frombuffer(text or b"", np.uint8), key=len(self._starts) - 1)
        self._starts.append(self._starts[-1] + len(ends) - 1)

    def whole(self) -> Any:
        """Return all the labels, as an Arrow array."""
        import pyarrow as pa

        records = (r for key in range(len(self._starts) - 1) for r in self._spool.records(key))
        pieces = [
            pa.StringArray.from_buffers(len(ends) - 1, pa.py_buffer(ends), pa.py_buffer(text))
            for ends, text in records
        ]
        return pa.chunked_array(pieces, pa.string()).cast(pa.large_string())

    def __call__(self, numbers: Ints) -> list[str]:
        labels = [""] * len(numbers)
        keys = np.searchsorted(self._starts, numbers, "right") - 1
        for key in np.unique(keys).tolist():
            [(ends, text)] = self._spool.records(key)
            joined, places = text.tobytes(), np.flatnonzero(keys == key)
            rows = numbers[places] - self._starts[key]
            for place, start, stop in zip(places, ends[rows], ends[rows + 1], strict=True):
                labels[place] = joined[start:stop].decode(errors="replace")
        return labels
