"""Copy what ties HDF5's objects to one another: attributes, references and dimension scales."""

from typing import Any

import h5py
import numpy as np

from mpisub.core.notes import warn

_OF_SCALES = ("DIMENSION_LIST", "REFERENCE_LIST")


def address_of(node: Any) -> tuple[int, int]:
    """Two names of one object have one address."""
    facts = h5py.h5o.get_info(node.id)
    return facts.fileno, facts.addr


def has_references(dtype: Any) -> bool:
    inner = [dtype[name] for name in dtype.names or ()]
    if isinstance(listed := h5py.check_vlen_dtype(dtype.base), np.dtype):
        inner.append(listed)
    return h5py.check_ref_dtype(dtype.base) is not None or any(map(has_references, inner))


class Referrer:
    """A reference is an address in its file, so it is made again once all objects are copied."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._pairs: list[tuple[Any, Any]] = []
        self._copies: dict[tuple[int, int], Any] = {}
        self._cut: set[tuple[int, int]] = set()
        self._has_lost = False

    def add(self, node: Any, copy: Any, is_cut: bool) -> None:
        """The copy has no attributes yet. If it `is_cut`, it holds the original's references."""
        self._pairs.append((node, copy))
        self._copies[address_of(node)] = copy
        if is_cut:
            self._cut.add(address_of(node))

    def finish(self) -> None:
        for node, copy in self._pairs:
            file = node.file
            for name in (name for name in node.attrs if name not in _OF_SCALES):
                value, dtype = node.attrs[name], node.attrs.get_id(name).dtype
                value = self._moved(file, value) if has_references(dtype) else value
                copy.attrs.create(name, value, dtype=dtype)
            if isinstance(node, h5py.Dataset) and has_references(node.dtype) and copy.size:
                stored = copy if address_of(node) in self._cut else node
                copy[()] = self._moved(file, stored[()])
        for node, copy in self._pairs:
            for axis, dimension in enumerate(node.dims if _OF_SCALES[0] in node.attrs else ()):
                for scale in map(address_of, dimension.values()):
                    if scale in self._copies:
                        copy.dims[axis].attach_scale(self._copies[scale])
        if self._has_lost:
            warn(
                f"{self._name}: references to regions of the rows, or to objects that are gone, "
                "are null in the subset"
            )

    def _moved(self, file: h5py.File, value: Any) -> Any:
        if isinstance(value, h5py.Reference):
            return self._reference(file, value) if value else value
        if not isinstance(value, np.ndarray | np.void) or not value.dtype.hasobject:
            return value
        moved = np.array(value)
        for name in moved.dtype.names or ():
            moved[name] = self._moved(file, moved[name])
        for at in () if moved.dtype.names else np.ndindex(moved.shape):
            moved[at] = self._moved(file, moved[at])
        return moved

    def _reference(self, file: h5py.File, reference: Any) -> Any:
        try:
            copy = self._copies[address := address_of(file[reference])]
            if not isinstance(reference, h5py.RegionReference):
                return copy.ref
            if address not in self._cut:
                region = h5py.h5r.get_region(reference, file.id)
                return h5py.h5r.create(copy.id, b".", h5py.h5r.DATASET_REGION, region)
        except (KeyError, ValueError):
            pass
        self._has_lost = True
        return type(reference)()
