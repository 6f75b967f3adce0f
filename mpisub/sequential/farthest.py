"""Farthest-first traversal of one rank's rows, by matrix products."""

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.index.running_nearest import RunningNearest
from mpisub.metrics.geometry import Geometry
from mpisub.sequential.filters import Threshold

_FEW_ROWS, _SHRINKING = 128, 6


def traverse(
    geometry: Geometry, rows: Rows, gaps: Floats, threshold: Threshold, room: int
) -> tuple[Ints, Floats]:
    """Pick the row of widest gap, the first among equals, while it meets the threshold.

    Return the picks' positions, and their gaps. Gaps only narrow, so the farthest few rows can be
    traversed alone for as long as they beat the rest, which then meet all those picks at once.
    """
    if len(rows) <= _FEW_ROWS:
        return _pick_by_pick(geometry, rows, gaps.copy(), threshold, room)
    nearest, found = RunningNearest(geometry, rows), [(np.empty(0, np.int64), np.empty(0))]
    nearest.best[:] = -gaps
    while room:
        gaps = -nearest.best
        at, inner = np.flatnonzero(threshold.met_by(gaps, rows.numbers)), threshold
        is_last = 2 * len(at) <= len(rows) or len(at) <= _FEW_ROWS
        if not is_last:
            at = at[np.argsort(-gaps[at], kind="stable")[: max(len(at) // _SHRINKING, _FEW_ROWS)]]
            inner = Threshold(float(gaps[at[-1]]), int(rows.numbers[at[-1]]))
            at.sort()
        places, widths = traverse(geometry, rows.take(at), gaps[at], inner, room)
        found.append((at[places], widths))
        room = 0 if is_last else room - len(places)
        if room:
            nearest.update(rows.take(at[places]))
            nearest.best[at[places]] = np.inf
    positions, all_widths = map(np.concatenate, zip(*found, strict=True))
    return positions, all_widths


def _pick_by_pick(
    geometry: Geometry, rows: Rows, gaps: Floats, threshold: Threshold, room: int
) -> tuple[Ints, Floats]:
    points, at = geometry.points(rows), np.flatnonzero(threshold.met_by(gaps, rows.numbers))
    picked: list[int] = []
    while len(at) and len(picked) < room:
        picked.append(row := int(at[gaps[at].argmax()]))
        at = at[at != row]
        gaps[at] = np.minimum(gaps[at], -geometry.similarities(points.one(row), points, at))
        at = at[threshold.met_by(gaps[at], rows.numbers[at])]
    return np.array(picked, np.int64), gaps[picked]
