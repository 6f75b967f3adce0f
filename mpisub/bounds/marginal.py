"""The bound that every monotone submodular f has: OPT ≤ f(P) + the best total of gains over P."""

import numpy as np

from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem


def marginal_bound(problem: OracleProblem, solution: Solution) -> float:
    """Return the least of these bounds for five prefixes P of the solution."""
    rows, bound = problem.partition.rows, np.inf
    prefixes = sorted({len(solution) * quarter // 4 for quarter in range(5)})
    states = problem.oracle.states_along(solution.rows, prefixes)
    for prefix, state in zip(prefixes, states, strict=True):
        picked = solution.first(prefix)
        at = np.flatnonzero(problem.available & ~rows.mask(picked.rows.numbers))
        gains = np.zeros(len(rows))
        gains[at] = problem.oracle.gain_bounds(state, rows, at)[1]
        total = problem.constraint.best_total_of_all(gains, rows, problem.comm)
        bound = min(bound, picked.value + total)
    return float(bound)
