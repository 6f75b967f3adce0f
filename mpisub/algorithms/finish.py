"""Doing better than the paper with what the centre holds, in the same rounds."""

from collections import deque

import numpy as np

from mpisub.algorithms import challenge
from mpisub.algorithms.job import Job, best
from mpisub.core.arrays import kth_largest, largest, sum_of_largest
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.search.filters import Filter

_TOP_AT_CHECKPOINTS = 0.25  # times √(nk) rows, at each checkpoint


def worth_sending(job: Job, sample: Rows, path: Solution) -> list[Filter]:
    """Return filters for the rows that might beat greedy's path."""
    if job.method.finish == "none":
        return []
    prefixes = challenge.checkpoints(0, len(path))
    top = challenge.top_rows(job, sample, path.rows, prefixes, _TOP_AT_CHECKPOINTS)
    return [top, challenge.displacing(job, path)]


def bound(job: Job, held: Rows, path: Solution) -> float:
    """Return the least f(P) + the k largest gains over P, for a few prefixes P of the path.

    A row that was not worth sending gains no more over P than the path's next pick did.
    """
    f, least = job.oracle, np.inf
    next_gains = path.gains if len(path) == job.k else np.append(path.gains, 0.0)
    prefixes = sorted({(len(next_gains) - 1) // part for part in (16, 4, 2, 1)})
    ceilings = f.ceilings(held).copy()
    for prefix, state in zip(prefixes, f.states_along(path.rows, prefixes), strict=True):
        floor = next_gains[prefix]
        # Where k rows gain much, those that can only gain less need no look.
        likely = f.gains(state, held, largest(ceilings, 4 * job.k))
        cut = max(floor, kth_largest(likely, job.k)) if len(likely) >= job.k else floor
        at = np.flatnonzero(ceilings > cut)
        ceilings[at] = f.gains(state, held, at)
        excess = sum_of_largest(np.maximum(ceilings[at] - cut, 0), job.k)
        least = min(least, path.first(prefix).value + job.k * cut + excess)
    return float(least)


def at_centre(
    job: Job, held: Rows, path: Solution | None, winner: Solution, is_last: bool
) -> tuple[Solution, Solution]:
    """Return greedy's path through all that the centre holds, if not given, and the best set."""
    if job.method.finish == "none":
        return job.nothing, winner
    if path is None:
        path = job.search.greedy(held, job.nothing, job.k)
    winner = best(path, winner)
    return path, polish(job, held, winner) if is_last else winner


def polish(job: Job, held: Rows, solution: Solution) -> Solution:
    """Use any room that is left, and search for swaps if asked to."""
    solution = job.search.greedy(held, solution, job.k)
    if job.method.finish != "swap" or not 0 < len(solution) < len(held):
        return solution
    [picks] = deque(job.search.swaps(held, held.find(solution.rows.numbers), job.seed), maxlen=1)
    swapped = held.take(np.sort(picks))
    # Greedy's order gives falling gains, and leaves out any pick that now adds nothing.
    ordered = job.search.greedy(swapped, job.nothing, job.k)
    return best(solution, job.search.greedy(held, ordered, job.k))
