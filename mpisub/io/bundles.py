"""Files of several named arrays, such as HDF5 and .npz, written again with only some rows.

An array with an entry for each row is cut, and the others are kept whole.
"""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets, spans
from mpisub.core.notes import warn
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.io.files import first_few
from mpisub.io.source import rows_at

#: Those axes of an array that have an entry for each row.
Axes = tuple[int, ...]


class Member(NamedTuple):
    axes: Axes
    #: Shards' members can be joined only if they are of one kind, and that is not None.
    kind: Any
    shape: tuple[int, ...]
    #: Cuts it along some axes, or none. It returns an array, or a value that has `joined`.
    read: Callable[[Axes, Ints], Any]


@dataclass(frozen=True)
class Bundle:
    """It serves as a `Copier`'s `write`."""

    #: The name of the member that was read, or of the group of them.
    matrix: str
    #: It refuses a file whose members cannot be cut.
    members: Callable[[], dict[str, Member]]
    #: Writes a file, given the members that are not kept whole. Those given as None are left out.
    save: Callable[[dict[str, Any], str], None]

    def __call__(self, numbers: Ints, path: str, suffix: str) -> None:
        members = self.members().items()
        self.save({name: x.read(x.axes, numbers) for name, x in members if x.axes}, path)


def axes_of(shape: Sequence[int], n_rows: int) -> Axes:
    return (0,) if tuple(shape[:1]) == (n_rows,) else ()


def kind_of(dtype: Any) -> Any:
    """NumPy would join numbers and words, as words."""
    return "number" if dtype.kind in "biuf" else dtype.names or dtype.kind


def cut(array: Any, axes: Axes, numbers: Ints) -> Array:
    """Read some rows of anything that slices like an array."""
    if not axes:
        return array[:] if array.shape else array[()]
    if axes[0]:
        step = max(BLOCK_ENTRIES // max(int(np.prod(array.shape[1:])), 1), 1)
        slabs = [array[x].take(numbers, axes[0]) for x in spans(max(array.shape[0], 1), step)]
        rows = np.concatenate(slabs, dtype=slabs[0].dtype)
    else:
        rows = rows_at(array, numbers)
    for axis in axes[1:]:
        rows = rows.take(numbers, axis)
    return rows


def joined(parts: list[Any], axes: Axes, order: Ints) -> Any:
    """Put parts end to end, and then in an order. Rows of two parts have a 0 between them."""
    for part in parts:
        if hasattr(part, "joined"):
            return part.joined(parts, axes, order)
    types = [part.dtype for part in parts]
    dtype = types[0] if len(set(types)) == 1 else np.result_type(*types)
    shape = [len(order) if axis in axes else size for axis, size in enumerate(parts[0].shape)]
    whole, start = np.zeros(shape, dtype), 0
    for part in parts:
        own = slice(start, start := start + part.shape[axes[0]])
        whole[tuple(own if axis in axes else slice(None) for axis in range(len(shape)))] = part
    return cut(whole, axes, order)


class SparseEntries(NamedTuple):
    """Unlike SciPy's matrices, it holds values of any type."""

    shape: tuple[int, ...]
    #: Each entry's row, and each entry's column.
    places: Sequence[Ints]
    values: Array

    @staticmethod
    def of_scipy(matrix: Any, axes: Axes, numbers: Ints) -> "SparseEntries":
        coo = matrix.tocoo()
        return SparseEntries(coo.shape, (coo.row, coo.col), coo.data).cut(axes, numbers)

    def to_scipy(self) -> Any:
        from scipy import sparse

        return sparse.coo_matrix((self.values, tuple(self.places)), self.shape)

    def cut(self, axes: Axes, numbers: Ints) -> "SparseEntries":
        places = [_places(numbers, x) if axis in axes else x for axis, x in enumerate(self.places)]
        is_kept = (places[0] >= 0) & (places[1] >= 0)
        shape = tuple(len(numbers) if axis in axes else x for axis, x in enumerate(self.shape))
        return SparseEntries(shape, [x[is_kept] for x in places], self.values[is_kept])

    @staticmethod
    def joined(parts: list["SparseEntries"], axes: Axes, order: Ints) -> "SparseEntries":
        starts = offsets(np.array([part.shape[axes[0]] for part in parts]))
        places = [
            np.concatenate([x.places[at] + starts[i] * (at in axes) for i, x in enumerate(parts)])
            for at in (0, 1)
        ]
        values = np.concatenate([part.values for part in parts])
        return SparseEntries(parts[0].shape, places, values).cut(axes, order)


def _places(numbers: Ints, sought: Array) -> Ints:
    """Return where each is among the numbers, or -1."""
    if not len(numbers):
        return np.full(len(sought), -1)
    order = np.argsort(numbers)
    at = order[np.searchsorted(numbers[order], sought).clip(max=len(numbers) - 1)]
    return np.where(numbers[at] == sought, at, -1)


def write_joined(
    shards: Sequence[Callable[[], AbstractContextManager[Bundle]]],
    numbers: Sequence[Ints],
    order: Ints,
    path: str,
) -> bool:
    """Write each shard's rows of these numbers as one file, unless their matrices are unlike."""
    outlines, matrices = [], set()
    for opened in shards:
        with opened() as bundle:
            outlines.append(bundle.members())
            matrices.add(bundle.matrix)
    names = dict.fromkeys(name for outline in outlines for name in outline)
    axes = {name: _shared_axes([outline.get(name) for outline in outlines]) for name in names}
    matrix = matrices.pop()
    entries = [x for name, x in axes.items() if matrix in (name, name.rpartition("/")[0])]
    if matrices or not any(entries):
        return False
    parts: dict[str, list[Any]] = {name: [] for name in names}
    for opened, own in zip(shards, numbers, strict=True):
        with opened() as bundle:
            for name, member in bundle.members().items():
                if (along := axes[name]) is not None:
                    value = member.read(along, own)
                    parts[name].append(value if along else _digest(value))
    values = {name: x and joined(parts.pop(name), x, order) for name, x in axes.items() if x != ()}
    _warn_of([name for name in values if values[name] is None], "are left out")
    _warn_of([name for name, x in parts.items() if len(set(x)) > 1], "are the first shard's")
    with shards[0]() as bundle:
        bundle.save(values, path)
    return True


def _shared_axes(found: list[Member | None]) -> Axes | None:
    """Return the axes along which the shards' members join; none if whole; None if they do not."""
    members = [member for member in found if member]
    if len(members) < len(found):
        return None
    if not all(member.axes for member in members):  # a length may match one shard's by chance
        return ()
    axes = max(members, key=lambda member: member.shape[member.axes[0]]).axes
    lengths = [{x.shape[axis] for axis in {*axes, *x.axes} if axis < len(x.shape)} for x in members]
    others = {(x.kind, *(n for at, n in enumerate(x.shape) if at not in axes)) for x in members}
    is_alike = len(others) == 1 and members[0].kind is not None
    return axes if is_alike and all(len(x) == 1 for x in lengths) else None


def _digest(value: Any) -> bytes:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, np.ndarray):
        return _digest(value.ravel().tolist())
    data = (
        b"".join(map(_digest, value)) if isinstance(value, tuple | list) else repr(value).encode()
    )
    return hashlib.sha256(data).digest()


def _warn_of(names: list[str], fate: str) -> None:
    if names:
        warn(
            f"--subset: arrays that differ from shard to shard and cannot be joined {fate}: "
            f"{first_few(names)}; --subset FOLDER/ keeps each shard's own"
        )
