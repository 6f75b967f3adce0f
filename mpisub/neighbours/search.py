"""Each client's nearest candidates, from one matrix product for each cell that it probes."""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Array, Ints, members_of, spans
from mpisub.core.rows import Rows
from mpisub.neighbours import list_kernels
from mpisub.neighbours.cells import Cells
from mpisub.neighbours.space import Multiplier, block_of

# Rounded points put a distance out by about 1/4000 of its root times the root of their norms.
_DOUBT = 2e-4
_ENTRIES_IN_BLOCK, _LEAST_ROWS, _MOST_COLUMNS = 1 << 18, 384, 4096


class Nearest:
    """The least keys offered to each of some clients."""

    def __init__(self, cuts: Array, length: int) -> None:
        self._keys = np.empty((len(cuts), 2 * length + 8), np.int64)
        self._counts, self._length = np.zeros(len(cuts), np.int64), length
        self.arguments = self._keys, self._counts, cuts.astype(np.float32), length

    def offer(self, clients: Ints, keys: Ints) -> "Nearest":
        list_kernels.offer_keys(*self.arguments, clients, keys)
        return self

    def lists(self) -> Ints:
        out = np.empty((len(self._counts), self._length), np.int64)
        list_kernels.close_lists(self._keys, self._counts, out)
        return out


def nearest_in_cells(
    cells: Cells, clients: Rows, probes: Ints, length: int, cuts: Array, is_exact: bool = False
) -> Ints:
    """Return the keys of each client's `length` nearest candidates within its cut, in no order.

    A client goes once to each rank that has some of its cells, and its list comes back.
    """
    comm = cells.comm
    if comm.size == 1:
        return _search(cells, clients, probes, length, cuts, is_exact)
    homes = np.where(probes < 0, -1, cells.owners[probes])
    homes.sort(axis=1)
    at, column = np.nonzero(np.diff(homes, axis=1, prepend=-1))
    owners = homes[at, column]
    plain = replace(clients, scores=None, costs=None, groups=None, weights=None)
    guests = comm.alltoall_rows(plain, at, owners)
    senders, places, probes, their_cuts = comm.alltoall(
        owners, np.full(len(at), comm.rank), at, probes[at], cuts[at]
    )
    found = _search(cells, guests, probes, length, their_cuts, is_exact)
    del guests
    return Nearest(cuts, length).offer(*comm.alltoall(senders, places, found)).lists()


def _search(
    cells: Cells, clients: Rows, probes: Ints, length: int, cuts: Array, is_exact: bool
) -> Ints:
    space, nearest = cells.space, Nearest(cuts, length)
    points = space.points(clients)
    at, column = np.nonzero(np.append(cells.owners, -1)[probes] == cells.comm.rank)
    for cell, visits in enumerate(members_of(probes[at, column], len(cells.sizes))):
        for span in spans(cells.edges[cell + 1] - cells.edges[cell], _MOST_COLUMNS):
            if len(visits):
                rows = cells.edges[cell] + np.arange(span.start, span.stop)
                _meet(cells, rows, points, at[visits], nearest, is_exact)
    return nearest.lists()


def _meet(
    cells: Cells, rows: Ints, clients: Rows, at: Ints, nearest: Nearest, is_exact: bool
) -> None:
    """Offer some clients consecutive candidates of one cell, all measured from its middle."""
    space, points = cells.space, cells.points
    middle = space.middle(points.span(rows[0], rows[-1] + 1))
    cell = space.factors(points, rows, middle, rounded=not is_exact)
    multiplier, scratch = Multiplier(cell), np.empty(len(rows) + 1, np.int32)
    low, doubt = (np.float32(1 - space.error(points)), 0.0) if is_exact else (1, _DOUBT)
    blocks = *block_of(clients), *block_of(points), int(rows[0]), points.numbers
    width = len(rows) + space.is_dense * points.n_columns
    pieces = -(-len(at) // max(_ENTRIES_IN_BLOCK // width, _LEAST_ROWS))
    for span in spans(len(at), -(-len(at) // pieces)):
        theirs = space.factors(clients, at[span], middle, rounded=not is_exact)
        sides = theirs.steps, theirs.norms * low, cell.steps, cell.norms * low
        list_kernels.offer_products(
            *nearest.arguments, at[span], multiplier.products(theirs), *sides, *blocks,
            space.scale, doubt, is_exact, scratch,
        )  # fmt: skip
