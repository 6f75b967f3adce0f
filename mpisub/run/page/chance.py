"""Random picks to compare with: as many from each group, or as dear.

All ranks make each call. The sequences of rows are empty but on the root.
"""

from typing import NamedTuple

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.problem.problem import Problem, SpreadSolution

# If random rows are far cheaper than the picks, the comparison must still end soon.
_MOST_ROWS_A_PICK = 20


class RowSequence(NamedTuple):
    """Rows in some order, without their entries. A side that the input lacks is all zeros."""

    numbers: Ints
    groups: Ints
    costs: Floats
    scores: Floats

    def take(self, at: Ints) -> "RowSequence":
        return RowSequence(self.numbers[at], self.groups[at], self.costs[at], self.scores[at])


def described(problem: Problem, picks: SpreadSolution) -> RowSequence:
    """Gather the picks' numbers and sides, in order."""
    return RowSequence(*(picks.gather(problem.comm, side) for side in _sides(problem, picks.at)))


def group_sizes(problem: Problem, count: int) -> Ints:
    """Count the rows of each group that may be picked."""
    groups = problem.partition.rows.groups
    if groups is None:
        return problem.comm.allreduce_sum(np.array([np.count_nonzero(problem.available)]))
    return problem.comm.allreduce_sum(np.bincount(groups[problem.available], minlength=count))


def like_in_groups(
    problem: Problem, picks: RowSequence, sizes: Ints, runs: int
) -> list[RowSequence]:
    """Draw runs of rows in which each place holds a row of the same group as the pick there."""
    counts = np.bincount(picks.groups, minlength=len(sizes))
    pool = _pool(problem, runs * counts, sizes)
    starts = offsets(np.bincount(pool.groups, minlength=len(sizes)))
    by_group, turns = np.argsort(picks.groups, kind="stable"), np.empty_like(picks.groups)
    turns[by_group] = np.arange(len(by_group)) - offsets(counts)[picks.groups[by_group]]
    orders = (np.lexsort((_draws(problem, pool, run), pool.groups)) for run in range(runs))
    return [pool.take(order[starts[picks.groups] + turns]) for order in orders]


def like_in_cost(problem: Problem, picks: RowSequence, sizes: Ints, runs: int) -> list[RowSequence]:
    """Draw runs of rows that cost at most what the picks do, skipping those that do not fit."""
    costs, spent = problem.partition.rows.costs, float(picks.costs.sum())
    assert costs is not None
    # Rounded, since a sum's last bits depend on the ranks.
    total = float(
        f"{problem.comm.allreduce_sum(np.array([costs[problem.available].sum()]))[0]:.3g}"
    )
    most = _MOST_ROWS_A_PICK * len(picks.numbers) + 1000
    share = min(runs * (2 * spent / total + 100 / sizes.sum()), runs * most / sizes.sum(), 1)
    pool, found = _pool(problem, np.zeros_like(sizes), sizes, share), []
    for run in range(runs):
        order, left = np.argsort(_draws(problem, pool, run)), spent * (1 + 1e-12)
        kept: list[int] = []
        for at, cost in zip(order.tolist(), pool.costs[order].tolist(), strict=True):
            if cost <= left and len(kept) < most:
                kept.append(at)
                left -= cost
        found.append(pool.take(np.array(kept, np.int64)))
    return found


def _draws(problem: Problem, pool: RowSequence, run: int) -> Floats:
    return seeds.uniform(problem.seed, f"report {run}", pool.numbers)


def _pool(problem: Problem, wanted: Ints, sizes: Ints, share: float = 0.0) -> RowSequence:
    """Gather random rows: of each group, about the root's `share` and at least its `wanted`."""
    wanted, share = problem.comm.broadcast((wanted, share))
    rows, wanted = problem.partition.rows, np.minimum(wanted, sizes)
    draws, margin = seeds.uniform(problem.seed, "report", rows.numbers), 4 * np.sqrt(wanted)
    while True:
        chances = np.maximum((wanted + margin) / sizes.clip(1), share)
        is_drawn = draws < (chances[0] if rows.groups is None else chances[rows.groups])
        pool = _gathered(problem, np.flatnonzero(is_drawn & problem.available))
        if problem.comm.broadcast((np.bincount(pool.groups, minlength=len(sizes)) >= wanted).all()):
            return pool
        margin *= 2


def _sides(problem: Problem, at: Ints) -> RowSequence:
    rows = problem.partition.rows
    sides = (rows.groups, np.int64), (rows.costs, np.float64), (rows.scores, np.float64)
    mine: list[Array] = [
        np.zeros(len(at), kind) if side is None else side[at] for side, kind in sides
    ]
    return RowSequence(rows.numbers[at], *mine)


def _gathered(problem: Problem, at: Ints) -> RowSequence:
    joined = RowSequence(*problem.comm.alltoall(np.zeros_like(at), *_sides(problem, at)))
    return joined.take(np.argsort(joined.numbers))
