"""The radius of k-center."""

import numpy as np

from mpisub.core.notes import warn
from mpisub.core.sums import ExactSums
from mpisub.evaluators.evaluation import Evaluation, totals_by_place
from mpisub.objectives.k_center import CentreDistances, in_group, radii
from mpisub.problem.location import LocationProblem, Traversal
from mpisub.problem.problem import Outcome


def evaluate_radius(problem: LocationProblem, outcome: Outcome) -> Evaluation:
    location, comm, rows = problem.location, problem.comm, problem.partition.rows
    picks, mine = problem.replicated(outcome.solution).rows, problem.spread(outcome.solution)
    total, widest, weight, left_out = ExactSums(1), [], 0.0, 0
    gains, assignments = np.zeros(len(picks)), np.full(len(rows), -1)
    counts = np.zeros(len(picks), np.int64 if rows.weights is None else np.float64)
    for group in range(location.n_groups):
        at = in_group(location, picks, group)
        gaps = outcome.groups[group] if isinstance(outcome, Traversal) else None
        if gaps is None or not np.array_equal(gaps.numbers, picks.numbers[at]):
            gaps = CentreDistances(location, problem.partition, problem.initial_rows, group)
            gaps.extend(picks.take(at))
        nearest, own, last = gaps.nearest, gaps.data.rows.weights, gaps.widest()
        if not nearest.n_points:
            left_out += last == np.inf
            continue
        along = radii(location, np.append(gaps.before, last))
        size = nearest.n_points
        served = totals_by_place(comm, nearest.owners, own, size, np.arange(size))
        gains[at], counts[at] = along[:-1] - along[1:], served[len(gaps.initial) :]
        assignments[gaps.at] = np.append(gaps.initial.numbers, gaps.numbers)[nearest.owners]
        widest.append(float(along[-1]))
        weight += float(served.sum())
        total.add((gaps.by_row() - gaps.no_gap) * (1.0 if own is None else own))
    if left_out and location.n_groups > 1:
        warn(f"groups that have no pick are left out of the radius: {left_out:,} of them")
    [cost] = total.allreduce(comm).values()
    return Evaluation(
        gains[mine.places],
        counts=counts[mine.places],
        mean_distance=float(cost / weight) if weight else None,
        is_squared=location.geometry.metric.is_euclidean,
        radius=max(widest, default=None),
        assignments=lambda: assignments,
    ).with_value(comm)
