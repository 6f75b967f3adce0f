"""Where k is a large share of n there is little to filter: the centre takes every row."""

import numpy as np

from mpisub.core.arrays import sum_of_largest
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.solvers import finish
from mpisub.solvers.journal import journal
from mpisub.solvers.progress import Picks, Progress, announce

#: The most that the centre holds otherwise, in units of √(nk) rows.
MOST_HELD = 12.0
# In nonzero entries of the whole input.
_WORTH_SHORTCUTS, _WORTH_FILTERING = 1 << 21, 1 << 27


def samples_every_row(problem: OracleProblem) -> bool:
    """Tell whether Algorithm 3's p = 4√(k/n) has reached 1."""
    return 16 * problem.k >= problem.partition.n


def shortcuts(problem: OracleProblem) -> tuple[bool, bool]:
    """Tell whether to take the sample in greedy's order, and whether to skip filtering instead.

    On small inputs with cheap gains the paper's guesses cost little, and now and then one has the
    best set. Nonzeros are counted, so that the format makes no difference.
    """
    if not problem.oracle.may_skip_filtering:
        return False, False
    rows = problem.partition.rows
    mine = rows.n_entries if rows.is_sparse else np.count_nonzero(rows.entries())
    [entries] = problem.comm.allreduce_sum(np.array([mine]))
    if problem.oracle.is_cheap and entries < _WORTH_SHORTCUTS:
        return False, False
    fits = problem.partition.n <= MOST_HELD * problem.sqrt_nk and entries < _WORTH_FILTERING
    return problem.oracle.may_take_greedys_order, fits or samples_every_row(problem)


def every_row(problem: OracleProblem) -> Rows:
    """Give the centre a sample of all the rows that may be picked; the others get none."""
    comm, rows = problem.comm, problem.partition.rows
    if not problem.available.all():
        rows = rows.take(problem.available)
    problem.sample_size += int(comm.allreduce_sum(np.array([len(rows)]))[0])
    if comm.size == 1:
        return rows
    survivors = comm.rows_gathered
    sample = comm.gather_rows(rows).ascending()
    comm.rows_gathered = survivors
    return sample


def gather_and_pick(problem: OracleProblem, progress: Progress) -> Progress:
    """Find sequential greedy's picks in two rounds."""
    comm = problem.comm
    with comm.round("filter"):
        held = every_row(problem)
    with comm.round("pick"), comm.others_waiting(), journal(problem, progress):
        if comm.is_root:
            path = problem.search.greedy(held, problem.nothing)
            progress = concluded(problem, progress.phase + 1, held, path, cut=0.0)
        return announce(problem, progress)


def concluded(
    problem: OracleProblem, phase: int, held: Rows, path: Solution, cut: float
) -> Progress:
    """End a run in which `path` is known to be sequential greedy's.

    No row that the centre lacks is worth more than `cut` alone.
    """
    # After each prefix, no row gains more than greedy's next pick.
    next_gains = path.gains if len(path) == problem.k else np.append(path.gains, 0.0)
    values = np.append(0.0, np.cumsum(path.gains))[: len(next_gains)]
    bound = float(np.min(values + problem.k * next_gains))
    if (
        problem.method.algorithm == "threshold"
    ):  # Algorithm 7 would have found the largest singletons
        cut = max(cut, 0.0)
        excess = np.maximum(problem.oracle.ceilings(held) - cut, 0)
        bound = min(bound, problem.k * cut + sum_of_largest(excess, problem.k))
    return Progress(phase, True, Picks.of(finish.polish(problem, held, path)), bound)
