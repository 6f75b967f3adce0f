"""A bound on the best spread: one on the coverage of a sample, widened by Chernoff's inequality."""

import math

from mpisub.bounds.proof import Proof
from mpisub.bounds.upper_bound import certified
from mpisub.evaluators.evaluation import Evaluation
from mpisub.evaluators.influence import covered_first
from mpisub.problem.influence import SIZES, InfluenceProblem, SampledCover
from mpisub.problem.problem import Outcome

CONFIDENCE = 0.99


def sampled_bound(
    problem: InfluenceProblem, outcome: Outcome, evaluation: Evaluation, certify: bool
) -> Proof:
    picks, covered = problem.spread(outcome.solution), outcome.upper_bound
    if isinstance(outcome, SampledCover):
        count = outcome.n_sets
    else:
        count = covered_first(problem, picks.numbers(problem.partition))[1]
    if certify:
        sample = problem.coverage(count)
        on_sample = Outcome(sample.solution_of(picks), None, min(covered, sample.supremum))
        covered = certified(sample, on_sample).upper_bound
    if not math.isfinite(covered):
        return Proof()
    # The sample's size was chosen by looking, so the bound must hold at each that it may have.
    half = math.log(len(SIZES) / (1 - CONFIDENCE)) / 2
    bound = (math.sqrt(covered + half) + math.sqrt(half)) ** 2 * problem.cascades.whole / count
    if problem.partition.rows.scores is None:
        bound = min(bound, problem.cascades.whole)
    return Proof(max(bound, evaluation.value), confidence=CONFIDENCE)
