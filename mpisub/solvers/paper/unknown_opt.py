"""Algorithms 6 and 7, which guess OPT.

The paper's τ_j = v(1+ε)^j/k is a guess of OPT/2k. Here OPT itself is guessed, as v(1+ε)^j from
j = 0, and τ_j follows as in Algorithm 4. Those rungs also reach OPT/2k when OPT is near v.
"""

from mpisub.core.rows import Rows
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.filters import Filter
from mpisub.solvers import ladder
from mpisub.solvers.paper.primitives import (
    Pool,
    Run,
    Sending,
    TwoRounds,
    largest_singleton,
    threshold_filter,
    threshold_greedy,
)


def algorithm_6(problem: OracleProblem, sample: Rows) -> TwoRounds[list[Run]]:
    """A ½ − ε approximation in 2 rounds for dense inputs, where the sample has a large row.

    With `-t` above 1 it is also the first level of Algorithm 5, for every guess. The centre then
    adds higher guesses, from what Algorithm 7 sent.
    """
    # Round 1, on each machine.
    s = Pool.of(sample)
    v = largest_singleton(problem, s)  # of S, as in the prose: the box's "on M_i" varies with i
    guesses = ladder.guesses_of_opt(problem, v)  # v(1+ε)^j, until τ_j passes v
    taus = ladder.alphas(problem, guesses, level=1)  # guess/2k at t = 1
    g0 = threshold_greedy(problem, s, [problem.nothing] * len(taus), taus)
    survivors = yield threshold_filter(problem, g0, taus)

    # Round 2, on the centre. Each j scans the survivors of every j. That changes nothing: a row
    # that gains less than τ_j over G0_j gains less over any set that contains it.
    g = threshold_greedy(problem, survivors, g0, taus)
    return list(map(Run, guesses, taus, g))


def algorithm_7(problem: OracleProblem, sample: Rows) -> TwoRounds[tuple[list[Run], Pool]]:
    """A ½ − ε approximation in 2 rounds for sparse inputs. Also returns S, the largest rows."""
    # Round 1, on each machine. The paper's √(n/k) machines send O(k) rows each, √(nk) in all. To
    # send as many from any number, all use one cut: the sample's 4k-th largest singleton. The
    # sample's rate is p = 4√(k/n), so about 4k/p = √(nk) rows of V reach that.
    cut = problem.search.threshold_of_largest(sample, sample.positions, 4 * problem.k)
    is_large = Filter.after(problem.nothing.rows, cut)  # f({e}) ≥ the cut
    received = yield Sending([is_large])

    # Round 2, on the centre. It also holds the sample and what other algorithms sent, so it finds
    # S among them with the same test.
    held = Pool.of(received.rows)
    s = Pool(held.rows, problem.search.passing(*held, [is_large]))
    v = largest_singleton(problem, s)
    guesses = ladder.between(problem, v, problem.k * v)  # v(1+ε)^j, over the range of OPT
    taus = [guess / (2 * problem.k) for guess in guesses]  # whatever t is: it has no later level
    g = threshold_greedy(problem, s, [problem.nothing] * len(taus), taus)
    return list(map(Run, guesses, taus, g)), s
