"""Upper bounds on OPT. A bound counts only once it is evaluated over every row."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.algorithms.job import Job, Outcome
from mpisub.algorithms.paper.primitives import partition_and_sample
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Mask, kth_largest
from mpisub.core.notes import progress
from mpisub.core.rows import union
from mpisub.objectives.duals import Dual
from mpisub.objectives.oracle import Solution
from mpisub.search.limit_search import rules_for
from mpisub.search.limit_totals import best_of_groups, top

_MOST_PASSES = 6
# In units of √(nk) rows.
_SAMPLE, _SENT_A_PASS = 1.0, 2.0
_CHEAP_TO_SEND = 4000
_CLOSE_ENOUGH = 1.001
_ROUNDING = 1 + 1e-12


def settle(job: Job, value: float, outcome: Outcome) -> float | None:
    """Return the bound to report, with a margin for rounding, or None if there is none."""
    bound = min(outcome.upper_bound, job.oracle.supremum)
    if job.oracle.is_estimate or job.limit.cover is not None or not np.isfinite(bound):
        return None
    return float(max(bound * _ROUNDING, value))


def certified(job: Job, outcome: Outcome) -> Outcome:
    """Spend a few more passes on the outcome's bound."""
    if job.limit.cover is not None:
        return outcome
    bound = certify(job, outcome.solution) if job.k else 0.0
    return replace(outcome, upper_bound=min(outcome.upper_bound, bound))


def certify(job: Job, solution: Solution) -> float:
    bound = marginal_bound(job, solution)
    dual = job.oracle.dual(solution.rows) if bound > solution.value else None
    return bound if dual is None else min(bound, dual_bound(job, dual, solution))


def marginal_bound(job: Job, solution: Solution) -> float:
    """Return f(P) + the k largest gains over P, at the best of five prefixes P."""
    rows, bound = job.partition.rows, np.inf
    prefixes = sorted({len(solution) * quarter // 4 for quarter in range(5)})
    states = job.oracle.states_along(solution.rows, prefixes)
    for prefix, state in zip(prefixes, states, strict=True):
        picked = solution.first(prefix)
        at = np.flatnonzero(job.available & ~rows.mask(picked.rows.numbers))
        gains = np.zeros(len(rows))
        gains[at] = job.oracle.bracket(state, rows, at)[1]
        bound = min(bound, picked.value + _best_total(job, gains))
    return float(bound)


def dual_bound(job: Job, dual: Dual, solution: Solution) -> float:
    """Price every row; send the dearest to the centre, which tunes the prices on them; repeat."""
    machines, rows = job.machines, job.partition.rows
    sample, unsent = job.nothing.rows, job.available.copy()
    if job.limit.is_plain:
        sample, unsent = partition_and_sample(job, -1, _SAMPLE)
    held, point = union(sample, solution.rows), dual.start
    bound, promised = np.inf, 0.0
    with progress("certifying", _MOST_PASSES) as advance:
        for remaining in reversed(range(_MOST_PASSES)):
            prices = dual.prices(point, rows)
            bound = min(bound, dual.constant(point) + _best_total(job, prices * job.available))
            if machines.broadcast(not remaining or bound <= promised * _CLOSE_ENOUGH):
                break
            if job.limit.is_plain:
                count = round(_SAMPLE * _SENT_A_PASS * job.k)
                cut = kth_largest(dual.prices(point, sample), count) if count < len(sample) else 0
                sending = unsent & (prices > cut)
            else:
                sending = _dearest(job, prices * unsent)
            unsent &= ~sending
            held = union(held, machines.gather(rows.take(sending)))
            if machines.is_central:
                with machines.others_waiting():
                    point, promised = dual.tune(
                        point, held, partial(job.limit.best_total, rows=held), solution.value
                    )
            point = machines.broadcast(point)
            advance(1)
    return machines.broadcast(float(bound))


def _dearest(job: Job, prices: Floats) -> Mask:
    """Mark the rows that the limit would take first: of each group, and for their cost."""
    limit, rows, machines = job.limit, job.partition.rows, job.machines
    picks = max(limit.likely_picks, 1)
    count = math.ceil(_SENT_A_PASS * math.sqrt(job.partition.n * picks))
    count = max(count, _CHEAP_TO_SEND * job.oracle.is_cheap)
    if limit.budget is not None and rows.costs is not None:
        prices = prices * (rows.costs <= limit.allowance)
    # Otherwise all the rows that tie at a group's cut would be sent.
    prices = prices * (1 + 1e-6 * seeds.uniform(job.seed, "dearest", rows.numbers))
    marks = np.zeros(len(rows), bool)
    for keys in (rule.keys(prices, rows.costs) for rule in rules_for(limit)):
        if limit.caps is None or rows.groups is None:
            marks |= top(keys, rows.numbers, count, machines)
            continue
        rooms = np.ceil(limit.caps * (count / limit.caps.sum())).astype(np.int64)
        at, cuts = best_of_groups(keys, rows.groups, np.maximum(rooms, limit.caps > 0), machines)
        marks[at[keys[at] >= cuts[rows.groups[at]]]] = True
        if limit.k_binds or limit.budget is not None:
            marks |= top(keys * (limit.caps > 0)[rows.groups], rows.numbers, count, machines)
    return marks


def _best_total(job: Job, values: Floats) -> float:
    if job.limit.is_plain:
        return float(np.sort(job.machines.largest(values, job.k)).sum())
    return job.limit.best_total_of_all(values, job.partition.rows, job.machines)
