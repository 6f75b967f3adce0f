"""The spread of some picks, from a collection of sets that had no part in choosing them."""

import numpy as np

from mpisub.core.arrays import Ints, offsets
from mpisub.core.notes import warn
from mpisub.evaluators.evaluation import Evaluation
from mpisub.objectives.oracle import with_scores
from mpisub.problem.influence import ENOUGH_COVERED, FIRST_SETS, InfluenceProblem
from mpisub.problem.problem import Outcome, SpreadSolution

# Fewer covered sets than this leave a standard error of over 1%.
_FEW_COVERED = 10_000


def covered_first(problem: InfluenceProblem, numbers: Ints) -> tuple[Ints, int]:
    """Return how many sets each pick is the first to cover, and how many were drawn."""
    if (key := numbers.tobytes()) not in problem.valued:
        problem.valued = {key: _covered_first(problem, numbers)}
    return problem.valued[key]


def _covered_first(problem: InfluenceProblem, numbers: Ints) -> tuple[Ints, int]:
    # The initial rows are at place 0, and the rows that are not picked come last.
    places = np.full(problem.partition.n, len(numbers) + 1, np.int32)
    places[numbers], places[problem.initial] = 1 + np.arange(len(numbers)), 0
    counts, n_entries, drawn, wanted = np.zeros(len(numbers) + 2, np.int64), 0, 0, FIRST_SETS
    while True:
        for _, sizes, nodes in problem.draw("valuing", drawn, wanted):
            firsts = np.minimum.reduceat(places[nodes], offsets(sizes)[:-1])
            counts += np.bincount(firsts, minlength=len(counts))
            n_entries += len(nodes)
        *totals, all_entries = problem.comm.allreduce_sum(np.append(counts[1:-1], n_entries))
        drawn, wanted = wanted, problem.next_count(wanted, all_entries, sum(totals))
        if sum(totals) >= ENOUGH_COVERED or wanted == drawn or not len(numbers):
            return np.array(totals, np.int64), drawn


def evaluate_influence(problem: InfluenceProblem, outcome: Outcome) -> Evaluation:
    picks: SpreadSolution = problem.spread(outcome.solution)
    counts, drawn = covered_first(problem, picks.numbers(problem.partition))
    if 0 < counts.sum() < _FEW_COVERED and outcome.algorithm is not None:
        warn(
            f"the picks reach so little of the graph that their value has a standard error of "
            f"{counts.sum() ** -0.5:.0%}"
        )
    gains = counts[picks.places].astype(np.float64) * (problem.cascades.whole / drawn)
    gains = with_scores(gains, problem.partition.rows, picks.at)
    return Evaluation(gains, is_exact=False).with_value(problem.comm)
