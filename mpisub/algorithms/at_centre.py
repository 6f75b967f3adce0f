"""Where k is a large share of n there is little to filter: the centre takes every row."""

import numpy as np

from mpisub.algorithms import finish
from mpisub.algorithms.job import Job
from mpisub.algorithms.journal import journal
from mpisub.algorithms.progress import Picks, Progress, announce
from mpisub.core.arrays import sum_of_largest
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution

#: The most that the centre holds otherwise, in units of √(nk) rows.
MOST_HELD = 12.0
# In nonzero entries of the whole input.
_WORTH_SHORTCUTS, _WORTH_FILTERING = 1 << 21, 1 << 27


def samples_every_row(job: Job) -> bool:
    """Tell whether Algorithm 3's p = 4√(k/n) has reached 1."""
    return 16 * job.k >= job.partition.n


def shortcuts(job: Job) -> tuple[bool, bool]:
    """Tell whether to take the sample in greedy's order, and whether to skip filtering instead.

    On small inputs with cheap gains the paper's guesses cost little, and now and then one has the
    best set. Nonzeros are counted, so that the format makes no difference.
    """
    if not job.oracle.may_skip_filtering:
        return False, False
    rows = job.partition.rows
    mine = rows.n_entries if rows.is_sparse else np.count_nonzero(rows.entries())
    [entries] = job.machines.total(np.array([mine]))
    if job.oracle.is_cheap and entries < _WORTH_SHORTCUTS:
        return False, False
    fits = job.partition.n <= MOST_HELD * job.sqrt_nk and entries < _WORTH_FILTERING
    return job.oracle.may_take_greedys_order, fits or samples_every_row(job)


def every_row(job: Job) -> Rows:
    """Give the centre a sample of all the rows that may be picked; the others get none."""
    machines, rows = job.machines, job.partition.rows
    if not job.available.all():
        rows = rows.take(job.available)
    job.sample_size += int(machines.total(np.array([len(rows)]))[0])
    if machines.size == 1:
        return rows
    survivors = machines.rows_gathered
    sample = machines.gather(rows).ascending()
    machines.rows_gathered = survivors
    return sample


def gather_and_pick(job: Job, progress: Progress) -> Progress:
    """Find sequential greedy's picks in two rounds."""
    machines = job.machines
    with machines.round("filter"):
        held = every_row(job)
    with machines.round("pick"), machines.others_waiting(), journal(job, progress):
        if machines.is_central:
            path = job.search.greedy(held, job.nothing, job.k)
            progress = concluded(job, progress.phase + 1, held, path, cut=0.0)
        return announce(job, progress)


def concluded(job: Job, phase: int, held: Rows, path: Solution, cut: float) -> Progress:
    """End a run in which `path` is known to be sequential greedy's.

    No row that the centre lacks is worth more than `cut` alone.
    """
    # After each prefix, no row gains more than greedy's next pick.
    next_gains = path.gains if len(path) == job.k else np.append(path.gains, 0.0)
    values = np.append(0.0, np.cumsum(path.gains))[: len(next_gains)]
    bound = float(np.min(values + job.k * next_gains))
    if job.method.algorithm == "threshold":  # Algorithm 7 would have found the largest singletons
        cut = max(cut, 0.0)
        excess = np.maximum(job.oracle.ceilings(held) - cut, 0)
        bound = min(bound, job.k * cut + sum_of_largest(excess, job.k))
    return Progress(phase, True, Picks.of(finish.polish(job, held, path)), bound)
