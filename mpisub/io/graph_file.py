"""The file of `--save-graph`: HDF5, with a header in JSON and a group for each set of lists.

A group has each client's `degrees`, and then all their `edges`, packed as `graph.kernels` says.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpisub.core.arrays import Ints, spans
from mpisub.errors import InputError
from mpisub.io.hdf5_file import new_hdf5
from mpisub.io.output import replacing

FORMAT_VERSION = 1
_VERSION, _HEADER, _CHECKSUM = "mpisub_graph_version", "header", "header_crc32"
#: The lists of every client among all rows. A file may also have one run's own.
WHOLE, OF_RUN = "graph", "run"
_EDGES_IN_BLOCK = 1 << 19
_FAULTS = (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError)


class ListBlock(NamedTuple):
    """The lists of consecutive clients."""

    start: int
    degrees: Ints
    edges: Ints


class Listing(NamedTuple):
    """A set of lists on its way to a file."""

    #: The digests of the searches that give these very lists.
    searches: list[str]
    n_edges: int
    longest: int
    blocks: Iterable[ListBlock]


def block_spans(n_clients: int, longest: int) -> Iterator[slice]:
    return spans(n_clients, _EDGES_IN_BLOCK // max(longest, 1))


def write_graph(path: str, header: dict[str, Any], listings: dict[str, Listing]) -> None:
    with replacing(path) as temporary, new_hdf5(temporary, has_checksums=True) as file:
        facts = {}
        for name, (searches, n_edges, longest, blocks) in listings.items():
            degrees = file.create_dataset(f"{name}/degrees", (header["shape"][0],), "<u4")
            edges = file.create_dataset(f"{name}/edges", (n_edges,), "<i8")
            filled, sums = 0, [0, 0]
            for block in blocks:
                degrees[block.start : block.start + len(block.degrees)] = block.degrees
                edges[filled : filled + len(block.edges)] = block.edges
                filled, sums = filled + len(block.edges), _summed(block, sums)
            facts[name] = {
                "searches": searches, "edges": n_edges, "longest": longest, "crc32": sums,
            }  # fmt: skip
        text = json.dumps(header | {"lists": facts}).encode()
        file.attrs.update(
            {_VERSION: FORMAT_VERSION, _HEADER: np.bytes_(text), _CHECKSUM: zlib.crc32(text)}
        )


class SavedGraph:
    def __init__(self, path: str, file: h5py.File) -> None:
        self.name, self._file = path, file
        if (version := file.attrs[_VERSION]) != FORMAT_VERSION:
            raise InputError(
                f"{path}: the graph has format version {version}, of a newer mpisub. "
                "Upgrade mpisub, or save the graph again with this one."
            )
        text = bytes(file.attrs[_HEADER])
        if zlib.crc32(text) != file.attrs[_CHECKSUM]:
            raise ValueError("its header fails its checksum")
        self.header: dict[str, Any] = json.loads(text)

    @staticmethod
    def open(path: str, resources: ExitStack) -> "SavedGraph | None":
        """Return None if it is no graph of ours."""
        with _explained(path):
            if not h5py.is_hdf5(path):
                return None
            with ExitStack() as mine:
                file = mine.enter_context(h5py.File(path, "r", locking=False))
                if _VERSION not in file.attrs:
                    return None
                resources.push(mine.pop_all())
            return SavedGraph(path, file)

    def blocks(self, name: str = WHOLE) -> Iterator[ListBlock]:
        """The checksums are compared after the last block, so use none before then."""
        with _explained(self.name):
            facts, (n_clients, n_rows) = self.header["lists"][name], self.header["shape"]
            filled, sums, group = 0, [0, 0], self._file[name]
            for span in block_spans(n_clients, facts["longest"]):
                degrees = group["degrees"][span].astype(np.int64)
                if len(degrees) != span.stop - span.start or degrees.max() > facts["longest"]:
                    raise ValueError("a list has an impossible length")
                edges = group["edges"][filled : filled + degrees.sum()].astype(np.int64)
                if len(edges) != degrees.sum() or (edges.astype(np.uint32) >= n_rows).any():
                    raise ValueError("a list is cut short, or names a row that is not there")
                yield (block := ListBlock(span.start, degrees, edges))
                filled, sums = filled + len(edges), _summed(block, sums)
            if sums != facts["crc32"]:
                raise ValueError("its lists fail their checksum")


def _summed(block: ListBlock, sums: list[int]) -> list[int]:
    arrays = block.degrees.astype("<u4"), block.edges.astype("<i8")
    return [zlib.crc32(array.data, before) for array, before in zip(arrays, sums, strict=True)]


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: you may not read this graph; change its permissions.") from None
    except _FAULTS as error:
        raise InputError(
            f"{path}: the graph is truncated or damaged ({error}). Copy it again, or make it "
            "again with --save-graph."
        ) from None
