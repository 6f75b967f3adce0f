"""The `matlab` format: .mat files before version 7.3, which is HDF5."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import io, sparse

from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.bundles import Bundle, Member, SparseEntries, axes_of, cut, kind_of
from mpisub.io.files import File, explaining
from mpisub.io.memory import sparse_source
from mpisub.io.options import Reading
from mpisub.io.source import Copier, Source, check_declared, choose_array, dense_source


def open_matlab(file: File, reading: Reading, resources: ExitStack) -> Source:
    found = {key: x for key, x in _leaves(_load(file)) if x.dtype.kind in "biufc"}
    name = choose_array(file.name, {key: x.shape for key, x in found.items()}, reading.dataset)
    matrix = found[name]
    if sparse.issparse(matrix):
        check_declared(file.name, matrix.shape[0], matrix.nnz)
    source = (sparse_source if sparse.issparse(matrix) else dense_source)(
        file.name, "matlab", matrix
    )
    source.splittable, source.remarks = False, [f"variable {name}"]
    members = partial(_members, file, source.n_rows)
    source.copier = Copier((".mat",), Bundle(name, members, partial(_save, file)))
    return source


def _load(file: File, **options: Any) -> dict[str, Any]:
    # SciPy, NumPy and zlib each have errors of their own.
    with explaining(file.name, "MATLAB's", (Exception,)), open(file.path, "rb") as stream:
        return {k: x for k, x in io.loadmat(stream, **options).items() if k[:2] != "__"}


def _as_declared(file: File) -> dict[str, Any]:
    """MATLAB stores whole numbers in few bytes, whatever their class."""
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)  # SciPy would make them real
        return _load(file, mat_dtype=True)
    return _load(file)


def _fields(value: Any) -> dict[str, Any] | None:
    """Return the fields of a single struct, such as the SuiteSparse collection's Problem."""
    if not value.dtype.names or value.size != 1 or isinstance(value, io.matlab.MatlabOpaque):
        return None
    return {key: value[key].item() for key in value.dtype.names}


def _leaves(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if hasattr(value, "dtype"):
            fields = _fields(value)
            yield from _leaves(fields, f"{prefix}{name}.") if fields else [(prefix + name, value)]


def _members(file: File, n_rows: int) -> dict[str, Member]:
    def member(value: Any) -> Member:
        axes = axes_of(value.shape, n_rows) or ((1,) if value.shape == (1, n_rows) else ())
        if sparse.issparse(value):
            return Member(axes, "sparse", value.shape, partial(SparseEntries.of_scipy, value))
        return Member(axes, kind_of(value.dtype), value.shape, partial(cut, value))

    return {name: member(value) for name, value in _leaves(_as_declared(file))}


def _save(file: File, values: dict[str, Any], path: str) -> None:
    def kept(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, stored in variables.items():
            value = values.get(prefix + name, stored)
            if isinstance(stored, io.matlab.MatlabOpaque | io.matlab.MatlabFunction):
                warn(f"{file.name}: only MATLAB can write its objects, so the subset lacks one")
            elif hasattr(stored, "dtype") and (fields := _fields(stored)):
                yield name, dict(kept(fields, f"{prefix}{name}."))
            elif value is not None:
                yield name, value.to_scipy() if isinstance(value, SparseEntries) else value

    with open(path, "wb") as out:
        io.savemat(out, dict(kept(_as_declared(file), "")), long_field_names=True)
