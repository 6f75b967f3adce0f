"""Which rank works for which candidate. It changes how much is sent, and never the answer."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Directory, Route
from mpisub.core import seeds
from mpisub.core.arrays import Array, Ints, offsets
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph
from mpisub.index.ivf import Cells

# A candidate takes about as much work as so many edges.
_EDGES_A_CANDIDATE = 8


class Placement:
    """Each rank gets a run of cells with its share of the edges, so that it has few ghosts.

    All ranks make each call.
    """

    def __init__(
        self, comm: Communicator, rows: Rows, at: Ints, cells: Cells, degrees: Ints, n: int
    ) -> None:
        """Place the rows `at`, which are in `cells`. `degrees` are those of a transposed graph."""
        self._comm, self._at, self._n_rows, self.n = comm, at, len(rows), n
        directory, labels = Directory(comm, rows.numbers[at], n), cells.labels
        sizes = directory.get(degrees) + _EDGES_A_CANDIDATE
        loads = comm.allreduce_sum(np.bincount(labels, sizes, len(cells.sizes)).astype(np.int64))
        draws = seeds.uniform(0, "placement", rows.numbers[at])
        shares = (offsets(loads)[labels] + draws * loads[labels]) / (loads.sum() + 1)
        owners = (shares * comm.size).astype(np.int64)
        self._route, self._owners = Route(comm, owners), directory.put(owners, comm.rank)
        numbers, labels = self._route.there(rows.numbers[at], labels)
        self._order = np.lexsort((numbers, labels))
        arrived = comm.alltoall_rows(rows.without_entries(at), np.arange(len(at)), owners)
        #: The candidates that this rank works for, without their entries.
        self.candidates = arrived.take(self._order)

    def moved(self, transposed: Graph) -> Graph:
        """Return a transposed graph's row for each of this rank's candidates."""
        transposed = transposed.alltoall(self._comm, self._owners)
        order = np.argsort(transposed.numbers, kind="stable")
        wanted = np.searchsorted(transposed.numbers[order], self.candidates.numbers)
        return transposed.take(order[wanted])

    def by_row(self, by_candidate: Array) -> Array:
        """Return the candidates' values to their rows. Other rows get 0."""
        arrived = np.empty_like(by_candidate)
        arrived[self._order] = by_candidate
        found = np.zeros(self._n_rows, arrived.dtype)
        found[self._at] = self._route.back(arrived)
        return found

    def by_candidate(self, by_row: Array) -> Array:
        return self._route.there(by_row[self._at])[0][self._order]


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
