"""Which rank works for which candidate, and the transpose that takes it that candidate's edges.

The placement changes how much is sent, and never the answer.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Directory, Route
from mpisub.core import seeds
from mpisub.core.arrays import Array, Ints, offsets
from mpisub.core.rows import Rows
from mpisub.graph import kernels
from mpisub.graph.graph import Graph, neighbours_of, with_room
from mpisub.graph.halo import number_locally
from mpisub.graph.kernels import NO_EDGE, ROW_BITS

# A candidate takes about as much work as so many edges.
_EDGES_A_CANDIDATE = 8
_SAMPLED_EDGES, _EDGES_IN_MESSAGE = 1 << 15, 1 << 19


class Transposed(NamedTuple):
    """A CSR row for each of this rank's candidates, with the same order on any ranks."""

    indptr: Ints
    #: Each names a place in `clients`. Spare room follows the last.
    edges: Ints
    #: The numbers of the clients that have an edge here. Those of one cell are adjacent.
    clients: Ints


class Placement:
    """Each rank gets a run of cells with its share of the edges, so that it has few ghosts.

    All ranks make each call.
    """

    def __init__(self, comm: Communicator, rows: Rows, at: Ints, cells: Ints, lists: Graph) -> None:
        """Place the rows `at`, which are in these `cells`, by a sample of some clients' `lists`."""
        self._comm, self._at, self._n_rows = comm, at, len(rows)
        self._n = bound_of(comm, rows.numbers)
        self._directory = Directory(comm, rows.numbers[at], self._n)
        owners = self._owners(rows.numbers[at], cells, lists)
        self._route = Route(comm, owners)
        arrived = comm.alltoall_rows(rows.without_entries(at), np.arange(len(at)), owners)
        self._order = np.argsort(self._route.there(cells)[0], kind="stable")
        #: The candidates that this rank works for, without their entries.
        self.candidates = arrived.take(self._order)
        #: By the directory's slots: a candidate's rank and position, and its cell's turn.
        addresses = self.by_row(self.candidates.positions | comm.rank << 32)[at]
        self._addresses = self._directory.put(addresses, -1)
        self._turns = self._directory.put(_turns_of(cells), 0)

    def _owners(self, numbers: Ints, cells: Ints, lists: Graph) -> Ints:
        comm, step = self._comm, len(lists.edges) // _SAMPLED_EDGES + 1
        sample = neighbours_of(lists.edges[::step])
        degrees = self._totals(Directory(comm, sample, self._n), np.full(len(sample), step))
        loads = np.bincount(cells, degrees + _EDGES_A_CANDIDATE, bound_of(comm, cells))
        loads = comm.allreduce_sum(loads.astype(np.int64))
        before = offsets(loads)[cells] + seeds.uniform(0, "placement", numbers) * loads[cells]
        return (before / (loads.sum() + 1) * comm.size).astype(np.int64)

    def _totals(self, named: Directory, counts: Ints) -> Ints:
        """Add up all ranks' counts for the rows that they name. Return those of the rows `at`."""
        return self._directory.get(named.reduce(np.add, counts, np.zeros(named.n_owned, np.int64)))

    def transpose(self, lists: Graph) -> Transposed:
        """Reverse the edges of some clients' lists, which this overwrites. Each is sent once.

        The lists go in one order on all ranks, by the cell of their first candidate. So the rows
        fill in that order, and both this and later passes over them stay in the cache.
        """
        comm, distinct = self._comm, number_locally(lists.edges, self._n)
        named, counts = Directory(comm, distinct, self._n), np.zeros(len(distinct), np.int64)
        kernels.count_neighbours(lists.edges, counts)
        indptr = offsets(self._route.there(self._totals(named, counts))[0][self._order])
        addresses, at = named.get(self._addresses), np.flatnonzero(lists.degrees)
        turns = named.get(self._turns)[neighbours_of(lists.edges[lists.indptr[at]])]
        keys = turns << 32 | lists.numbers[at]
        del named, counts, distinct, turns  # both forms of the graph are about to be in memory
        edges, cursors, clients, count = with_room(indptr[-1]), indptr[:-1].copy(), [at[:0]], 0
        for block in self._blocks(keys, lists.degrees[at]):
            words = self._exchange(lists, at[block], keys[block], addresses)
            heads = np.flatnonzero(words < 0)
            heads = heads[np.argsort(~words[heads], kind="stable")]
            kernels.place_lists(words, heads, count, cursors, edges)
            clients.append(~words[heads] & ROW_BITS)
            count += len(heads)
        return Transposed(indptr, edges, np.concatenate(clients))

    def _blocks(self, keys: Ints, degrees: Ints) -> Iterator[Ints]:
        """Yield positions by ascending key, in blocks that end at the same keys on all ranks."""
        order, start, last = np.argsort(keys), 0, 0
        keys, before = np.append(keys[order], NO_EDGE), offsets(degrees[order])
        while last < NO_EDGE:
            full = min(int(np.searchsorted(before, before[start] + _EDGES_IN_MESSAGE)), len(order))
            [last] = self._comm.allreduce_min(keys[full : full + 1])
            stop = int(np.searchsorted(keys, last))
            yield order[start:stop]
            start = stop

    def _exchange(self, lists: Graph, at: Ints, keys: Ints, addresses: Ints) -> Ints:
        """Send each rank its part of some lists. Return what came, in `split_lists`' form."""
        size, block = self._comm.size, (lists.indptr, lists.edges, at, keys, addresses)
        counts = np.zeros(size, np.int64)
        kernels.split_lists(*block, np.full(size, -1), counts, np.empty(0, np.int64))
        words = np.empty(counts.sum(), np.int64)
        kernels.split_lists(*block, np.full(size, -1), offsets(counts), words)
        return self._comm.alltoallv([words], [counts])[0][0]

    def by_row(self, by_candidate: Array) -> Array:
        """Return the candidates' values to their rows. Other rows get 0."""
        arrived = np.empty_like(by_candidate)
        arrived[self._order] = by_candidate
        found = np.zeros(self._n_rows, arrived.dtype)
        found[self._at] = self._route.back(arrived)
        return found

    def by_candidate(self, by_row: Array) -> Array:
        return self._route.there(by_row[self._at])[0][self._order]


def _turns_of(cells: Ints) -> Ints:
    """Return each cell's turn to be sent. Runs of 8 are shuffled, so a block loads all ranks."""
    return ((cells >> 3) * 0x9E3779B & (1 << 28) - 1) << 3 | cells & 7


def rows_named(comm: Communicator, rows: Rows, numbers: Ints) -> Ints:
    """Return the positions of this rank's rows that any rank names."""
    n = bound_of(comm, rows.numbers)
    named = Directory(comm, numbers, n)
    is_named = np.zeros(named.n_owned, bool)
    is_named[named.slots] = True
    return np.flatnonzero(Directory(comm, rows.numbers, n).get(is_named))


def bound_of(comm: Communicator, numbers: Ints) -> int:
    """Return a number above all ranks' numbers."""
    return int(comm.allreduce_max(np.array([numbers.max(initial=0)]))[0]) + 1
