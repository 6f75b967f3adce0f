"""Doing better than the paper with what the centre holds."""

from mpisub.algorithms.job import Job
from mpisub.objectives.oracle import Hurdles, Solution
from mpisub.rows import Rows


def worth_sending(job: Job, sample: Rows, path: Solution) -> list[Hurdles]:
    return []


def polish(job: Job, held: Rows, solution: Solution) -> Solution:
    """Use any room that is left."""
    return job.oracle.greedy(held, solution, job.k)
