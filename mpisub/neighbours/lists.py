"""Clients' lists of candidates: made across the ranks, and kept at the centre."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.rows import Rows, concatenate
from mpisub.neighbours.anchors import groups_of
from mpisub.neighbours.cells import Cells, make_cells
from mpisub.neighbours.list_kernels import NO_ENTRY, NUMBER_BITS
from mpisub.neighbours.problem import Location
from mpisub.neighbours.search import nearest_in_cells
from mpisub.problem.checkpoint import Checkpoint

# A client meets at least this many candidates for each place in its list.
_MET_A_PLACE = 6
# A piece takes little memory, and a few seconds.
_BYTES_IN_PIECE, _PRODUCTS_IN_PIECE = 96 << 20, 1 << 37
_BYTES_AN_ENTRY = 44  # at the centre, which keeps a few arrangements of the lists


class Clients(NamedTuple):
    """Some of this rank's rows, with what each counts for."""

    at: Ints
    weights: Floats
    #: The squared distance beyond which no candidate is of use to each.
    reach: Floats

    @staticmethod
    def of(problem: Location, at: Ints, weights: Floats) -> "Clients":
        return Clients(at, weights, problem.to_initial(at))

    def part(self, chosen: Array) -> "Clients":
        return Clients(self.at[chosen], self.weights[chosen], self.reach[chosen])


@dataclass(frozen=True)
class Lists:
    """A row of `table` is a client: its entries are candidates' numbers, and dissimilarities.

    `Rows` serves only to carry them. It has each client's floor for a score, which is what it
    costs if none of its list is picked, and its nearest cell for a group.
    """

    table: Rows

    @property
    def floors(self) -> Floats:
        assert self.table.scores is not None
        return self.table.scores

    @property
    def weights(self) -> Floats:
        assert self.table.weights is not None
        return self.table.weights

    def places_of(self, other: "Lists") -> Ints:
        """Return where some other lists' clients are among these."""
        numbers, order = self.table.numbers, np.argsort(self.table.numbers)
        return order[np.searchsorted(numbers, other.table.numbers, sorter=order)]

    def least(self) -> Floats:
        """Return each client's least dissimilarity, or its floor."""
        least, table = self.floors.copy(), self.table
        np.minimum.at(least, np.repeat(table.positions, table.row_nnz), table.entries())
        return least


@dataclass(frozen=True)
class Probing:
    """How to make lists."""

    length: int
    #: The least count of cells that a client meets, or none for all of them.
    cells: int | None
    #: Whether to measure every distance in full.
    is_exact: bool = False


def make_lists(
    problem: Location,
    clients: Clients,
    candidates: Ints,
    probing: Probing,
    steps: Checkpoint,
    name: str,
) -> Lists:
    """Give the centre every client's list. Neighbouring clients come together, for the caches."""
    comm, rows, space = problem.comm, problem.rows, problem.space
    count, most = problem.count(clients.at), problem.count(candidates)
    probing = replace(probing, length=max(min(probing.length, most), 1))
    entries = int(comm.allreduce_sum(np.array([rows.n_entries]))[0]) // problem.partition.n
    width = rows.n_columns if space.is_dense else 3 * entries
    pieces = -(-count * (4 * width + 40 * probing.length + 200) // _BYTES_IN_PIECE)
    if probing.cells is None:
        pieces = max(pieces, min(count * most * (width + 32) // _PRODUCTS_IN_PIECE, count // 4096))
    elif comm.is_root:
        comm.check_own_room(
            _BYTES_AN_ENTRY * count * probing.length,
            f"lists of {probing.length:,} neighbours for {count:,} rows",
            "Lower --neighbours, or give rank 0 more memory.",
        )
    cells = cache(lambda: make_cells(space, comm, rows, candidates, problem.seed, problem.n_groups))

    def piece(at: Ints) -> Rows:
        return _piece(problem, cells(), clients.part(at), probing)

    found = steps.gathered(name, rows.numbers[clients.at], pieces, piece, _no_lists())
    cells.cache_clear()
    table = concatenate([_no_lists(), *found])
    found.clear()
    assert table.groups is not None
    return Lists(table.take(np.lexsort((table.numbers, table.groups))))


def _no_lists() -> Rows:
    empty = Rows.none(0, True, np.float32)
    return replace(empty, scores=np.empty(0), groups=empty.numbers, weights=np.empty(0))


def _piece(problem: Location, cells: Cells, clients: Clients, probing: Probing) -> Rows:
    space, rows = problem.space, problem.rows
    length = probing.length + 1  # the one beyond the list gives its floor
    met = cells.sizes.sum() if probing.cells is None else _MET_A_PLACE * length
    probes = cells.probes(rows, clients.at, met, probing.cells or 1)
    reach = np.minimum(clients.reach * space.scale**2, 1e38)
    keys = nearest_in_cells(
        cells, rows.take(clients.at), probes, length, reach.astype(np.float32), probing.is_exact
    )
    lengths, is_entry = (keys >> 32).astype(np.int32).view(np.float32), keys != NO_ENTRY
    farthest = np.where(is_entry, lengths, 0).max(axis=1, initial=0).astype(np.float64)
    # A list that is short for want of cells says no more of the rest than a full one does.
    in_group = cells.group_sizes[groups_of(rows, clients.at, problem.n_groups)]
    met_all = np.append(cells.sizes, 0)[probes].sum(axis=1) == in_group
    is_whole = ~is_entry.all(axis=1) & (met_all | (farthest == 0) | (reach < 1e38))
    edges = np.where(is_whole, reach, farthest)
    floors = np.minimum(space.dissimilarities(edges, space.scale), space.worst * space.unit)
    lengths = space.dissimilarities(np.where(is_entry, lengths, np.float32(3e38)), space.scale)
    is_entry &= lengths < floors[:, None]
    table = Rows(
        rows.numbers[clients.at],
        0,
        offsets(is_entry.sum(axis=1)),
        (keys[is_entry] & NUMBER_BITS).astype(np.int32),
        lengths[is_entry],
        scores=floors,
        groups=probes[:, 0].astype(np.int64),
        weights=clients.weights,
    )
    return problem.comm.gather_rows(table)


def joined(parts: list[Lists], floors: Floats) -> Lists:
    """Merge lists for the first part's clients, and keep what is below these floors."""
    first = parts[0].table
    tables = [part.table for part in parts]
    places = [parts[0].places_of(part) for part in parts]
    owners = np.concatenate([np.repeat(p, t.row_nnz) for p, t in zip(places, tables, strict=True)])
    numbers = np.concatenate([table.columns() for table in tables])
    lengths = np.concatenate([table.entries() for table in tables])
    _, kept = np.unique(owners << 32 | numbers, return_index=True)
    kept = kept[lengths[kept] < floors[owners[kept]]]
    indptr = offsets(np.bincount(owners[kept], minlength=len(first)))
    table = replace(
        first, indptr=indptr, indices=numbers[kept], values=lengths[kept], scores=floors
    )
    return Lists(table)
