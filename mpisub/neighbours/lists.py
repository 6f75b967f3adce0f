"""Clients' lists of candidates: made across the machines, and kept at the centre."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.notes import progress
from mpisub.core.rows import Rows, concatenate
from mpisub.neighbours.anchors import groups_of
from mpisub.neighbours.cells import Cells, make_cells
from mpisub.neighbours.list_kernels import NO_ENTRY, NUMBER_BITS
from mpisub.neighbours.problem import Problem
from mpisub.neighbours.search import nearest_in_cells
from mpisub.neighbours.steps import Steps

# A client meets at least this many cells, and this many candidates for each place in its list.
_LEAST_CELLS, _MET_A_PLACE = 12, 6
_BYTES_IN_PIECE = 96 << 20
_BYTES_AN_ENTRY = 44  # at the centre, which keeps a few arrangements of the lists


class Clients(NamedTuple):
    """Some of this machine's rows, with what each counts for."""

    at: Ints
    weights: Floats
    #: The squared distance beyond which no candidate is of use to each.
    reach: Floats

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
        np.minimum.at(least, np.repeat(table.everywhere, table.lengths), table.entries())
        return least


@dataclass(frozen=True)
class Search:
    """How to make lists."""

    length: int
    #: Whether to measure every distance in full, and whether to probe every cell.
    is_exact: bool = False
    is_exhaustive: bool = False


def make_lists(
    problem: Problem, clients: Clients, candidates: Ints, search: Search, steps: Steps, name: str
) -> Lists:
    """Give the centre every client's list. Neighbouring clients come together, for the caches."""
    machines, rows = problem.machines, problem.rows
    count, most = map(int, machines.total(np.array([len(clients.at), len(candidates)])))
    search = replace(search, length=max(min(search.length, most), 1))
    entries = int(machines.total(np.array([rows.n_entries]))[0]) // problem.partition.n
    width = rows.n_columns if problem.space.is_dense else 3 * entries
    pieces = -(-count * (4 * width + 40 * search.length + 200) // _BYTES_IN_PIECE)
    if machines.is_central and not search.is_exhaustive:
        machines.check_own_room(
            _BYTES_AN_ENTRY * count * search.length,
            f"lists of {search.length:,} neighbours for {count:,} rows",
            "Lower --neighbours, or give rank 0 more memory.",
        )
    cells = cache(
        partial(
            make_cells, problem.space, machines, rows, candidates, problem.seed, problem.n_groups
        )
    )
    piece_of = (seeds.uniform(0, "piece", rows.numbers[clients.at]) * pieces).astype(np.int64)
    found = [_no_lists()]
    with progress("finding neighbours", pieces) as advance:
        for piece in range(pieces):
            work = partial(_piece, problem, cells, clients.part(piece_of == piece), search)
            found.append(steps.rows(f"{name} {piece + 1} of {pieces}", work, _no_lists()))
            advance(1)
    cells.cache_clear()
    table = concatenate(found)
    found.clear()
    assert table.groups is not None
    return Lists(table.take(np.lexsort((table.numbers, table.groups))))


def _no_lists() -> Rows:
    empty = Rows.none(0, True, np.float32)
    return replace(empty, scores=np.empty(0), groups=empty.numbers, weights=np.empty(0))


def _piece(problem: Problem, made: Callable[[], Cells], clients: Clients, search: Search) -> Rows:
    space, rows, cells = problem.space, problem.rows, made()
    length = search.length + 1  # the one beyond the list gives its floor
    met = cells.sizes.sum() if search.is_exhaustive else _MET_A_PLACE * length
    probes = cells.probes(rows, clients.at, met, _LEAST_CELLS)
    reach = np.minimum(clients.reach * space.scale**2, 1e38)
    keys = nearest_in_cells(
        cells, rows.take(clients.at), probes, length, reach.astype(np.float32), search.is_exact
    )
    lengths, is_entry = (keys >> 32).astype(np.int32).view(np.float32), keys != NO_ENTRY
    farthest = np.where(is_entry, lengths, 0).max(axis=1, initial=0).astype(np.float64)
    # A list that is short for want of cells says no more of the rest than a full one does.
    in_group = cells.group_sizes[groups_of(rows, clients.at, problem.n_groups)]
    met_all = np.where(probes < 0, 0, cells.sizes[probes]).sum(axis=1) == in_group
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
    return problem.machines.gather(table)


def joined(parts: list[Lists], floors: Floats) -> Lists:
    """Merge lists for the first part's clients, and keep what is below these floors."""
    first = parts[0].table
    tables = [part.table for part in parts]
    places = [parts[0].places_of(part) for part in parts]
    owners = np.concatenate([np.repeat(p, t.lengths) for p, t in zip(places, tables, strict=True)])
    numbers = np.concatenate([table.columns() for table in tables])
    lengths = np.concatenate([table.entries() for table in tables])
    _, kept = np.unique(owners << 32 | numbers, return_index=True)
    kept = kept[lengths[kept] < floors[owners[kept]]]
    indptr = offsets(np.bincount(owners[kept], minlength=len(first)))
    table = replace(
        first, indptr=indptr, indices=numbers[kept], values=lengths[kept], scores=floors
    )
    return Lists(table)
