"""What all the rows together are worth. The bits do not depend on how rows are spread."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisub.algorithms.job import Job
from mpisub.core.arrays import Floats, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import column_totals
from mpisub.objectives.column_kernels import unpacked
from mpisub.objectives.columnwise import Columnwise
from mpisub.search.limit_totals import exact_sum

_ROWS_SHARED_AT_ONCE = 1 << 12
#: exp(-x) is 0 from here on.
_CERTAIN = 750.0


def value_of_all(job: Job) -> float:
    f, rows = job.oracle, job.partition.rows
    scores = 0.0 if rows.scores is None else exact_sum(rows.scores[job.available], job.machines)
    if not isinstance(f, Columnwise):
        return _added_in_turn(job)
    if f.formula == "coverage":
        return float(coverable(job).sum()) + scores
    merged = Rows.dense(np.zeros(1, np.int64), _as_one_row(job, f)[None])
    return float(f.gains(f.origin, merged, merged.positions)[0]) + scores


def coverable(job: Job) -> Floats:
    """For coverage, return the weight of each item that some row would add, and 0 for the rest."""
    f, rows = job.oracle, job.partition.rows
    assert isinstance(f, Columnwise)
    before, after = (unpacked(f.formula, s, rows.n_columns) for s in (f.origin, f.state_of(rows)))
    is_new = job.machines.maximum(before - after)
    return is_new * (np.ones(rows.n_columns) if f.weights is None else f.weights)


def _as_one_row(job: Job, f: Columnwise) -> Floats:
    """Return the entries of a row that does in each column what all the rows do together."""
    rows = job.partition.rows
    if f.formula == "maximum":
        return job.machines.maximum(f.state_of(rows))
    rows = rows if job.available.all() else rows.take(job.available)
    if f.formula != "probabilistic":
        return column_totals(rows.blocks, rows.n_columns, job.machines)

    def hazards() -> Iterator[Rows]:
        for block in rows.blocks():
            with np.errstate(divide="ignore"):
                logs = -np.log1p(-block.entries().astype(np.float64))
            yield replace(block, values=np.minimum(logs, _CERTAIN))

    return -np.expm1(-column_totals(hazards, rows.n_columns, job.machines))


def _added_in_turn(job: Job) -> float:
    f, rows, value = job.oracle, job.partition.rows, 0.0
    state = f.copy(f.origin)
    stop = int(job.machines.maximum(np.array([rows.numbers.max(initial=0)]))[0]) + 1
    with progress("valuing all the rows", stop) as advance:
        for span in spans(stop, _ROWS_SHARED_AT_ONCE):
            at = np.arange(*np.searchsorted(rows.numbers, [span.start, span.stop]))
            block = job.machines.share(rows.take(at[job.available[at]]))
            for chunk in spans(len(block), f.chunk_rows):
                f.prefetch(block, block.positions[chunk])
                for row in block.positions[chunk, None]:
                    value += f.gains(state, block, row)[0]
                    f.add(state, block, row)
            advance(span.stop - span.start)
    return float(value)
