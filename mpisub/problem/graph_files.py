"""`--graph` and `--save-graph`. Only the root touches the files, a block of lists at a time."""

import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints, offsets
from mpisub.core.notes import note
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.graph.graph import Graph
from mpisub.objectives.location import Location

if TYPE_CHECKING:  # the others load HDF5
    from mpisub.io.graph_file import ListBlock

_BYTES_AN_EDGE = 28
_MISMATCHES = {
    "data": "other data, or the same read with other options",
    "metric": "--metric {}",
    "weights": "other --weights",
    "groups": "other groups, or another choice of --within-groups",
    "target": "another --target",
}


class GraphFiles:
    """All ranks make each call, with the root's arguments."""

    def __init__(
        self, comm: Communicator, given: Any, save_as: Any, n_rows: int, resources: ExitStack
    ) -> None:
        """Open the graph, if one is `given`, for an input of `n_rows`."""
        from mpisub.io.foreign_graph import ForeignGraph
        from mpisub.io.graph_file import SavedGraph

        self._comm, self.n_rows = comm, n_rows
        self._file: Any = None
        if comm.is_root and given is not None:
            is_path = isinstance(given, str | os.PathLike)
            saved = SavedGraph.open(os.fsdecode(given), resources) if is_path else None
            self._file = saved or ForeignGraph(given, resources)
        #: That of the graph given, or None.
        self.name: str | None = comm.broadcast(self._file and self._file.name)
        #: That of a graph of ours; empty for any other.
        self.header: dict[str, Any] = comm.broadcast(getattr(self._file, "header", {}))
        self.save_as: str | None = comm.broadcast(save_as and os.fsdecode(save_as))
        self._n_edges = comm.broadcast(getattr(self._file, "n_edges", 0))
        self._n_edges = self.header["lists"]["graph"]["edges"] if self.header else self._n_edges

    def bind(self, data: Partition, location: Location, weights: Floats | None) -> None:
        """Take the fingerprint of all that distances depend on. Refuse a graph of anything else."""
        comm, clients, has_target = self._comm, location.clients(data), location.target is not None

        def digest(rows: Rows) -> list[int]:
            return [rows.n_columns, *replace(data, rows=rows).digest()]

        bare = data.rows.without_entries(data.rows.positions).without_sides()
        groups = replace(bare, groups=data.rows.groups)
        self._fingerprint = {
            "data": digest(data.rows.without_sides()),
            "metric": location.geometry.metric.name,
            "weights": None if weights is None else zlib.crc32(weights.data),
            "groups": digest(groups) if location.n_groups > 1 else None,
            "target": digest(clients.without_sides()) if has_target else None,
        }
        [last] = comm.allreduce_max(np.array([clients.numbers.max(initial=0)]))
        self._n_clients = int(last) + 1 if has_target else self.n_rows
        for key, stored in self.header.get("fingerprint", {}).items():
            if stored != self._fingerprint[key]:
                raise InputError(
                    f"{self.name}: the graph was made for {_MISMATCHES[key].format(stored)}. "
                    "Run as it was saved, or make a new one with --save-graph."
                )
        if self._file is not None and not self.header:
            whose = "--target" if has_target else "the input"
            self._file.check_shape(self._n_clients, self.n_rows, whose)

    @property
    def mean_length(self) -> float:
        return self._n_edges / self._n_clients

    def digest(self) -> Any:
        """Return what tells the graph given from any other, or None."""
        if self.name is None or self.header:
            return self.header.get("lists")
        sums = [0, 0]
        for _, *arrays in self._file.blocks() if self._file else ():
            sums = [zlib.crc32(x.tobytes(), before) for x, before in zip(arrays, sums, strict=True)]
        return self._comm.broadcast(sums)

    def lists_of(self, search: str) -> str | None:
        """Return the name of the stored lists that this very search made, if there are any."""
        stored = self.header.get("lists", {})
        return next((name for name in stored if search in stored[name]["searches"]), None)

    def read(self, numbers: Ints, *name: str) -> Graph:
        """Return the lists of this rank's clients, whose `numbers` ascend."""
        comm, parts = self._comm, [_no_lists()]
        comm.check_room(
            int(_BYTES_AN_EDGE * self.mean_length * len(numbers)),
            f"its part of the lists in {self.name}",
            "Give a graph of fewer neighbours, or use more nodes.",
        )
        blocks = self._file.blocks(*name) if self._file else iter(())
        while True:
            block = next(blocks, None)
            if not (ends := comm.broadcast(block and (block.start, len(block.degrees)))):
                return Graph.concatenate(parts)
            mine = numbers[slice(*np.searchsorted(numbers, np.cumsum(ends)))]
            asked, askers = comm.alltoall(np.zeros_like(mine), mine, np.full(len(mine), comm.rank))
            lists = _no_lists()
            if block is not None:
                lists = Graph(np.arange(ends[0], sum(ends)), offsets(block.degrees), block.edges)
            parts.append(lists.take(asked - ends[0]).alltoall(comm, askers))

    def save(self, facts: dict[str, Any], graphs: dict[str, tuple[Graph, list[str]]]) -> None:
        """Write each graph, with the digests of the searches that give it."""
        from mpisub.io.graph_file import Listing, write_graph

        assert self.save_as is not None
        comm, listings = self._comm, {}
        for name, (graph, searches) in graphs.items():
            n_edges = int(comm.allreduce_sum(np.array([len(graph.edges)]))[0])
            longest = int(comm.allreduce_max(np.array([graph.degrees.max(initial=0)]))[0])
            listings[name] = Listing(searches, n_edges, longest, self._at_root(graph, longest))
        if comm.is_root:
            header = {"shape": [self._n_clients, self.n_rows], "fingerprint": self._fingerprint}
            write_graph(self.save_as, header | facts, listings)
        else:
            for listing in listings.values():
                list(listing.blocks)
        note(f"saved the graph as {self.save_as}")

    def _at_root(self, graph: Graph, longest: int) -> Iterator["ListBlock"]:
        from mpisub.io.graph_file import ListBlock, block_spans

        for span in block_spans(self._n_clients, longest):
            at = np.arange(*np.searchsorted(graph.numbers, [span.start, span.stop]))
            lists = graph.take(at).alltoall(self._comm, np.zeros_like(at))
            if self._comm.is_root:
                degrees = np.zeros(span.stop - span.start, np.int64)
                degrees[lists.numbers - span.start] = lists.degrees
                yield ListBlock(span.start, degrees, lists.take(np.argsort(lists.numbers)).edges)


def _no_lists() -> Graph:
    return Graph(np.empty(0, np.int64), np.zeros(1, np.int64), np.empty(0, np.int64))
