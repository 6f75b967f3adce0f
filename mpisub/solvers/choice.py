"""Selection under quotas, a budget or a target, and the choice among all the algorithms."""

import math

from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.solvers.greedy import greedy
from mpisub.solvers.randgreedi import randgreedi
from mpisub.solvers.threshold import threshold

_UNDER_K_ALONE = {"greedy": greedy, "randgreedi": randgreedi}


def choose(problem: OracleProblem) -> Outcome:
    """Run the algorithm that the job's method and limit call for."""
    if problem.constraint.is_plain:
        return _UNDER_K_ALONE.get(problem.method.algorithm, threshold)(problem)
    if problem.constraint.cover is not None:
        from mpisub.solvers.set_cover.solver import cheapest_cover

        return cheapest_cover(problem)
    from mpisub.solvers.packing import best_within_limit

    return best_within_limit(problem)


def assess(problem: OracleProblem, solution: Solution) -> Outcome:
    """Return what is known of a subset that a user gave. A cover's bound takes a selection."""
    if problem.constraint.cover is None:
        return Outcome(solution, None, math.inf)
    comm = problem.comm
    ours = choose(problem)
    comm.rounds = comm.rows_gathered = problem.sample_size = 0
    return Outcome(solution, None, math.inf, ours.target, ours.cost_lower_bound)
