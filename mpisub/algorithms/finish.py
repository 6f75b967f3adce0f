"""Doing better than the paper with what the centre holds, in the same rounds."""

import numpy as np

from mpisub.algorithms import challenge
from mpisub.algorithms.job import Job, best
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.search.filters import Filter
from mpisub.search.swap import swap

_TOP_AT_CHECKPOINTS = 0.25  # times √(nk) rows, at each checkpoint


def worth_sending(job: Job, sample: Rows, path: Solution | None) -> tuple[Solution, list[Filter]]:
    """Return greedy's path, at first from the sample, and filters for rows that might beat it."""
    if job.method.finish == "none":
        return job.nothing, []
    if path is None:
        path = job.search.greedy(sample, job.nothing, job.k)
    prefixes = challenge.checkpoints(0, len(path))
    top = challenge.top_rows(job, sample, path.rows, prefixes, _TOP_AT_CHECKPOINTS)
    return path, [top, challenge.displacing(job, path)]


def at_centre(job: Job, held: Rows, winner: Solution, is_last: bool) -> tuple[Solution, Solution]:
    """Return greedy's path through all that the centre holds, and the best solution so far."""
    if job.method.finish == "none":
        return job.nothing, winner
    path = job.search.greedy(held, job.nothing, job.k)
    winner = best(path, winner)
    return path, polish(job, held, winner) if is_last else winner


def polish(job: Job, held: Rows, solution: Solution) -> Solution:
    """Use any room that is left, and search for swaps if asked to."""
    solution = job.search.greedy(held, solution, job.k)
    if job.method.finish != "swap" or not 0 < len(solution) < len(held):
        return solution
    swapped = held.take(np.sort(swap(job.oracle, held, held.find(solution.rows.numbers), job.seed)))
    # Greedy's order gives falling gains, and leaves out any pick that now adds nothing.
    ordered = job.search.greedy(swapped, job.nothing, job.k)
    return best(solution, job.search.greedy(held, ordered, job.k))
