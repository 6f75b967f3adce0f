"""Algorithms 6 and 7, which guess OPT.

The paper's τ_j = v(1+ε)^j/k is a guess of OPT/2k. Here OPT itself is guessed, as v(1+ε)^j from
j = 0, and τ_j follows as in Algorithm 4. Those rungs also reach OPT/2k when OPT is near v.
"""

from mpisub.algorithms import ladder
from mpisub.algorithms.job import Job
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


def algorithm_6(job: Job, sample: Rows) -> TwoRounds[list[Run]]:
    """A ½ − ε approximation in 2 rounds for dense inputs, where the sample has a large row.

    With `-t` above 1 it is also the first level of Algorithm 5, for every guess. The centre then
    adds higher guesses, from what Algorithm 7 sent.
    """
    # Round 1, on each machine.
    s = Pool.of(sample)
    v = largest_singleton(job, s)  # of S, as the prose says: the box's "on M_i" would vary with i
    guesses = ladder.within_reach(job, v)  # v(1+ε)^j, until τ_j passes v
    taus = ladder.alphas(job, guesses, level=1)  # guess/2k at t = 1
    g0 = threshold_greedy(job, s, [job.nothing] * len(taus), taus)
    survivors = yield threshold_filter(job, g0, taus)

    # Round 2, on the centre. Each j scans the survivors of every j. That changes nothing: a row
    # that gains less than τ_j over G0_j gains less over any set that contains it.
    g = threshold_greedy(job, survivors, g0, taus)
    return list(map(Run, guesses, taus, g))


def algorithm_7(job: Job, sample: Rows) -> TwoRounds[tuple[list[Run], Pool]]:
    """A ½ − ε approximation in 2 rounds for sparse inputs. Also returns S, the largest rows."""
    # Round 1, on each machine. The paper's √(n/k) machines send O(k) rows each, √(nk) in all. To
    # send as many from any number, all use one cut: the sample's 4k-th largest singleton. The
    # sample's rate is p = 4√(k/n), so about 4k/p = √(nk) rows of V reach that.
    cut = job.search.threshold_of_largest(sample, sample.positions, 4 * job.k)
    is_large = Filter.after(job.nothing.rows, cut)  # f({e}) ≥ the cut
    received = yield Sending([is_large])

    # Round 2, on the centre. It also holds the sample and what other algorithms sent, so it finds
    # S among them with the same test.
    held = Pool.of(received.rows)
    s = Pool(held.rows, job.search.passing(*held, [is_large]))
    v = largest_singleton(job, s)
    guesses = ladder.between(job, v, job.k * v)  # v(1+ε)^j, over the range that OPT must be in
    taus = [guess / (2 * job.k) for guess in guesses]  # whatever t is: it has no later level
    g = threshold_greedy(job, s, [job.nothing] * len(taus), taus)
    return list(map(Run, guesses, taus, g)), s
