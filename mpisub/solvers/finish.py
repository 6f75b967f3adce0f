"""Improving on Liu and Vondrák's output with what the root has received, in the same rounds."""

from collections.abc import Sequence

import numpy as np

from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, best
from mpisub.sequential.filters import Filter
from mpisub.solvers import candidates
from mpisub.solvers.local_search import local_search
from mpisub.solvers.sample import Sample

_TOP_AT_MILESTONES = 0.25  # times √(nk) rows, at each


def worth_sending(problem: OracleProblem, sample: Sample, path: Solution) -> list[Filter]:
    """Return filters for the rows that might beat greedy's path."""
    if problem.method.finish == "none":
        return []
    prefixes = candidates.prefix_lengths(0, len(path))
    top = candidates.top_rows(problem, sample, path.rows, prefixes, _TOP_AT_MILESTONES)
    return [top, candidates.displacing(problem, path)]


def sample_missed_candidates(
    problem: OracleProblem,
    sample: Rows,
    filters: Sequence[Filter],
    tested: Solution,
    final: Solution,
) -> bool:
    """Tell whether greedy has picked a row that is at the root only because it was sampled.

    Each such pick stands for many as good that were left behind, which more rounds would find.
    So does a path that has mostly left the `tested` one, for which the filters were made.
    """
    if 2 * np.count_nonzero(np.isin(final.rows.numbers, tested.rows.numbers)) < len(final):
        return True
    is_new = sample.mask(final.rows.numbers) & ~sample.mask(tested.rows.numbers)
    picks = sample.take(is_new)
    return not problem.search.passing(picks, np.ones(len(picks), bool), filters).all()


def on_root(
    problem: OracleProblem, pool: Rows, path: Solution | None, winner: Solution, is_last: bool
) -> tuple[Solution, Solution]:
    """Return greedy's path through the root's rows, if not given, and the best set."""
    if problem.method.finish == "none":
        return problem.nothing, winner
    if path is None:
        path = problem.search.greedy(pool, problem.nothing)
    winner = best(path, winner)
    return path, polish(problem, pool, winner) if is_last else winner


def polish(problem: OracleProblem, pool: Rows, solution: Solution) -> Solution:
    """Use any room that is left, and search for swaps if asked to."""
    solution = problem.search.greedy(pool, solution)
    if problem.method.finish != "swap":
        return solution
    return local_search([problem.search], pool, solution, problem.seed)
