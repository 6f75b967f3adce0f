"""The choice among the solvers for an objective with an oracle."""

import math
from dataclasses import replace

from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome, Solver
from mpisub.solvers.greedy import greedy
from mpisub.solvers.greedy_order import threshold_in_greedy_order
from mpisub.solvers.packing import greedy_by_group, greedy_within_constraint, is_separable
from mpisub.solvers.randgreedi import randgreedi
from mpisub.solvers.sample import is_worth_filtering
from mpisub.solvers.state import saved_state
from mpisub.solvers.threshold import threshold


def choose_solver(problem: OracleProblem) -> tuple[str, Solver]:
    """Return the algorithm's name, which is never `auto`, and its solver. All ranks call it."""
    constraint, method, name = problem.constraint, problem.method, problem.method.algorithm
    if constraint.cover is not None:
        from mpisub.solvers.set_cover.solver import cheapest_cover

        return "greedy", cheapest_cover
    if not constraint.is_plain:
        if is_separable(constraint) and method.finish != "swap" and not is_worth_filtering(problem):
            return "greedy", greedy_by_group
        return "greedy", greedy_within_constraint
    if name in ("greedy", "randgreedi"):
        return name, greedy if name == "greedy" else randgreedi
    if name in ("dense", "sparse"):
        return name, threshold
    if method.finish == "none" or method.opt is not None:
        return "threshold", threshold
    # A checkpoint from a release in which `auto` was always `threshold` goes on as it began.
    saved = saved_state(problem)
    has_begun = saved is not None and saved.algorithm == "threshold"
    if name == "threshold" or has_begun or is_worth_filtering(problem):
        return "threshold", threshold_in_greedy_order
    return "greedy", greedy


def choose(problem: OracleProblem) -> Outcome:
    """Run the solver that the problem calls for."""
    name, solver = choose_solver(problem)
    return replace(solver(problem), algorithm=name)


def assess(problem: OracleProblem, solution: Solution) -> Outcome:
    """Return what is known of a subset that a user gave. A cover's bound takes a selection."""
    if problem.constraint.cover is None:
        return Outcome(solution, None, math.inf)
    comm = problem.comm
    ours = choose(problem)
    comm.rounds = comm.rows_gathered = problem.sample_size = 0
    return Outcome(solution, None, math.inf, ours.target, ours.cost_lower_bound)
