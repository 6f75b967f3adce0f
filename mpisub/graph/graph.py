"""This rank's rows of a graph, in CSR form."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints, Mask, offsets
from mpisub.core.row_kernels import copy_rows
from mpisub.graph.kernels import NO_EDGE, ROW_BITS

_EDGES_IN_MESSAGE = 1 << 19


def edges_to(rows: Array, distances: Floats) -> Ints:
    """Pack row numbers and non-negative distances as `graph.kernels` describes."""
    return ((distances + 0.0).view(np.int64) & ~ROW_BITS) | rows


def distances_of(edges: Ints) -> Floats:
    """Return the edges' distances, rounded down by up to a millionth; infinity for `NO_EDGE`."""
    return (np.minimum(edges, np.array(np.inf).view(np.int64)) & ~ROW_BITS).view(np.float64)


def neighbours_of(edges: Ints) -> Ints:
    return edges & ROW_BITS


def padded_neighbours_of(edges: Ints) -> Ints:
    """Return the edges' row numbers, and -1 for `NO_EDGE`."""
    return np.where(edges == NO_EDGE, -1, edges & ROW_BITS)


def with_room(count: int) -> Ints:
    """Allocate for so many edges and some more, which take no memory until they are written."""
    return np.empty(count + count // 8, np.int64)


@dataclass(frozen=True, eq=False)
class Graph:
    """Row `numbers[i]` has the edges `edges[indptr[i]:indptr[i + 1]]`.

    Rows and neighbours may be numbered apart, as clients and candidates are.
    """

    numbers: Ints
    indptr: Ints
    edges: Ints

    @staticmethod
    def from_lists(numbers: Ints, lists: Ints) -> "Graph":
        """Take a line of edges for each row, padded with `NO_EDGE`."""
        is_edge = lists != NO_EDGE
        edges = lists.reshape(-1) if is_edge.all() else lists[is_edge]
        return Graph(numbers, offsets(is_edge.sum(axis=1)), edges)

    @staticmethod
    def concatenate(parts: Iterable["Graph"]) -> "Graph":
        fields = zip(*((part.numbers, part.degrees, part.edges) for part in parts), strict=True)
        numbers, degrees, edges = map(np.concatenate, fields)
        return Graph(numbers, offsets(degrees), edges)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def degrees(self) -> Ints:
        return np.diff(self.indptr)

    def neighbours(self) -> Ints:
        return neighbours_of(self.edges)

    def distances(self) -> Floats:
        return distances_of(self.edges)

    def sources(self) -> Ints:
        """Return the position of each edge's row."""
        return np.repeat(np.arange(len(self)), self.degrees)

    def as_lists(self, length: int) -> Ints:
        """Undo `from_lists`. No row may have more than `length` edges."""
        lists = np.full((len(self), length), NO_EDGE)
        lists[np.arange(length) < self.degrees[:, None]] = self.edges
        return lists

    def nth(self, place: int) -> Ints:
        """Return each row's edge at this place in its list, or `NO_EDGE`."""
        found, at = np.full(len(self), NO_EDGE), np.flatnonzero(self.degrees > place)
        found[at] = self.edges[self.indptr[at] + place]
        return found

    def take(self, at: Ints) -> "Graph":
        indptr = offsets(self.indptr[at + 1] - self.indptr[at])
        edges = np.empty(indptr[-1], self.edges.dtype)
        copy_rows(self.indptr, self.edges, at, indptr, edges)
        return Graph(self.numbers[at], indptr, edges)

    def keep_edges(self, is_kept: Mask) -> "Graph":
        return Graph(self.numbers, offsets(is_kept)[self.indptr], self.edges[is_kept])

    def blocks(self, comm: Communicator) -> Iterator["Graph"]:
        """View the rows in consecutive blocks of bounded size, as many on every rank."""
        count = int(comm.allreduce_max(np.array([len(self.edges)]))[0]) // _EDGES_IN_MESSAGE + 1
        cuts = np.searchsorted(self.indptr, np.arange(count) * len(self.edges) // count)
        for start, stop in zip(cuts, [*cuts[1:], len(self)], strict=True):
            indptr = self.indptr[start : stop + 1]
            edges = self.edges[indptr[0] : indptr[-1]]
            yield Graph(self.numbers[start:stop], indptr - indptr[0], edges)

    def alltoall(self, comm: Communicator, owners: Ints) -> "Graph":
        """Send each row to its owner. Rows arrive one rank's after another's."""
        if comm.size == 1:
            return self
        order, counts = comm.by_owner(owners)
        sent = self.take(order)
        arrays, sizes = [sent.numbers, sent.degrees, sent.edges], sent.indptr[offsets(counts)]
        (numbers, degrees, edges), _ = comm.alltoallv(arrays, [counts, counts, np.diff(sizes)])
        return Graph(numbers, offsets(degrees), edges)
