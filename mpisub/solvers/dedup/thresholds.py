"""Thresholds as users give them, and the search for one that keeps k rows."""

import math
from typing import NamedTuple

import numpy as np

from mpisub.core.notes import progress
from mpisub.metrics.table import Metric
from mpisub.solvers.dedup.kernels import KEPT, OPEN
from mpisub.solvers.dedup.pool import DedupPool

# A pair at exactly the threshold is a duplicate, however its distance was rounded.
_ROUNDING = 2.0**-50
# The search stops at thresholds that are so close, as a share, or after so many.
_FINEST, _MOST_TRIALS = 1e-7, 80
_LEAST_SIMILARITY, _MOST_RADIUS = 1e-9, 1e150


class Scale(NamedTuple):
    """Converts between a similarity or a Euclidean radius, and an index's distance."""

    metric: Metric

    @property
    def option(self) -> str:
        return "radius" if self.metric.is_euclidean else "similarity"

    def distance(self, threshold: float) -> float:
        if self.metric.is_euclidean:
            return threshold**2 * (1 + _ROUNDING)
        return 1 - threshold + _ROUNDING * (threshold < 1)

    def threshold(self, distance: float) -> float:
        if self.metric.is_euclidean:
            return min(math.sqrt(distance), _MOST_RADIUS)
        return max(1 - distance, _LEAST_SIMILARITY)

    def others(self, threshold: float) -> list[float]:
        """Return a few thresholds on either side, the strictest first."""
        if self.metric.is_euclidean:
            near = [float(f"{threshold * factor:.2g}") for factor in (0.5, 0.75, 1.15)]
        else:
            gaps = [(1 - threshold) * x for x in (0.2, 0.5, 1.3)] if threshold < 1 else [0.01, 0.05]
            near = [round(1 - float(f"{gap:.2g}"), 15) for gap in gaps]
        return [x for x in near if x > 0 and x != threshold]


def threshold_keeping(pool: DedupPool, scale: Scale, k: int) -> float:
    """Bisect for a threshold that keeps k rows, or as few below as it finds.

    If even the loosest keeps more, return that. All ranks make the call.
    """
    problem, best = pool.problem, (-1, scale.threshold(math.inf))

    def keeps_too_many(threshold: float) -> bool:
        nonlocal best
        for found in pool.turns(scale.distance(threshold)):
            n_kept = problem.count(np.flatnonzero((found.states == KEPT) & problem.available))
            if n_kept > k:
                return True
            if n_kept + problem.count(np.flatnonzero(found.states == OPEN)) <= best[0]:
                return False  # and it cannot come closer to k than the best so far
        best = n_kept, threshold
        return False

    strict, loose, stride = scale.threshold(0), None, 1.2
    if not keeps_too_many(strict):
        return strict
    # A row with no earlier one in reach is kept, so k + 1 of those would be too many.
    nearest = np.empty(0) if pool.graph is None else pool.graph.nearest_distances()
    distance = max(problem.comm.kth_largest(nearest[nearest > 0], max(k - 1, 1)), 0) or 1e-3
    with progress("searching for the threshold", math.log2(k) + 8) as advance:
        for _ in range(_MOST_TRIALS):
            if loose is None:
                trial = _roundest(scale.threshold(distance), scale.threshold(distance * stride))
                distance, stride = distance * stride * stride, stride * stride
            else:
                trial = _roundest(strict, loose)
            strict, loose = (trial, loose) if keeps_too_many(trial) else (strict, trial)
            gap = math.inf if loose is None else scale.distance(loose) - scale.distance(strict)
            is_close = gap <= _FINEST * scale.distance(strict) + _ROUNDING * scale.metric.is_angular
            if best[0] == k or is_close or strict == scale.threshold(math.inf):
                break
            advance(1)
    return best[1]


def _roundest(one: float, other: float) -> float:
    """Return a number of few digits in the middle third between two."""
    middle, room = (one + other) / 2, abs(one - other) / 6
    short = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(number for number in short if abs(number - middle) <= room)
