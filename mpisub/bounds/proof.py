"""What is proved of a result: a bound on the best value, and the same as a distance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisub.bounds.all_pairs import least_costs
from mpisub.bounds.upper_bound import ROUNDING, certified, reported_bound
from mpisub.core.notes import warn
from mpisub.core.sums import exact_sum
from mpisub.evaluators.evaluation import Evaluation
from mpisub.index.nearest import MOST_POINTS_EXACT, nearest_rows
from mpisub.problem.location import distances_to_initial
from mpisub.problem.problem import OracleProblem, Outcome, Problem

# Up to so many rows, or so many for each pick, a run on lists has a bound even without --certify.
_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND = 20_000, 20


class Proof(NamedTuple):
    upper_bound: float | None = None
    distance_lower_bound: float | None = None
    #: The chance that the bound holds, if it rests on a sample.
    confidence: float | None = None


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
    return Proof(_best_value(problem, outcome, evaluation, -_top_scores(problem)))


def _top_scores(problem: Problem) -> float:
    """Return the sum of the k highest scores."""
    scores, comm, k = problem.partition.rows.scores, problem.comm, problem.k
    if scores is None or not k:
        return 0.0
    least = max(comm.kth_largest(scores, k), 0.0)
    above = np.flatnonzero(scores > least)
    return exact_sum(scores[above], comm) + (k - problem.count(above)) * least


def in_distance(
    problem: Problem, outcome: Outcome, evaluation: Evaluation, first: Bound, certify: bool
) -> Proof:
    """Restate a `first` bound on facility location; to `certify`, also bound it over every pair."""
    location, weight = problem.location, evaluation.weight
    # A mean over some of the groups says nothing of picks that serve others.
    mean = None if evaluation.groups_left_out else evaluation.mean_distance
    assert location is not None and weight is not None
    upper, least = first(problem, outcome, evaluation).upper_bound, None
    if mean is not None:
        most_gained = np.inf if upper is None else upper - unscored(problem, outcome, evaluation)
        least = mean - most_gained / weight
    if _is_served_as_by_all(problem, outcome, evaluation):
        return Proof(evaluation.value * (1 + ROUNDING), mean)
    if certify and problem.constraint.cover is None and location.worst and problem.k:
        cost, net_cost = least_costs(problem, location, problem.spread(outcome.solution).at)
        best = _best_value(problem, outcome, evaluation, net_cost)
        upper = best if upper is None else min(best, upper)
        return Proof(upper, None if least is None else max(cost / weight, least, 0.0))
    return Proof(upper, None if least is None or (mean and least <= 0) else max(least, 0.0))


def _is_served_as_by_all(problem: Problem, outcome: Outcome, evaluation: Evaluation) -> bool:
    """Tell whether all the rows together would do no better. Only a small target is checked."""
    location, data, comm = problem.location, problem.partition, problem.comm
    assert location is not None and evaluation.cost is not None
    target, picks = location.target, problem.spread(outcome.solution)
    if target is None or problem.constraint.cover is not None or not evaluation.is_exact:
        return False
    # With fewer picks than clients, and room for no more, that is too unlikely to check.
    if min(target.n, data.n) > MOST_POINTS_EXACT or len(picks) == problem.k < target.n:
        return False
    scores, clients = data.rows.scores, target.rows
    if scores is not None and comm.any(np.delete(scores * problem.available, picks.at).any()):
        return False
    _, distances = nearest_rows(
        location.geometry, data, data.rows.positions, clients, clients.positions, np.inf, 0, True
    )
    distances = np.minimum(
        distances, distances_to_initial(problem, clients, clients.positions) * (1 + 2.0**-19)
    )
    distances = distances if clients.radii is None else np.minimum(distances, clients.radii)
    costs = np.minimum(location.geometry.costs(distances), location.worst)
    return evaluation.cost <= exact_sum(clients.client_weights * costs, comm) * (1 + ROUNDING)


def unscored(problem: Problem, outcome: Outcome, evaluation: Evaluation) -> float:
    scores, at = problem.partition.rows.scores, problem.spread(outcome.solution).at
    return evaluation.value - (0.0 if scores is None else exact_sum(scores[at], problem.comm))


def _best_value(
    problem: Problem, outcome: Outcome, evaluation: Evaluation, least_net_cost: float
) -> float:
    """Turn a lower bound on the cost less the scores into an upper bound on the value."""
    assert evaluation.cost is not None
    best = unscored(problem, outcome, evaluation) + evaluation.cost - least_net_cost
    return max(best * (1 + ROUNDING), evaluation.value)
