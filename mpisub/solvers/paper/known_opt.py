"""Algorithms 4 and 5, for a known OPT."""

from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.solvers.ladder import alphas
from mpisub.solvers.paper.primitives import (
    Pool,
    Run,
    TwoRounds,
    threshold_filter,
    threshold_greedy,
)


def algorithm_4(problem: OracleProblem, sample: Rows, opt: float) -> TwoRounds[list[Run]]:
    """A simple 2-round ½ approximation, assuming that OPT is known."""
    # Round 1, on each machine.
    tau = opt / (2 * problem.k)
    g0 = threshold_greedy(problem, Pool.of(sample), [problem.nothing], [tau])
    survivors = yield threshold_filter(problem, g0, [tau])

    # Round 2, on the centre.
    [g] = threshold_greedy(problem, survivors, g0, [tau])
    return [Run(opt, tau, g)]


def algorithm_5(
    problem: OracleProblem, sample: Rows, level: int, opts: list[float], g: list[Solution]
) -> TwoRounds[list[Run]]:
    """A 2t-round 1 − (t/(t+1))^t approximation: the body of its loop, for ℓ = `level`.

    It takes several guesses of OPT side by side, each with the G that its last level left.
    The loop is in `solvers.threshold`: it starts from G = ∅, and at each turn draws a fresh
    sample, drops the guesses that are full or too low, and saves a checkpoint.
    """
    # Round 2ℓ − 1, on each machine.
    taus = alphas(problem, opts, level)  # α_ℓ = (t/(t+1))^ℓ · OPT/k
    g0 = threshold_greedy(problem, Pool.of(sample), g, taus)
    survivors = yield threshold_filter(problem, g0, taus)

    # Round 2ℓ, on the centre.
    g = threshold_greedy(problem, survivors, g0, taus)
    return list(map(Run, opts, taus, g))
