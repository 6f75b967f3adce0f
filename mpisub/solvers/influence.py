"""Influence maximization: cover ever more reverse-reachable sets, until others bear the value out.

That is the stopping rule of OPIM-C (Tang, Tang, Xiao and Yuan, 2018), held to a much smaller gap.
"""

from functools import partial

import numpy as np

from mpisub.core.notes import muted, note
from mpisub.core.sums import exact_sum
from mpisub.evaluators.influence import covered_first
from mpisub.evaluators.oracle import evaluate_oracle
from mpisub.problem.checkpoint import Arrays
from mpisub.problem.influence import ENOUGH_COVERED, FIRST_SETS, InfluenceProblem, SampledCover
from mpisub.problem.problem import Solver, SpreadSolution

#: The share by which the picks may do better on the sets that chose them than on others.
_MOST_OVERFIT = 0.015


def maximize_influence(problem: InfluenceProblem, cover: Solver) -> SampledCover:
    """`cover` picks on each sample."""
    count = FIRST_SETS
    while True:
        found = problem.checkpoint.together(
            f"{count} sets", partial(_picked, problem, cover, count)
        )
        covered = float(found["covered"])
        if covered >= ENOUGH_COVERED:
            theirs, drawn = covered_first(problem, found["numbers"])
            if covered / count <= (1 + _MOST_OVERFIT) * theirs.sum() / drawn:
                break
            covered = ENOUGH_COVERED / 2  # the picks overfit: ask for twice the sets
        more = problem.next_count(count, int(found["entries"]), covered)
        if more == count or not len(found["numbers"]):
            break
        count = more
    note(f"picked on {count:,} reverse-reachable sets, with {int(found['entries']):,} entries")
    picks = SpreadSolution.of(found["numbers"], problem.partition.rows)
    bound, algorithm = float(found["bound"]), str(found["algorithm"])
    return SampledCover(picks, None, bound, algorithm=algorithm, n_sets=count)


def _picked(problem: InfluenceProblem, cover: Solver, count: int) -> Arrays:
    with problem.comm.stage("sample"):
        sample = problem.coverage(count)
    with muted(count > FIRST_SETS):  # any warning has been given
        outcome = cover(sample)
    problem.sample_size += sample.sample_size
    problem.work.gains += sample.oracle.calls
    picks, rows = sample.spread(outcome.solution), sample.partition.rows
    scored = 0.0 if rows.scores is None else exact_sum(rows.scores[picks.at], problem.comm)
    found = {
        "numbers": picks.numbers(sample.partition),
        "covered": evaluate_oracle(sample, outcome).value - scored,
        "entries": problem.count(rows.columns()),
        "bound": min(outcome.upper_bound, sample.supremum),
        "algorithm": outcome.algorithm,
    }
    return {key: np.asarray(value) for key, value in found.items()}
