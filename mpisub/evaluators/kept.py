"""The value of `dedup`'s rows, which is their number, and how many rows each stands for."""

import numpy as np

from mpisub.evaluators.evaluation import Evaluation, totals_by_place
from mpisub.graph.placement import bound_of
from mpisub.problem.location import Deduplication
from mpisub.problem.problem import Outcome, Problem


def evaluate_kept(problem: Problem, outcome: Outcome) -> Evaluation:
    assert isinstance(outcome, Deduplication)
    comm, numbers = problem.comm, problem.partition.rows.numbers
    kept = problem.spread(outcome.solution)
    n, stand_ins = bound_of(comm, numbers), outcome.stand_ins
    counts = totals_by_place(
        comm, np.where(stand_ins < n, stand_ins, -1), None, n, numbers[kept.at]
    )
    return Evaluation(
        np.ones(len(kept.at)), len(kept) + 0.0, counts=counts, assignments=lambda: stand_ins
    )
