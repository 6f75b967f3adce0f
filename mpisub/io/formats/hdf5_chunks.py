"""Read HDF5 arrays so that each compressed chunk is unpacked once, and none is made up."""

import math
from contextlib import ExitStack, suppress
from typing import Any

import h5py
import numpy as np

from mpisub.core.arrays import Array, spans
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.errors import InputError
from mpisub.io.files import FREELY_UNPACKED
from mpisub.io.spool import Spool

_BAND_BYTES = 128 << 20


def load_filters(name: str, array: h5py.Dataset) -> None:
    """Load Blosc, LZ4, Zstd and the like if the array needs them: otherwise only a read fails."""
    settings = array.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        code = settings.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{name}: {array.name} is compressed with HDF5 filter {code}, which is missing. "
                "Run `pip install hdf5plugin`."
            )


def check_written(name: str, array: h5py.Dataset) -> None:
    """What was never written takes no room, so a tiny file can declare a vast array."""
    size = (array.size or 0) * max(array.dtype.itemsize, 4)
    if size <= FREELY_UNPACKED or array.is_virtual or array.external:
        return
    written = array.id.get_storage_size()
    if array.chunks:
        written = array.id.get_num_chunks() * math.prod(array.chunks) * array.dtype.itemsize
    if 16 * written < size:
        raise InputError(
            f"{name}: {array.name} is declared as {' x '.join(f'{x:,}' for x in array.shape)}, but "
            "little or none of it was written. Write it again, or save it as a sparse matrix."
        )


def for_streaming(name: str, group: h5py.Group, key: str) -> h5py.Dataset:
    """Open a flat array with room for two chunks, or with no cache if it would only add a copy."""
    if not isinstance(array := group[key], h5py.Dataset):
        raise ValueError(f"{key} is not an array")
    load_filters(name, array)
    is_packed = array.id.get_create_plist().get_nfilters()
    room = 2 * math.prod(array.chunks) * array.dtype.itemsize if is_packed else 0
    array.id.close()  # or it would share its cache with the new one
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(101, room, 1.0)
    return h5py.Dataset(h5py.h5d.open(group.id, key.encode(), access), readonly=True)


class Banded:
    """A matrix of tall chunks. A band of them is unpacked whole, and kept while it is sliced."""

    def __init__(self, array: h5py.Dataset, resources: ExitStack) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        self._step = max(BLOCK_ENTRIES // array.shape[1], 1)
        self._band, self._held = -1, resources.enter_context(ExitStack())
        self._whole: Array | None = None

    def __getitem__(self, rows: slice) -> Array:
        height, start, parts = self._array.chunks[0], rows.start, []
        while start < min(rows.stop, self.shape[0]):
            band, inside = divmod(start, height)
            slab, skipped = divmod(inside, self._step)
            parts.append(self._slab(band, slab)[skipped : skipped + rows.stop - start])
            start += len(parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate([self._array[:0], *parts])

    def _slab(self, band: int, slab: int) -> Array:
        if band != self._band:
            self._unpack(band)
        if self._whole is not None:
            return self._whole[slab * self._step : (slab + 1) * self._step]
        return np.hstack([strip for [strip] in self._spool.records(slab)])

    def _unpack(self, band: int) -> None:
        (height, width), array = self._array.chunks, self._array
        self._held.close()
        self._band, self._whole, self._spool = band, None, Spool(self._held)
        rows = slice(band * height, (band + 1) * height)
        strips = _BAND_BYTES // (height * width * self.dtype.itemsize)
        if strips * width >= self.shape[1]:
            self._whole = array[rows]
            return
        for columns in spans(self.shape[1], max(strips // 4, 1) * width):
            strip: Any = array[rows, columns]
            for slab, span in enumerate(spans(len(strip), self._step)):
                self._spool.append(strip[span].copy(), key=slab)
