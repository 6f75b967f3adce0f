"""Algorithms 6 and 7, which guess OPT. Each returns every G_j, and G* is the best of them."""

from mpisub.algorithms import ladder
from mpisub.algorithms.job import Job
from mpisub.algorithms.paper.primitives import (
    Pool,
    Run,
    Sending,
    TwoRounds,
    threshold_filter,
    threshold_greedy,
)
from mpisub.core.rows import Rows
from mpisub.search.filters import Filter


def algorithm_6(job: Job, sample: Rows) -> TwoRounds[list[Run]]:
    """A ½ − ε approximation in 2 rounds for dense inputs, where the sample has a large row."""
    # Round 1, on each machine.
    v = job.search.largest_singletons(sample, sample.everywhere, 1).gain
    guesses = ladder.sample_ladder(job, v)
    taus = ladder.thresholds(job, guesses, level=1)
    g0 = threshold_greedy(job, Pool.of(sample), [job.nothing] * len(taus), taus)
    survivors = yield threshold_filter(job, g0, taus)

    # Round 2, on the centre.
    g = threshold_greedy(job, survivors, g0, taus)
    return list(map(Run, guesses, taus, g))


def algorithm_7(job: Job, sample: Rows) -> TwoRounds[tuple[list[Run], Pool]]:
    """A ½ − ε approximation in 2 rounds for sparse inputs. Also returns S, the largest rows."""
    # Round 1, on each machine. The sample's 4k-th largest row stands for the input's √(nk)-th.
    cut = job.search.largest_singletons(sample, sample.everywhere, 4 * job.k)
    is_large = [Filter.after(job.nothing.rows, cut)]
    held, _ = yield Sending(is_large)

    # Round 2, on the centre, which has the sample's large rows too.
    s = Pool(held, job.search.passing(*Pool.of(held), is_large))
    v = job.search.largest_singletons(held, held.everywhere[s.marked], 1).gain
    guesses = ladder.ladder(job, v, job.k * v)
    taus = [guess / (2 * job.k) for guess in guesses]
    g = threshold_greedy(job, s, [job.nothing] * len(taus), taus)
    return list(map(Run, guesses, taus, g)), s
