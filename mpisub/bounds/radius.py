"""Lower bounds on k-center's radius.

A traversal's k picks and the row farthest from them are k + 1 witnesses. Any k picks must serve
two of them with one row, or leave one to the initial rows.
"""

import numpy as np

from mpisub.core.rows import Rows, concatenate
from mpisub.graph.graph import distances_of
from mpisub.index.flat import FlatIndex
from mpisub.metrics.geometry import are_bits
from mpisub.objectives.k_center import CentreDistances, first_row, radii
from mpisub.problem.location import LocationProblem


def by_triangle_inequality(problem: LocationProblem, radius: float) -> float:
    """The witnesses are `radius` apart, so no row is within half of that of two, in a metric."""
    geometry = problem.location.geometry
    if geometry.metric.is_euclidean:
        return radius / 2
    if geometry.metric.is_angular:  # the angle is a metric
        return radius / 2 / (1 + max(1 - radius / 2, 0) ** 0.5)
    # Between sets 1 − sim is a metric, and between other rows its square root is.
    are_sets = geometry.as_bits or are_bits(problem.partition.rows)
    return radius / (4 if problem.comm.any(not are_sets) else 2)


def by_second_nearest(problem: LocationProblem, gaps: CentreDistances, picks: Rows) -> float:
    """Find how near any row comes to two witnesses, in a pass over all of them."""
    widest, rows, geometry = gaps.widest(), gaps.data.rows, gaps.geometry
    if widest == gaps.no_gap or not len(picks):
        return 0.0
    witnesses = concatenate([picks, first_row(gaps.data, gaps.by_row() == widest)])
    second = FlatIndex(geometry, witnesses).search(rows, rows.positions, 2, is_exact=True).nth(1)
    least = distances_of(second).min(initial=np.inf) - geometry.offset
    least = min(least, widest) if len(gaps.initial) else least
    return float(radii(problem.location, problem.comm.allreduce_min(np.array([least]))[0]))
