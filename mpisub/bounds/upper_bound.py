"""Upper bounds on OPT. A bound counts only once it is evaluated over every row."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.bounds.duals import Dual
from mpisub.bounds.table import dual_for
from mpisub.constraints.relaxation import best_of_groups, top
from mpisub.constraints.rule import rules_for
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Mask, kth_largest
from mpisub.core.notes import progress
from mpisub.core.rows import union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome

_MOST_PASSES = 6
# In units of √(nk) rows.
_SAMPLE, _SENT_A_PASS = 1.0, 2.0
_CHEAP_TO_SEND = 4000
_CLOSE_ENOUGH = 1.001
_ROUNDING = 1 + 1e-12


def settle(problem: OracleProblem, value: float, outcome: Outcome) -> float | None:
    """Return the bound to report, with a margin for rounding, or None if there is none."""
    bound = min(outcome.upper_bound, problem.oracle.supremum)
    if problem.oracle.is_estimate or problem.constraint.cover is not None or not np.isfinite(bound):
        return None
    return float(max(bound * _ROUNDING, value))


def certified(problem: OracleProblem, outcome: Outcome) -> Outcome:
    """Spend a few more passes on the outcome's bound."""
    if problem.constraint.cover is not None:
        return outcome
    bound = certify(problem, outcome.solution) if problem.k else 0.0
    return replace(outcome, upper_bound=min(outcome.upper_bound, bound))


def certify(problem: OracleProblem, solution: Solution) -> float:
    bound = marginal_bound(problem, solution)
    dual = dual_for(problem.oracle, solution.rows) if bound > solution.value else None
    return bound if dual is None else min(bound, dual_bound(problem, dual, solution))


def marginal_bound(problem: OracleProblem, solution: Solution) -> float:
    """Return f(P) + the k largest gains over P, at the best of five prefixes P."""
    rows, bound = problem.partition.rows, np.inf
    prefixes = sorted({len(solution) * quarter // 4 for quarter in range(5)})
    states = problem.oracle.states_along(solution.rows, prefixes)
    for prefix, state in zip(prefixes, states, strict=True):
        picked = solution.first(prefix)
        at = np.flatnonzero(problem.available & ~rows.mask(picked.rows.numbers))
        gains = np.zeros(len(rows))
        gains[at] = problem.oracle.bracket(state, rows, at)[1]
        bound = min(bound, picked.value + _best_total(problem, gains))
    return float(bound)


def dual_bound(problem: OracleProblem, dual: Dual, solution: Solution) -> float:
    """Price every row; send the dearest to the centre, which tunes the prices on them; repeat."""
    comm, rows = problem.comm, problem.partition.rows
    sample, unsent = problem.nothing.rows, problem.available.copy()
    if problem.constraint.is_plain:
        rate = _SAMPLE * problem.sqrt_nk / max(problem.partition.n, 1)
        sampled = seeds.chosen(problem.seed, "sample -1", rows.numbers, rate) & unsent
        sample, unsent = comm.allgather_rows(rows.take(sampled)), unsent & ~sampled
    held, point = union(sample, solution.rows), dual.start
    bound, promised = np.inf, 0.0
    with progress("certifying", _MOST_PASSES) as advance:
        for remaining in reversed(range(_MOST_PASSES)):
            prices = dual.prices(point, rows)
            bound = min(
                bound, dual.constant(point) + _best_total(problem, prices * problem.available)
            )
            if comm.broadcast(not remaining or bound <= promised * _CLOSE_ENOUGH):
                break
            if problem.constraint.is_plain:
                count = round(_SAMPLE * _SENT_A_PASS * problem.k)
                cut = kth_largest(dual.prices(point, sample), count) if count < len(sample) else 0
                sending = unsent & (prices > cut)
            else:
                sending = _dearest(problem, prices * unsent)
            unsent &= ~sending
            held = union(held, comm.gather_rows(rows.take(sending)))
            if comm.is_root:
                with comm.others_waiting():
                    point, promised = dual.tune(
                        point,
                        held,
                        partial(problem.constraint.best_total, rows=held),
                        solution.value,
                    )
            point = comm.broadcast(point)
            advance(1)
    return comm.broadcast(float(bound))


def _dearest(problem: OracleProblem, prices: Floats) -> Mask:
    """Mark the rows that the limit would take first: of each group, and for their cost."""
    constraint, rows, comm = problem.constraint, problem.partition.rows, problem.comm
    picks = max(constraint.likely_picks, 1)
    count = math.ceil(_SENT_A_PASS * math.sqrt(problem.partition.n * picks))
    count = max(count, _CHEAP_TO_SEND * problem.oracle.is_cheap)
    if constraint.budget is not None and rows.costs is not None:
        prices = prices * (rows.costs <= constraint.allowance)
    # Otherwise all the rows that tie at a group's cut would be sent.
    prices = prices * (1 + 1e-6 * seeds.uniform(problem.seed, "dearest", rows.numbers))
    marks = np.zeros(len(rows), bool)
    for keys in (rule.keys(prices, rows.costs) for rule in rules_for(constraint)):
        if constraint.caps is None or rows.groups is None:
            marks |= top(keys, rows.numbers, count, comm)
            continue
        rooms = np.ceil(constraint.caps * (count / constraint.caps.sum())).astype(np.int64)
        at, cuts = best_of_groups(keys, rows.groups, np.maximum(rooms, constraint.caps > 0), comm)
        marks[at[keys[at] >= cuts[rows.groups[at]]]] = True
        if constraint.k_binds or constraint.budget is not None:
            marks |= top(keys * (constraint.caps > 0)[rows.groups], rows.numbers, count, comm)
    return marks


def _best_total(problem: OracleProblem, values: Floats) -> float:
    if problem.constraint.is_plain:
        return float(np.sort(problem.comm.largest(values, problem.k)).sum())
    return problem.constraint.best_total_of_all(values, problem.partition.rows, problem.comm)
