"""Another program's neighbours: an array of row numbers, or the pattern of a sparse matrix."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.graph_file import ListBlock
from mpisub.io.memory import NAME
from mpisub.io.opening import open_as_stored
from mpisub.io.options import Reading

_PAIRS_IN_BLOCK = 1 << 19
#: Where a file has several arrays, the first of these is the graph.
_USUAL_NAMES = ("obsp/distances", "neighbors", "neighbours", "indices", "I")
# Other formats number their columns as they meet them, or store whole numbers as floats.
_SPARSE_FORMATS = ("a SciPy matrix", "npz", "mtx", "hdf5", "matlab")
_TYPED_FORMATS = ("an array", "npy", "npz", "hdf5", "safetensors", "vecs", "bin")
_NOT_DISTANCES = "Give the neighbours' row numbers as integers (faiss's I), not their distances."


class ForeignGraph:
    """Its blocks' edges are bare row numbers."""

    def __init__(self, given: Any, resources: ExitStack) -> None:
        is_path = isinstance(given, str | os.PathLike)
        self.name = os.fsdecode(given) if is_path else "graph"
        dataset = _usual_name_in(self.name) if is_path else None
        reading = Reading(dataset=dataset).but(is_secondary=True, is_graph=True)
        with _as_graph():
            self._source = source = open_as_stored(given, reading, resources)
            is_typed = source.format in _TYPED_FORMATS and not source.template.is_sparse
            stored = source.take(np.arange(1)).dtype if is_typed and source.take else np.dtype(int)
        if source.template.is_sparse and source.format not in _SPARSE_FORMATS:
            raise InputError(
                f"{self.name}: this reads as {source.format}, which does not keep row numbers. "
                "Save the graph as an array (.npy, .csv) or a sparse matrix (.npz, .mtx)."
            )
        if stored.kind not in "iu":
            raise InputError(f"{self.name}: the graph's entries are {stored}. {_NOT_DISTANCES}")
        self.n_edges = source.n_entries

    def check_shape(self, n_clients: int, n_rows: int, clients: str) -> None:
        """`clients` says whose rows they are."""
        source = self._source
        if source.n_rows != n_clients or (source.template.is_sparse and source.n_columns != n_rows):
            wanted = f"{n_clients:,} x {f'{n_rows:,}' if source.template.is_sparse else 'm'}"
            raise InputError(
                f"{self.name}: the graph is {source.n_rows:,} x {source.n_columns:,}, but {clients}"
                f" has {n_clients:,} rows. Give one of {wanted}, with a row for each, in order."
            )
        self._n_rows = n_rows

    def blocks(self) -> Iterator[ListBlock]:
        with _as_graph():
            for block in self._source.read(0, 1):
                yield from map(self._lists, block.blocks(_PAIRS_IN_BLOCK))

    def _lists(self, block: Rows) -> ListBlock:
        start = int(block.numbers[0])
        if block.is_sparse:
            return ListBlock(start, block.row_nnz, block.columns().astype(np.int64))
        table, outside = block.matrix(), f"Row numbers go from 0 to {self._n_rows - 1:,}; -1 pads."
        for is_bad, cure in (
            (table != np.floor(table), _NOT_DISTANCES),
            ((table < -1) | (table >= self._n_rows), f"{outside} Give a graph of this input."),
        ):
            if is_bad.any():
                row, column = block.place_of(entry := int(is_bad.argmax()))
                raise InputError(
                    f"{self.name}: row {row}, column {column} is {table.flat[entry]:.15g}. {cure}"
                )
        return ListBlock(start, (table >= 0).sum(axis=1), table[table >= 0].astype(np.int64))


def _usual_name_in(path: str) -> str | None:
    """A file that cannot be read is left for its reader to explain."""
    with suppress(OSError, LookupError, RuntimeError, ValueError, zipfile.BadZipFile):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                names = [x for x in _USUAL_NAMES if x in file and getattr(file[x], "ndim", 2) == 2]
        else:
            with zipfile.ZipFile(path) as archive:
                names = [x for x in _USUAL_NAMES if f"{x}.npy" in archive.namelist()]
        return next(iter(names), None)
    return None


@contextmanager
def _as_graph() -> Iterator[None]:
    """The readers speak of the input, and of options that do not reach the graph."""
    try:
        yield
    except InputError as error:
        text = str(error).replace(NAME, "graph", str(error).startswith(NAME))
        if "--dataset" in text or "--format" in text:
            text += " That option does not reach --graph: save the graph alone, as .npy or .npz."
        raise InputError(text) from None
