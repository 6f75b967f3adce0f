"""A dual bound over every rank's rows, by column generation.

The ranks price their rows and send those of highest price to the root. It tunes the dual on the
rows that it has, and broadcasts the new point. Only a bound evaluated over every row counts.
"""

import math

import numpy as np

from mpisub.bounds.duals import Dual
from mpisub.cluster.selection import top
from mpisub.constraints.relaxation import best_of_groups
from mpisub.constraints.rule import rules_for
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Mask
from mpisub.core.notes import progress
from mpisub.core.rows import union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem

_MOST_PASSES = 6
# In units of √(nk) rows; but at least so many rows, if their gains are cheap.
_SENT_PER_PASS, _CHEAP_TO_SEND = 2.0, 4000
_CLOSE_ENOUGH = 1.001


def dual_bound(problem: OracleProblem, dual: Dual, solution: Solution) -> float:
    comm, rows, constraint = problem.comm, problem.partition.rows, problem.constraint
    gathered, unsent, point = solution.rows, problem.available.copy(), dual.start
    bound, bound_at_root = np.inf, min(solution.value, 0.0)
    with progress("certifying", _MOST_PASSES) as advance:
        for remaining in reversed(range(_MOST_PASSES)):
            prices = dual.prices(point, rows, rows.positions) * problem.available
            total = constraint.best_total_of_all(prices, rows, comm)
            bound = min(bound, dual.constant(point) + total)
            # The bound may have either sign.
            enough = max(bound_at_root * _CLOSE_ENOUGH, bound_at_root / _CLOSE_ENOUGH)
            if comm.broadcast(not remaining or bound <= enough):
                break
            sending = _entering(problem, prices * unsent)
            unsent &= ~sending
            gathered = union(gathered, comm.gather_rows(rows.take(sending)))
            if comm.is_root:
                with comm.others_waiting():
                    bound_at_root, point = dual.tune(point, gathered, constraint, solution.value)
            point = comm.broadcast(point)
            advance(1)
    return comm.broadcast(float(bound))


def _entering(problem: OracleProblem, prices: Floats) -> Mask:
    """Mark the rows with the highest prices: overall or in each group, and for their cost."""
    constraint, rows, comm = problem.constraint, problem.partition.rows, problem.comm
    picks = max(constraint.likely_picks, 1)
    count = math.ceil(_SENT_PER_PASS * math.sqrt(problem.partition.n * picks))
    count = max(count, _CHEAP_TO_SEND * problem.oracle.is_cheap)
    if constraint.budget is not None and rows.costs is not None:
        prices = prices * (rows.costs <= constraint.allowance)
    # Otherwise all the rows that tie at a group's cut would be sent.
    prices = prices * (1 + 1e-6 * seeds.uniform(problem.seed, "entering", rows.numbers))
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
