"""Doing better than the paper with what the centre holds, in the same rounds."""

from collections import deque

import numpy as np

from mpisub.algorithms import challenge
from mpisub.algorithms.job import Job, best
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.search.filters import Filter

_TOP_AT_MILESTONES = 0.25  # times √(nk) rows, at each


def worth_sending(job: Job, sample: challenge.Sample, path: Solution) -> list[Filter]:
    """Return filters for the rows that might beat greedy's path."""
    if job.method.finish == "none":
        return []
    prefixes = challenge.milestones(0, len(path))
    top = challenge.top_rows(job, sample, path.rows, prefixes, _TOP_AT_MILESTONES)
    return [top, challenge.displacing(job, path)]


def owes_to_luck(
    job: Job, sample: Rows, filters: list[Filter], challenged: Solution, final: Solution
) -> bool:
    """Tell whether greedy has picked a row that is at the centre only because it was sampled.

    Each such pick stands for many as good that were left behind, which more rounds would find.
    """
    is_new = sample.mask(final.rows.numbers) & ~sample.mask(challenged.rows.numbers)
    picks = sample.take(is_new)
    return not job.search.passing(picks, np.ones(len(picks), bool), filters).all()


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
