"""What picks from a table of distances are worth, and whom each serves."""

import numpy as np

from mpisub.evaluators.evaluation import Evaluation
from mpisub.problem.distances import Reach, TableProblem
from mpisub.problem.problem import Outcome, SpreadSolution


def evaluate_table(problem: TableProblem, outcome: Outcome) -> Evaluation:
    clients, picks = problem.clients, problem.replicated(outcome.solution).rows
    reach = Reach(problem, None if problem.is_k_center else picks)
    if problem.is_k_center:
        radii = [reach.widest]
        for at in range(len(picks)):
            reach.add(picks, at)
            radii.append(reach.widest)
        gains = 0.0 - np.diff(radii)
    else:
        gains = problem.oracle.replay(picks).gains
    served = np.flatnonzero(np.isin(reach.owners, picks.numbers))
    order = np.argsort(picks.numbers)
    places = order[np.searchsorted(picks.numbers[order], reach.owners[served])]
    weights = None if clients.given_weights is None else clients.given_weights[served]
    mine = SpreadSolution.of(picks.numbers, problem.partition.rows).places
    mean, radius = reach.of_reached()
    columns = np.flatnonzero(reach.owners >= 0) if problem.comm.is_root else served[:0]
    return Evaluation(
        gains[mine],
        counts=np.bincount(places, weights, len(picks))[mine],
        cost=reach.cost if reach.is_whole else None,
        weight=float(clients.weights.sum()),
        mean_distance=mean,
        radius=radius if problem.is_k_center else None,
        unreached=np.flatnonzero(clients.is_wanted & (reach.owners < 0)),
        by_column=(columns, reach.owners[columns], reach.distances[columns]),
    ).with_value(problem.comm)
