"""Rows in clusters, which show the central ones and the ones that a sample must not miss."""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.neighbours.anchors import Anchors, groups_of
from mpisub.neighbours.list_kernels import NO_ENTRY, NUMBER_BITS
from mpisub.neighbours.lists import Clients
from mpisub.neighbours.lloyd import first_centres, lloyd, sample_of
from mpisub.neighbours.problem import Location
from mpisub.neighbours.search import Nearest
from mpisub.neighbours.tally import Tally, total_of

_SAMPLED_A_CENTRE, _LLOYD_STEPS = 100, 6
_MOST_CENTRES = 2048


class Clustering:
    """Every row's nearest of some centres, which are by group if there are several."""

    def __init__(self, problem: Location, centres: Rows, n_groups: int) -> None:
        self._problem, self._size = problem, len(centres)
        self._at = np.flatnonzero(problem.are_points)
        anchors = Anchors(problem.space, centres, n_groups)
        self._labels, self._squared = anchors.nearest(problem.rows, self._at, "shortlisting")

    @staticmethod
    def for_picks(problem: Location, picks: Ints) -> "Clustering":
        """Cluster by Lloyd's method, with about a centre for each pick of each group."""
        space, comm, rows, at = problem.space, problem.comm, problem.rows, problem.clients
        counts = np.ceil(picks * min(_MOST_CENTRES / max(picks.max(), 1), 1)).astype(np.int64)
        sizes = comm.allreduce_sum(
            np.bincount(groups_of(rows, at, len(picks)), minlength=len(picks))
        )
        chances = _SAMPLED_A_CENTRE * counts / np.maximum(sizes, 1)
        sample = sample_of(rows, at, chances, problem.seed, "clusters")
        centres = first_centres(space, comm, sample, counts, problem.seed)
        centres = lloyd(space, comm, sample, centres, len(picks), _LLOYD_STEPS)
        return Clustering(problem, centres, len(picks))

    @staticmethod
    def around(
        problem: Location, picks: Rows, clients: Clients, n_groups: int, steps: int
    ) -> "Clustering":
        """Cluster by Lloyd's steps from some picks."""
        space, sample = (
            problem.space,
            replace(problem.rows.take(clients.at), weights=clients.weights),
        )
        centres = replace(problem, n_groups=n_groups).anchors(picks)[0].points
        centres = lloyd(space, problem.comm, sample, centres, problem.n_groups, steps)
        return Clustering(problem, centres, n_groups)

    def central(self, total: float) -> Ints:
        """Return the positions here of about so many rows in all, each near its centre."""
        problem, comm = self._problem, self._problem.comm
        count, cuts = max(round(total / max(self._size, 1)), 1), np.full(self._size, np.inf)
        kept = np.flatnonzero(problem.available[self._at] & (self._labels >= 0))
        lengths = (self._squared[kept] * problem.space.scale**2).astype(np.float32)
        keys = lengths.view(np.int32).astype(np.int64) << 32 | problem.rows.numbers[self._at[kept]]
        mine = Nearest(cuts, count).offer(self._labels[kept], keys[:, None]).lists()
        labels = np.arange(self._size)
        theirs = comm.alltoall(labels % comm.size, labels, mine)
        least = comm.allreduce_min(Nearest(cuts, count).offer(*theirs).lists())
        return problem.rows.find(np.unique(least[least != NO_ENTRY] & NUMBER_BITS))

    def importance(self, picks: int) -> Floats:
        """Return each row's chance to be a sample's one client: more, if far or lonely."""
        problem, comm = self._problem, self._problem.comm
        is_all = len(self._at) == len(problem.rows)
        weights = problem.weights if is_all else problem.weights[self._at]
        labels, squared = self._labels, self._squared
        if labels.min(initial=0) < 0:  # in a group that has no centre
            labels, squared = labels % (self._size + 1), np.where(labels < 0, 0, squared)
        sizes = Tally(self._size + 1).add(labels, weights).totals(comm)
        costs = np.minimum(problem.space.dissimilarities(squared), problem.space.worst)
        costs *= weights
        # The dearest few may be picked themselves, and must not hide the rest.
        usual = total_of(comm, np.minimum(costs, max(comm.kth_largest(costs, picks), 0)))
        shares = 0.5 / sizes.sum() + 0.1 / (self._size + 1) / np.where(sizes > 0, sizes, 1)
        costs *= 0.4 / usual if usual else 0
        costs += weights * shares[labels]
        if is_all:
            return costs
        chances = np.zeros(len(problem.rows))
        chances[self._at] = costs
        return chances
