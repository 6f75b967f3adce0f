"""Lower bounds for a table of distances. None asks that it be a metric, symmetric or square.

All ranks make each call.
"""

from dataclasses import replace

import numpy as np

from mpisub.bounds.column_generation import dual_bound
from mpisub.bounds.facility_location import MaximumDual
from mpisub.bounds.proof import Proof, unscored
from mpisub.bounds.upper_bound import ROUNDING, reported_bound
from mpisub.core.arrays import Floats, Ints
from mpisub.evaluators.evaluation import Evaluation
from mpisub.objectives.precomputed import entries_at
from mpisub.problem.distances import Reach, TableProblem
from mpisub.problem.problem import Outcome

_ENTRIES_AT_ONCE = 1 << 20


def of_median(
    problem: TableProblem, outcome: Outcome, evaluation: Evaluation, certify: bool
) -> Proof:
    """A mean over some of the clients says nothing of picks that reach others, and gets none."""
    upper, cost = reported_bound(problem, evaluation.value, outcome), evaluation.cost
    if upper is None:
        return Proof()
    own, weights = unscored(problem, outcome, evaluation), problem.clients.weights
    least = float(np.sum(weights * _finite(problem.clients.nearest)))
    if cost is not None:
        least = max(least, cost - (upper - own))
    if certify and problem.k:
        net_cost, spent = _least_net_cost(problem, outcome, evaluation.value - own)
        upper = max(min(upper, (own + spent - net_cost) * (1 + ROUNDING)), evaluation.value)
        least = max(least, net_cost)
    return Proof(upper, None if cost is None else least / float(weights.sum()))


def _finite(distances: Floats) -> Floats:
    return np.where(distances < np.inf, distances, 0.0)


def _least_net_cost(problem: TableProblem, outcome: Outcome, scores: float) -> tuple[float, float]:
    """Return the Lagrangian bound on the cost less the scores, and the picks' own cost.

    It is measured from a cost of 0, and not from the constant, which would swamp its steps.
    """
    f, picks = problem.oracle, problem.replicated(outcome.solution)
    cost, weights = Reach(problem, picks.rows).cost, problem.clients.weights
    dual = MaximumDual(0.0, weights, f.state_of(picks.rows), low=f.initial_state)
    gains = np.append(scores - cost, np.zeros(len(picks)))[: len(picks)]
    bound = -dual_bound(problem, dual, replace(picks, gains=gains))
    return bound - 1e-10 * (cost + scores), cost


def of_center(problem: TableProblem, outcome: Outcome, evaluation: Evaluation) -> Proof:
    """The radius of just some of the clients gets none."""
    least = outcome.radius_lower_bound
    is_known = evaluation.cost is not None and least is not None and least < np.inf
    return Proof(None, least if is_known else None)


def by_witnesses(problem: TableProblem, witnesses: Ints) -> float:
    """Bound the radius. Of over k clients, two share a pick, or one is left to the initial rows."""
    rows, clients = problem.partition.rows, problem.clients
    alone = float(clients.nearest.max(initial=0, where=clients.weights > 0))
    least = float(Reach(problem).distances[witnesses].min())
    if len(witnesses) <= problem.k:
        return alone
    for start in range(0, len(rows), step := _ENTRIES_AT_ONCE // len(witnesses) + 1):
        found = 0.0 - entries_at(rows.span(start, start + step), witnesses, -np.inf)
        least = min(least, np.sort(found)[:, 1:2].min(initial=np.inf))
    return max(alone, float(problem.comm.allreduce_min(np.array([least]))[0]))
