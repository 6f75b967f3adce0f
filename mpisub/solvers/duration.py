"""A note, before the work, of how long a slow run is likely to take and what to use instead.

Each estimate is a count of operations at rates that were measured on one core, so it is right to
within a small factor. Nothing but the note depends on it.
"""

import math
from functools import singledispatch
from typing import NamedTuple

from mpisub.core.notes import note
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import LEAST_DENSITY, Geometry
from mpisub.objectives.facility import Facility
from mpisub.objectives.graph_cut import PairwiseCut
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.weighted_sum import Sum
from mpisub.objectives.within_groups import WithinGroups
from mpisub.problem.graph_cut import CutProblem
from mpisub.problem.problem import OracleProblem

_SECONDS_WORTH_A_NOTE = 60
#: Seconds for a column of one pair: by BLAS, and in exact arithmetic. Then for one step of a solve.
_PRODUCT, _EXACT, _SOLVE = 0.025e-9, 0.3e-9, 0.28e-9
#: Seconds for the rest of the work on one pair.
_PAIR = 4e-9
#: The root works alone on about so many times √(nk) rows.
_ROWS_AT_ROOT = 4


class _Cost(NamedTuple):
    seconds_a_row: float = 0.0
    advice: str = ""


def note_for_oracle(problem: OracleProblem) -> None:
    """It does not communicate: the root's rows stand for all."""
    n, k = problem.partition.n, problem.constraint.likely_picks
    cost = _cost(problem.oracle, problem.partition.rows, k)
    alone = min(n, _ROWS_AT_ROOT * math.sqrt(n * k))
    seconds = cost.seconds_a_row * (alone + (n - alone) / problem.comm.size)
    _note(problem.objective, seconds, cost.advice)


def note_for_sampled_cut(problem: CutProblem, clients: int) -> None:
    n, k = problem.partition.n, problem.constraint.likely_picks
    width = _width(problem.geometry, problem.partition.rows)
    # The degrees, the overlaps with a like share of the picks, and the value.
    pairs = n * (clients + min(k, clients / 2) + min(k, 2 * clients))
    seconds = pairs * (_PAIR + width * (_PRODUCT if problem.encoder else _EXACT))
    advice = (
        f"It compares every row with {clients:,} others, and a narrower kernel needs more. More "
        "ranks share the work, and a smaller --clients is quicker but less precise."
    )
    _note(problem.objective, seconds / problem.comm.size, advice)


def _note(objective: str, seconds: float, advice: str) -> None:
    if seconds < _SECONDS_WORTH_A_NOTE:
        return
    units = ("day", 86_400), ("hour", 3600), ("minute", 60)
    unit, size = next((each for each in units if seconds >= 2 * each[1]), units[-1])
    amount = round(float(f"{seconds / size:.2g}"))
    note(f"{objective} is likely to take about {amount:,} {unit}{'s' * (amount != 1)}. {advice}")


def _width(geometry: Geometry, rows: Rows) -> float:
    """Return how many dense columns take as long to compare as one of these rows."""
    width = min(rows.n_columns, rows.n_entries / max(len(rows), 1) / LEAST_DENSITY / 4)
    return rows.n_columns / 16 if geometry.as_bits else width


@singledispatch
def _cost(f: Oracle, rows: Rows, k: int) -> _Cost:
    """The other built-in objectives are about linear, and a user's own is unknown."""
    return _Cost()


@_cost.register
def _(f: LogDet, rows: Rows, k: int) -> _Cost:
    k += len(f.initial_state.picks)
    pair = _PAIR if f.geometry.metric.is_precomputed else _width(f.geometry, rows) * _EXACT
    return _Cost(
        k * (k * _SOLVE + pair),
        "The time of log-det grows as the rows times the square of the picks. Lower -k, or use "
        "k-center for rows unlike each other, or facility-location for typical ones.",
    )


@_cost.register
def _(f: Facility, rows: Rows, k: int) -> _Cost:
    passes = 2
    return _Cost(
        f.settings["clients"] * passes * (_PAIR + _width(f.geometry, rows) * _PRODUCT),
        "Exact facility-location compares every row with every client. Alone, and with the default "
        "--algorithm, --finish, --neighbours and --clients, it takes neighbour lists instead.",
    )


@_cost.register
def _(f: PairwiseCut, rows: Rows, k: int) -> _Cost:
    width = _width(f.geometry, rows)
    degree = f.settings["clients"] * (_PAIR + width * _PRODUCT)
    return _Cost(
        degree + 2 * k * (10 * _PAIR + width * _EXACT),
        "Exact graph-cut compares every row with every client and pick. --algorithm graph-greedy "
        "samples them instead, but serves no sum, --cover or --within-groups.",
    )


@_cost.register
def _(f: Sum, rows: Rows, k: int) -> _Cost:
    costs = [_cost(part, rows, k) for _, part in f.parts]
    return _Cost(sum(cost.seconds_a_row for cost in costs), max(costs).advice)


@_cost.register
def _(f: WithinGroups, rows: Rows, k: int) -> _Cost:
    """Take the groups to share the picks in proportion to their sizes."""
    n = sum(data.n for data in f.data.values())
    shares = [(part, f.data[group].n / n) for group, part in f.parts.items()]
    costs = [(_cost(part, rows, int(k * share)), share) for part, share in shares]
    return _Cost(sum(cost.seconds_a_row * share for cost, share in costs), max(costs)[0].advice)
