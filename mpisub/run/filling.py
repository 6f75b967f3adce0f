"""`--fill`: when no row adds anything, set the picks aside and start again on the others."""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Mask
from mpisub.core.notes import muted, note, progress
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import Outcome, Problem, SpreadSolution, Work
from mpisub.run.plan import Plan, Planner
from mpisub.solvers.in_turn import first_that_fit


def filled(plan: Plan, outcome: Outcome, asked: Problem, planner: Planner) -> Outcome:
    """Later picks follow the first ones. `asked` is the problem as it was before its plan."""
    problem, comm, rows = plan.problem, plan.problem.comm, plan.problem.partition.rows
    picks, n_starts = problem.spread(outcome.solution), 0
    places, size = np.full(len(rows), -1), len(picks)
    places[picks.at] = picks.places
    with progress("filling", problem.k - size) as advance:
        while size < problem.k:
            rest = _rest_of(asked, places >= 0)
            if not rest.k or not comm.any(rest.available.any()):
                break
            with muted():
                again = planner(rest)
                picks = again.problem.spread(again.solver(again.problem).solution)
            problem.work.gains += again.problem.oracle_calls
            problem.work.supersteps += again.problem.work.supersteps
            problem.sample_size += again.problem.sample_size
            if not len(picks) and (len(asked.initial) or asked.against is not None):
                # What was picked beforehand leaves nothing to add, so it is set aside too.
                asked = replace(
                    asked, initial=asked.initial[:0], against=None, set_aside=~asked.available
                )
                continue
            if not len(picks):  # the rows that are left are worth nothing even alone
                picks = first_that_fit(rest, np.zeros(len(rows)))
            if not len(picks):
                break
            places[picks.at], size, n_starts = size + picks.places, size + len(picks), n_starts + 1
            advance(len(picks))
    if not n_starts:
        return outcome
    note(
        f"no row added anything to the first {len(outcome.solution):,}; fresh starts: {n_starts:,}"
    )
    at = np.flatnonzero(places >= 0)
    return replace(outcome, solution=problem.solution_of(SpreadSolution(at, places[at], size)))


def _rest_of(problem: Problem, is_picked: Mask) -> Problem:
    constraint, rows = problem.constraint, problem.partition.rows
    k, caps = constraint.k - problem.count(np.flatnonzero(is_picked)), constraint.caps
    if caps is not None and rows.groups is not None:
        caps = caps - problem.comm.allreduce_sum(
            np.bincount(rows.groups[is_picked], minlength=len(caps))
        )
    rest = replace(
        problem,
        constraint=replace(constraint, k=k, caps=caps),
        set_aside=is_picked | ~problem.available,
    )
    return replace(rest, checkpoint=Checkpoint(problem.comm), work=Work())
