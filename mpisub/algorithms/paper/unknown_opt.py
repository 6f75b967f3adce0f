"""Algorithms 6 and 7, which guess OPT. Each returns every G_j, and G* is the best of them."""

from mpisub.algorithms.job import Job
from mpisub.algorithms.ladder import Ladder, alphas
from mpisub.algorithms.paper.primitives import (
    Pool,
    Run,
    Sending,
    TwoRounds,
    largest_singleton,
    threshold_filter,
    threshold_greedy,
)
from mpisub.core.rows import Rows
from mpisub.search.filters import Filter


def algorithm_6(job: Job, sample: Rows, ladder: Ladder) -> TwoRounds[list[Run]]:
    """A ½ − ε approximation in 2 rounds for dense inputs, where the sample has a large row."""
    # Round 1, on each machine. Each list has one item for each j.
    s = Pool.of(sample)
    v = largest_singleton(job, s)
    guesses = ladder.within_reach(v)
    taus = alphas(job, guesses, level=1)
    g0 = threshold_greedy(job, s, [job.nothing] * len(taus), taus)
    survivors = yield threshold_filter(job, g0, taus)

    # Round 2, on the centre.
    g = threshold_greedy(job, survivors, g0, taus)
    return list(map(Run, guesses, taus, g))


def algorithm_7(job: Job, sample: Rows, ladder: Ladder) -> TwoRounds[tuple[list[Run], Pool]]:
    """A ½ − ε approximation in 2 rounds for sparse inputs. Also returns S, the largest rows."""
    # Round 1, on each machine: send the largest rows, about √(nk) from all machines together.
    # The sample's 4k-th largest singleton stands for the input's √(nk)-th.
    cut = job.search.largest_singletons(sample, sample.everywhere, 4 * job.k)
    is_large = Filter.after(job.nothing.rows, cut)
    received = yield Sending([is_large])

    # Round 2, on the centre. S has the large rows that were sent, and those of the sample.
    s = Pool(received.rows, job.search.passing(*Pool.of(received.rows), [is_large]))
    v = largest_singleton(job, s)
    guesses = ladder.between(v, job.k * v)
    taus = [guess / (2 * job.k) for guess in guesses]
    g = threshold_greedy(job, s, [job.nothing] * len(taus), taus)
    return list(map(Run, guesses, taus, g)), s
