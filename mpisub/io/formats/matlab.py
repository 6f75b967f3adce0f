"""The `matlab` format: .mat files before version 7.3, which is HDF5."""

from contextlib import ExitStack

from scipy import io, sparse

from mpisub.io.files import DAMAGED_OR_FOREIGN, File, unreadable
from mpisub.io.memory import sparse_source
from mpisub.io.options import Reading
from mpisub.io.source import Source, check_declared, choose_array, dense_source


def open_matlab(file: File, reading: Reading, resources: ExitStack) -> Source:
    try:
        with open(file.path, "rb") as stream:
            found = _matrices(io.loadmat(stream), "")
    except Exception as error:  # SciPy, NumPy and zlib each have their own
        raise unreadable(file.name, "as MATLAB's", error, DAMAGED_OR_FOREIGN) from None
    name = choose_array(file.name, {key: x.shape for key, x in found.items()}, reading.dataset)
    matrix = found[name]
    if sparse.issparse(matrix):
        check_declared(file.name, matrix.shape[0], matrix.nnz)
    source = (sparse_source if sparse.issparse(matrix) else dense_source)(
        file.name, "matlab", matrix
    )
    source.splittable, source.remarks = False, [f"variable {name}"]
    return source


def _matrices(variables: dict, prefix: str) -> dict:
    """Look inside structs too, as for the SuiteSparse collection's OracleProblem.A."""
    found: dict = {}
    for name, value in variables.items():
        dtype = getattr(value, "dtype", None)
        if dtype is not None and dtype.names and value.size == 1:
            found |= _matrices({key: value[key].item() for key in dtype.names}, f"{prefix}{name}.")
        elif dtype is not None and dtype.kind in "biufc" and not name.startswith("__"):
            found[prefix + name] = value
    return found
