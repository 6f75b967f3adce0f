"""What is proved of a result: a bound on the best value, and the same as a distance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisub.bounds.all_pairs import least_costs
from mpisub.bounds.upper_bound import ROUNDING, certified, reported_bound
from mpisub.core.notes import warn
from mpisub.evaluators.evaluation import Evaluation
from mpisub.problem.problem import OracleProblem, Outcome, Problem

# Up to so many rows, or so many for each pick, a run on lists has a bound even without --certify.
_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND = 20_000, 20


class Proof(NamedTuple):
    upper_bound: float | None = None
    distance_lower_bound: float | None = None


Bound = Callable[[Problem, Outcome, Evaluation], Proof]


def of_solver(problem: Problem, outcome: Outcome, evaluation: Evaluation) -> Proof:
    """Return only what the solver proved on its way."""
    return Proof(None, outcome.radius_lower_bound if evaluation.radius is not None else None)


def of_oracle(
    problem: OracleProblem, outcome: Outcome, evaluation: Evaluation, certify: bool
) -> Proof:
    """Take the solver's bound; to `certify`, also the marginal bound and the objective's dual."""
    if certify and not problem.oracle.is_estimate:
        outcome = certified(problem, outcome)
    elif certify and problem.location is None and problem.constraint.cover is None:
        warn("--certify proves nothing with sampled clients; add --clients all")
    return Proof(reported_bound(problem, evaluation.value, outcome))


def trivial(problem: Problem, outcome: Outcome, evaluation: Evaluation) -> Proof:
    """No picks cost less than nothing. On large inputs that says too little to report."""
    is_small = problem.partition.n <= max(_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND * problem.k)
    if not is_small or problem.constraint.cover is not None:
        return Proof()
    scores = problem.partition.rows.scores
    most = 0.0 if scores is None else float(problem.comm.largest(scores, problem.k).sum())
    return Proof(_best_value(outcome, evaluation, -most))


def in_distance(
    problem: Problem, outcome: Outcome, evaluation: Evaluation, first: Bound, certify: bool
) -> Proof:
    """Restate a `first` bound on facility location; to `certify`, also bound it over every pair."""
    location, mean, weight = problem.location, evaluation.mean_distance, evaluation.weight
    assert location is not None and weight is not None
    upper, least = first(problem, outcome, evaluation).upper_bound, None
    if mean is not None:
        most_gained = np.inf if upper is None else upper - _unscored(outcome, evaluation)
        least = mean - most_gained / weight
    if certify and problem.constraint.cover is None and location.worst and problem.k:
        at = problem.partition.rows.find(np.sort(outcome.solution.rows.numbers))
        cost, net_cost = least_costs(problem, location, at)
        upper = min(_best_value(outcome, evaluation, net_cost), np.inf if upper is None else upper)
        return Proof(upper, None if least is None else max(cost / weight, least, 0.0))
    return Proof(upper, None if least is None or (mean and least <= 0) else max(least, 0.0))


def _unscored(outcome: Outcome, evaluation: Evaluation) -> float:
    scores = outcome.solution.rows.scores
    return evaluation.value - (0.0 if scores is None else float(scores.sum()))


def _best_value(outcome: Outcome, evaluation: Evaluation, least_net_cost: float) -> float:
    """Turn a lower bound on the cost less the scores into an upper bound on the value."""
    assert evaluation.cost is not None
    best = _unscored(outcome, evaluation) + evaluation.cost - least_net_cost
    return max(best * (1 + ROUNDING), evaluation.value)
