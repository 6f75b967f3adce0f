"""The value that a cover must reach. Its bits do not depend on how the rows are spread."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisub.constraints.constraint import ROUNDING
from mpisub.core.arrays import Floats, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import column_totals, exact_sum
from mpisub.errors import InputError
from mpisub.objectives.column_kernels import unpacked
from mpisub.objectives.columnwise import Columnwise
from mpisub.problem.problem import OracleProblem, Problem

_ROWS_SHARED_AT_ONCE = 1 << 12
#: exp(-x) is 0 from here on.
_CERTAIN = 750.0


def target_of(problem: OracleProblem) -> float:
    """Return the value to reach, or infinity for all that there is."""
    assert problem.constraint.cover is not None
    amount, is_share = problem.constraint.cover
    if is_share:
        return math.inf if amount == 1 else amount * _value_of_all(problem)
    if isinstance(problem.oracle, Columnwise):  # otherwise greedy finds out as soon
        check_reachable(amount, whole := _value_of_all(problem), problem)
        return math.inf if amount >= whole * (1 - ROUNDING) else amount
    return amount


def check_reachable(target: float, whole: float, problem: Problem) -> None:
    if whole < target * (1 - 1e-9):
        worth = "add {} to the initial ones" if len(problem.initial) else "are worth {}"
        raise InputError(
            f"--cover {target:.12g} cannot be reached: all the rows together "
            f"{worth.format(f'{whole:.12g}')}. Give at most that, or a share such as 100%."
        )


def _value_of_all(problem: OracleProblem) -> float:
    """A sum over columns takes one reduction. Any other f must be given every row in turn."""
    f = problem.oracle
    return _by_columns(problem, f) if isinstance(f, Columnwise) else _row_by_row(problem)


def coverable(problem: OracleProblem, f: Columnwise) -> Floats:
    """For coverage, return the weight of each item that some row would add, and 0 for the rest."""
    rows = problem.partition.rows
    before, after = (
        unpacked(f.formula, s, rows.n_columns) for s in (f.initial_state, f.state_of(rows))
    )
    is_new = problem.comm.allreduce_max(before - after)
    return is_new * (np.ones(rows.n_columns) if f.weights is None else f.weights)


def _by_columns(problem: OracleProblem, f: Columnwise) -> float:
    rows = problem.partition.rows
    scores = 0.0 if rows.scores is None else exact_sum(rows.scores[problem.available], problem.comm)
    if f.formula == "coverage":
        return float(coverable(problem, f).sum()) + scores
    merged = Rows.dense(np.zeros(1, np.int64), _as_one_row(problem, f)[None])
    return float(f.gains(f.initial_state, merged, merged.positions)[0]) + scores


def _as_one_row(problem: OracleProblem, f: Columnwise) -> Floats:
    """Return the entries of a row that does in each column what all the rows do together."""
    rows = problem.partition.rows
    if f.formula == "maximum":
        return problem.comm.allreduce_max(f.state_of(rows))
    rows = rows if problem.available.all() else rows.take(problem.available)
    if f.formula != "probabilistic":
        return column_totals(rows.blocks(), rows.n_columns, problem.comm)

    # Chances of a miss multiply, so their logarithms add.
    def hazards() -> Iterator[Rows]:
        for block in rows.blocks():
            with np.errstate(divide="ignore"):
                logs = -np.log1p(-block.entries().astype(np.float64))
            yield replace(block, values=np.minimum(logs, _CERTAIN))

    return -np.expm1(-column_totals(hazards(), rows.n_columns, problem.comm))


def _row_by_row(problem: OracleProblem) -> float:
    f, rows, value = problem.oracle, problem.partition.rows, 0.0
    state = f.copy(f.initial_state)
    stop = int(problem.comm.allreduce_max(np.array([rows.numbers.max(initial=0)]))[0]) + 1
    with progress("valuing all the rows", stop) as advance:
        for span in spans(stop, _ROWS_SHARED_AT_ONCE):
            at = np.arange(*np.searchsorted(rows.numbers, [span.start, span.stop]))
            block = problem.comm.allgather_rows(rows.take(at[problem.available[at]]))
            for chunk in spans(len(block), f.chunk_rows):
                f.prefetch(block, block.positions[chunk])
                for row in block.positions[chunk, None]:
                    value += f.gains(state, block, row)[0]
                    f.add(state, block, row)
            advance(span.stop - span.start)
    return float(value)
