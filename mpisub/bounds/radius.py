"""Lower bounds on k-center's radius.

A traversal's k picks and the row farthest from them are k + 1 witnesses. Any k picks must serve
two of them with one row, or leave one to the initial rows.
"""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.geometry import are_bits
from mpisub.objectives.k_center import KCenter, Reach, first_row
from mpisub.objectives.similarity_bounds import SimilarityBounds


def by_triangle(f: KCenter, radius: float, reaches: list[Reach]) -> float:
    """The witnesses are `radius` apart, so no row is within half of that of two, in a metric."""
    comm, metric = reaches[0].data.comm, f.geometry.metric
    if metric == "euclidean":
        return radius / 2
    if metric == "cosine":  # the angle is a metric
        return radius / 2 / (1 + max(1 - radius / 2, 0) ** 0.5)
    # Between sets 1 − sim is a metric, and between other rows its square root is.
    are_sets = f.geometry.as_bits or all(are_bits(reach.data.rows) for reach in reaches)
    return radius / (4 if comm.any(not are_sets) else 2)


def by_second_nearest(f: KCenter, reach: Reach, picks: Rows) -> float:
    """Find how near any row comes to two witnesses, in a pass over all of them."""
    widest, data = reach.widest(), reach.data
    if widest == reach.no_gap or not len(picks):
        return 0.0
    witnesses = concatenate([picks, first_row(data, reach.gaps() == widest)])
    centre = f.centre.rows.matrix()[0].astype(np.float64)
    bounds = SimilarityBounds(
        f.geometry, replace(witnesses, weights=None), centre, (f.ceiling / 2) ** 2, data.comm
    )
    best = -widest if len(reach.initial) else -np.inf
    with progress("certifying", len(data.rows)) as advance:
        for span in spans(len(data.rows), max(bounds.chunk_rows // 4, 16)):
            block = data.rows.span(span.start, span.stop)
            bounds.fill(block, table := np.empty((len(block), len(witnesses)), np.float32))
            above = table.astype(np.float64) * bounds.unit + bounds.base
            hopeful = np.flatnonzero(np.count_nonzero(above > best, axis=1) > 1)
            if len(hopeful):
                exact = bounds.exact(bounds.points(block.take(hopeful)), witnesses.positions)
                best = max(best, np.partition(exact, -2, axis=1)[:, -2].max())
            advance(len(block))
    return float(f.distances(-data.comm.allreduce_max(np.array([best]))[0]))
