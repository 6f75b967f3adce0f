"""An influence problem, and the coverage problem on a sample that stands for it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.core.notes import progress
from mpisub.graph.kernels import place_edges
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.influence import Cascades
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome, Problem

#: A value is estimated from so many covered sets, for a standard error of at most 0.4%.
ENOUGH_COVERED = 64_000
#: The sizes that a collection may have.
SIZES = (4096 * 2 ** (np.arange(76) / 4)).astype(np.int64)
FIRST_SETS = int(SIZES[0])
# A collection has at most so many entries, or so many for each node and edge.
_MOST_ENTRIES, _MOST_ENTRIES_AN_EDGE = 1 << 26, 32
_ENTRIES_AT_ONCE = 1 << 21


@dataclass(kw_only=True)
class InfluenceProblem(Problem):
    """All ranks make each call."""

    cascades: Cascades
    #: The last picks that were valued, as bytes, and what was found of them.
    valued: dict[bytes, tuple[Ints, int]] = field(default_factory=dict, init=False)
    #: The entries of the sets drawn for picking, in this rank's rows: positions, and set numbers.
    _entries: list[list[Array]] = field(default_factory=list, init=False)
    _n_drawn: int = field(default=0, init=False)

    def next_count(self, count: int, n_entries: float, n_covered: float) -> int:
        """Return how many sets should follow so many: no more, if they are at their limit."""
        most = max(
            _MOST_ENTRIES, _MOST_ENTRIES_AN_EDGE * (self.partition.n + len(self.cascades.edges))
        )
        wanted = count * min(max(ENOUGH_COVERED / max(n_covered, 1), 1.01), 128)
        allowed = SIZES[: np.searchsorted(SIZES, max(count * most / n_entries, count), "right")]
        return int(allowed[min(int(np.searchsorted(allowed, wanted)), len(allowed) - 1)])

    def draw(self, collection: str, start: int, stop: int) -> Iterator[tuple[Ints, Ints, Array]]:
        """Yield the numbers, sizes and nodes of this rank's sets, which are a run in each turn."""
        comm, share = self.comm, 256
        with progress("sampling cascades", stop - start) as advance:
            while start < stop:
                count = min(share * comm.size, stop - start)
                numbers = start + np.arange(
                    count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size
                )
                sizes, nodes = self.cascades.sets(self.seed, collection, numbers)
                yield numbers, sizes, nodes
                start, share = start + count, _ENTRIES_AT_ONCE * count // self.count(nodes) + 1
                advance(count)

    def coverage(self, count: int) -> OracleProblem:
        """Return the problem of covering the first so many sets. Its unit is a set."""
        comm, rows = self.comm, self.partition.rows
        addresses = np.zeros(self.partition.n, np.int64)
        addresses[rows.numbers] = rows.positions | comm.rank << 32
        holders, positions = np.divmod(comm.allreduce_sum(addresses), 1 << 32)
        holders = holders.astype(np.min_scalar_type(comm.size))
        positions = positions.astype(np.int32)
        for numbers, sizes, nodes in self.draw("picking", self._n_drawn, count):
            sets = numbers.astype(np.int32).repeat(sizes)
            self._entries.append(comm.alltoall(holders[nodes], positions[nodes], sets))
        self._n_drawn = count
        lengths = np.zeros(len(rows), np.int64)
        for at, _ in self._entries:
            lengths += np.bincount(at, minlength=len(rows))
        indptr = offsets(lengths)
        columns, cursors = np.empty(indptr[-1], np.int32), indptr[:-1].copy()
        for at, sets in self._entries:
            place_edges(at, sets, cursors, columns)
        scores = None if rows.scores is None else rows.scores * (count / self.cascades.whole)
        rows = replace(
            rows, n_columns=count, indptr=indptr, indices=columns, values=None, scores=scores
        )
        problem = self.becoming(
            OracleProblem,
            partition=replace(self.partition, rows=rows),
            oracle=Columnwise("coverage", np.ones(count, np.uint8), None),
            weights=[None],
            checkpoint=Checkpoint(comm),
        )
        problem.start_from_initial()
        return problem


@dataclass(frozen=True, kw_only=True)
class SampledCover(Outcome):
    """Its `upper_bound` is in sets, and holds for the first `n_sets`."""

    n_sets: int
