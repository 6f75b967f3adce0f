"""Algorithms 1 to 3 of Liu and Vondrák. Each serves many guesses of OPT in one pass."""

from collections.abc import Sequence

from mpisub.algorithms.job import Job
from mpisub.core import seeds
from mpisub.core.arrays import Mask
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Bar, Hurdles, Solution


def threshold_greedy(
    job: Job, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float]
) -> list[Solution]:
    """ThresholdGreedy: add each row, in ascending row number, that gains τ while there is room."""
    return job.oracle.scan(rows, eligible, solutions, taus, job.k)


def threshold_filter(
    job: Job,
    eligible: Mask,
    solutions: Sequence[Solution],
    taus: Sequence[float],
    also: Sequence[Hurdles] = (),
) -> Rows:
    """ThresholdFilter: keep this machine's rows that gain τ over a solution that has room.

    Rows that clear a bar in `also` are kept too. A row is kept once, for however many reasons.
    """
    courses = [
        Hurdles.after(solution.rows, Bar(tau))
        for solution, tau in zip(solutions, taus, strict=True)
        if len(solution) < job.k
    ]
    rows = job.partition.rows
    return rows.take(job.oracle.clearing(rows, eligible, [*courses, *also]))


def partition_and_sample(job: Job, phase: int, size: float = 4.0) -> tuple[Rows, Mask]:
    """PartitionAndSample: share a sample of about `size`·√(nk) rows; mark this machine's others.

    The partition itself is made once, while loading: no answer depends on it.
    """
    rows = job.partition.rows
    p = size * job.sqrt_nk / max(job.partition.n, 1)
    sampled = seeds.chosen(job.seed, f"sample {phase}", rows.numbers, p)
    sample = job.machines.share(rows.take(sampled & job.available))
    job.sample_size += len(sample)
    return sample, ~sampled & job.available
