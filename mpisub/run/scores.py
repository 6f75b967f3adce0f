"""`--score-weight` as a share: the factor on the scores at which they count for so much.

The picks that ignore the scores and the best scored rows are the two ends of the trade. At 50%, the
value that one end has over the other counts as much as the score that it lacks.
"""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Floats
from mpisub.core.notes import muted, note
from mpisub.core.sums import exact_sum
from mpisub.errors import InputError
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import Outcome, Problem, Work
from mpisub.run.plan import Plan, Planner
from mpisub.solvers.in_turn import first_that_fit


def plan_with_share(problem: Problem, share: float, planner: Planner, trial: Planner) -> Plan:
    """`trial` plans the run that ignores the scores. All ranks make the call."""
    comm, scores = problem.comm, problem.partition.rows.scores
    if scores is None:
        raise InputError("--score-weight has no scores to weigh; give --scores, or leave it out.")
    if problem.constraint.cover is not None:
        raise InputError("--cover counts scores as value, so give --score-weight as a number.")
    lowest, highest = comm.allreduce_max(
        np.array([-scores.min(initial=np.inf), scores.max(initial=-np.inf)])
    )
    if share == 0 or -lowest == highest:
        return planner(_with_scores(problem, None))
    scores = (scores + lowest) / (highest + lowest)
    best_scored = first_that_fit(problem, scores)
    if share < 1:
        with muted():
            plan = trial(
                replace(_with_scores(problem, None), checkpoint=Checkpoint(comm), work=Work())
            )
            ends = (
                plan.solver(plan.problem),
                Outcome(plan.problem.solution_of(best_scored), None, np.inf),
            )
            values = [plan.evaluator(plan.problem, end).value for end in ends]
        totals = [exact_sum(scores[plan.problem.spread(end.solution).at], comm) for end in ends]
        if totals[1] <= totals[0]:
            return planner(_with_scores(problem, None))
        if values[0] > values[1]:
            factor = share / (1 - share) * (values[0] - values[1]) / (totals[1] - totals[0])
            note(
                f"--score-weight {100 * share:g}% is a factor of {factor / (highest + lowest):.4g}"
            )
            return planner(_with_scores(problem, factor * scores))
    plan = planner(_with_scores(problem, None))
    return replace(
        plan,
        solver=lambda x: Outcome(x.solution_of(best_scored), None, np.inf, algorithm="best-scored"),
    )


def _with_scores(problem: Problem, scores: Floats | None) -> Problem:
    data = problem.partition
    return replace(problem, partition=replace(data, rows=replace(data.rows, scores=scores)))
