"""The value under an oracle. Most need only their solution's gains; estimates need all the rows."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums
from mpisub.evaluators.evaluation import Evaluation
from mpisub.evaluators.location import Service
from mpisub.metrics.geometry import Geometry
from mpisub.objectives.facility import Facility
from mpisub.objectives.graph_cut import PairwiseCut
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.oracle import Oracle, with_scores
from mpisub.objectives.weighted_sum import Sum
from mpisub.objectives.within_groups import WithinGroups, by_group
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome

_PAIRS_AT_ONCE = 1 << 20


def evaluate_oracle(problem: OracleProblem, outcome: Outcome) -> Evaluation:
    picks, gains = outcome.solution.rows, outcome.solution.gains
    return _evaluate(problem.oracle, problem.partition, problem.initial_rows, picks, gains)


@singledispatch
def _evaluate(
    f: Oracle, data: Partition, initial: Rows, picks: Rows, gains: Floats | None
) -> Evaluation:
    """`gains` are the picks' under f, if they are known."""
    return Evaluation(f.replay(picks).gains if gains is None else gains)


@_evaluate.register
def _(f: LogDet, data: Partition, initial: Rows, picks: Rows, gains: Floats | None) -> Evaluation:
    f.check_resolved(picks)
    return Evaluation(f.replay(picks).gains if gains is None else gains)


@_evaluate.register
def _(f: Facility, data: Partition, initial: Rows, picks: Rows, gains: Floats | None) -> Evaluation:
    service = Service(f.location, data, initial)
    gains = with_scores(service.add(picks, Checkpoint(data.comm)), picks, picks.positions)
    return replace(service.evaluation(gains), sampled_clients=f.sampled_clients)


@_evaluate.register
def _(
    f: PairwiseCut, data: Partition, initial: Rows, picks: Rows, gains: Floats | None
) -> Evaluation:
    if not f.is_estimate:
        return Evaluation(f.replay(picks).gains if gains is None else gains)
    states = enumerate(f.states_along(picks, range(len(picks))))
    penalties = [f.penalties(state, picks.span(at, at + 1))[0] for at, state in states]
    gains = _degrees(f.geometry, data, picks) - np.array(penalties)
    return Evaluation(with_scores(gains, picks, picks.positions), sampled_clients=f.sampled_clients)


def _degrees(geometry: Geometry, data: Partition, picks: Rows) -> Floats:
    """Return each pick's total similarity to all the rows."""
    sums, points, rows = ExactSums(len(picks)), geometry.points(picks), data.rows
    height = _PAIRS_AT_ONCE // (len(picks) + 4 * rows.n_entries // max(len(rows), 1) + 1) + 8
    with progress("valuing the picks", len(rows)) as advance:
        for span in spans(len(rows) if len(picks) else 0, height):
            block = rows.span(span.start, span.stop)
            table = np.maximum(geometry.table(geometry.points(block), points, picks.positions), 0)
            sums.add((table if block.weights is None else table * block.weights[:, None]).ravel())
            advance(len(block))
    return sums.allreduce(data.comm).values()


@_evaluate.register
def _(f: Sum, data: Partition, initial: Rows, picks: Rows, gains: Floats | None) -> Evaluation:
    """Distances and counts are those of the last term that has any."""
    plain, total, found = replace(picks, scores=None), np.zeros(len(picks)), Evaluation(np.empty(0))
    for weight, part in f.parts:
        own = _evaluate(part, data, initial, plain, None)
        total += weight * own.gains
        found = own if own.counts is not None else found
    gains = with_scores(total, picks, picks.positions)
    return replace(found, gains=gains, sampled_clients=f.sampled_clients)


@_evaluate.register
def _(
    f: WithinGroups, data: Partition, initial: Rows, picks: Rows, gains: Floats | None
) -> Evaluation:
    none, rows, is_served = np.empty(0, np.int64), data.rows, False
    total, assignments = np.zeros(len(picks)), np.full(len(rows), -1)
    counts = np.zeros(len(picks), np.int64 if rows.weights is None else np.float64)
    picked, chosen, held = (dict(by_group(x, x.positions)) for x in (picks, initial, rows))
    for group, part in f.parts.items():
        at, before = picked.get(group, none), initial.take(chosen.get(group, none))
        known = None if gains is None else gains[at]
        own = _evaluate(part, f.data[group], before, picks.take(at), known)
        total[at] = own.gains
        if own.counts is not None:
            counts[at], assignments[held.get(group, none)] = own.counts, own.assignments
            is_served = True
    found = Evaluation(total, sampled_clients=f.sampled_clients)
    return replace(found, counts=counts, assignments=assignments) if is_served else found
