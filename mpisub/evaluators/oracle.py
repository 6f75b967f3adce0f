"""The value under an oracle. Most need only their solution's gains; estimates need all the rows."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints, spans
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
from mpisub.problem.problem import OracleProblem, Outcome, SpreadSolution

_PAIRS_AT_ONCE = 1 << 20


def evaluate_oracle(problem: OracleProblem, outcome: Outcome) -> Evaluation:
    solution, data = outcome.solution, problem.partition
    if isinstance(solution, SpreadSolution) and solution.gains is not None:
        return Evaluation(solution.gains).with_value(data.comm)
    whole = problem.replicated(solution)
    gains = whole.gains if whole is solution else None
    found = _evaluate(problem.oracle, data, problem.initial_rows, whole.rows, gains)
    return found.with_value(data.comm)


def _my_places(data: Partition, picks: Rows) -> Ints:
    return SpreadSolution.of(picks.numbers, data.rows).places


def _replayed(f: Oracle, data: Partition, picks: Rows, gains: Floats | None) -> Evaluation:
    return Evaluation((f.replay(picks).gains if gains is None else gains)[_my_places(data, picks)])


@singledispatch
def _evaluate(
    f: Oracle, data: Partition, initial: Rows, picks: Rows, gains: Floats | None
) -> Evaluation:
    """Every rank has all the `picks`, and their `gains` under f if those are known."""
    return _replayed(f, data, picks, gains)


@_evaluate.register
def _(f: LogDet, data: Partition, initial: Rows, picks: Rows, gains: Floats | None) -> Evaluation:
    f.check_resolved(picks)
    return _replayed(f, data, picks, gains)


@_evaluate.register
def _(f: Facility, data: Partition, initial: Rows, picks: Rows, gains: Floats | None) -> Evaluation:
    mine = SpreadSolution.of(picks.numbers, data.rows)
    found = Service(f.location, data, initial, mine).evaluate(Checkpoint(data.comm))
    gains = with_scores(found.gains, picks, mine.places)
    return replace(found, gains=gains, sampled_clients=f.sampled_clients)


@_evaluate.register
def _(
    f: PairwiseCut, data: Partition, initial: Rows, picks: Rows, gains: Floats | None
) -> Evaluation:
    if not f.is_estimate:
        return _replayed(f, data, picks, gains)
    states = enumerate(f.states_along(picks, range(len(picks))))
    penalties = [f.penalties(state, picks.span(at, at + 1))[0] for at, state in states]
    gains = _degrees(f.geometry, data, picks) - np.array(penalties)
    gains = with_scores(gains, picks, picks.positions)
    return Evaluation(gains[_my_places(data, picks)], sampled_clients=f.sampled_clients)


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
    plain, places = replace(picks, scores=None), _my_places(data, picks)
    total, found = np.zeros(len(places)), Evaluation(np.empty(0))
    for weight, part in f.parts:
        own = _evaluate(part, data, initial, plain, None)
        total += weight * own.gains
        found = own if own.counts is not None else found
    gains = with_scores(total, picks, places)
    return replace(found, gains=gains, sampled_clients=f.sampled_clients)


@_evaluate.register
def _(
    f: WithinGroups, data: Partition, initial: Rows, picks: Rows, gains: Floats | None
) -> Evaluation:
    none, rows, served = np.empty(0, np.int64), data.rows, []
    total, places = np.zeros(len(picks)), _my_places(data, picks)
    counts = np.zeros(len(picks), np.int64 if rows.weights is None else np.float64)
    picked, chosen, members = (dict(by_group(x, x.positions)) for x in (picks, initial, rows))
    for group, part in f.parts.items():
        at, before = picked.get(group, none), initial.take(chosen.get(group, none))
        known = None if gains is None else gains[at]
        own = _evaluate(part, f.data[group], before, picks.take(at), known)
        at = at[_my_places(f.data[group], picks.take(at))]
        total[at] = own.gains
        if own.counts is not None and own.assignments is not None:
            counts[at] = own.counts
            served.append((members.get(group, none), own.assignments))

    def assignments() -> Ints:
        numbers = np.full(len(rows), -1)
        for at, of_group in served:
            numbers[at] = of_group()
        return numbers

    found = Evaluation(total[places], sampled_clients=f.sampled_clients)
    return replace(found, counts=counts[places], assignments=assignments) if served else found
