"""The upper bound on OPT that a result reports."""

from dataclasses import replace

import numpy as np

from mpisub.bounds.column_generation import dual_bound
from mpisub.bounds.marginal import marginal_bound
from mpisub.bounds.table import dual_for
from mpisub.problem.problem import OracleProblem, Outcome

ROUNDING = 1e-12


def reported_bound(problem: OracleProblem, value: float, outcome: Outcome) -> float | None:
    """Return the bound to report, with a margin for rounding, or None if there is none."""
    bound = min(outcome.upper_bound, problem.oracle.supremum)
    if problem.oracle.is_estimate or problem.constraint.cover is not None or not np.isfinite(bound):
        return None
    return float(max(bound * (1 + ROUNDING), value))


def certified(problem: OracleProblem, outcome: Outcome) -> Outcome:
    """Spend a few more passes on the outcome's bound."""
    if problem.constraint.cover is not None:
        return outcome
    solution = problem.replicated(outcome.solution)
    bound = marginal_bound(problem, solution) if problem.k else 0.0
    if bound > solution.value and (dual := dual_for(problem.oracle, solution.rows)) is not None:
        bound = min(bound, dual_bound(problem, dual, solution))
    return replace(outcome, upper_bound=min(outcome.upper_bound, bound))
