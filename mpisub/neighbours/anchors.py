"""A few points that every rank holds, such as picks or centres, and who is nearest to which."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats, Ints, members_of, offsets, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.neighbours import nearest_kernels
from mpisub.neighbours.list_kernels import NUMBER_BITS
from mpisub.neighbours.projection import directions_for, projected
from mpisub.neighbours.space import Factors, Multiplier, Space, block_of
from mpisub.neighbours.tally import UNITS, Tally

# A block of products stays in the processor's cache, unless that leaves BLAS too few rows.
_ENTRIES_IN_BLOCK, _LEAST_ROWS, _MOST_ENTRIES = 1 << 18, 512, 1 << 24


def groups_of(rows: Rows, at: Ints, n_groups: int) -> Ints:
    """With a count of 1, all rows are taken for one group, whatever they carry."""
    return np.zeros(len(at), np.int64) if n_groups == 1 or rows.groups is None else rows.groups[at]


class Anchors:
    """Answers are exact, so they depend neither on BLAS nor on who holds which rows.

    With several groups, the points come sorted by group, and a row looks only at its own group's.
    Where there are none, its label is -1 and its distance infinite.
    """

    def __init__(self, space: Space, points: Rows, n_groups: int = 1) -> None:
        self._space, self.points, self._n_groups = space, points, n_groups
        groups = groups_of(points, points.positions, n_groups)
        self.starts = offsets(np.bincount(groups, minlength=n_groups))
        self._last: tuple[int, _Bounder] | None = None

    def _blocks(self, rows: Rows, at: Ints, task: str) -> Iterator[tuple[Ints, slice, Any]]:
        """Yield places in `at`, the anchors that they see, and a kernel's first arguments."""
        space = self._space
        members = members_of(groups_of(rows, at, self._n_groups), self._n_groups)
        with progress(task, len(at)) as advance:
            for places, start, stop in zip(members, self.starts, self.starts[1:], strict=False):
                if start == stop or not len(places):
                    continue
                anchors, bounder = self.points.span(start, stop), self._bounder(start, stop)
                width = len(anchors) + space.is_dense * rows.n_columns
                size = min(max(_ENTRIES_IN_BLOCK // width, _LEAST_ROWS), _MOST_ENTRIES // width)
                for span in spans(len(places), size):
                    points = space.points(_part(rows, at[places[span]]))
                    blocks = *block_of(points), *block_of(anchors)
                    yield places[span], slice(start, stop), (*bounder.bounds(points), *blocks)
                    advance(len(points))

    def _bounder(self, start: int, stop: int) -> "_Bounder":
        """Keep the last, which serves every call where there is one group."""
        if self._last is None or self._last[0] != start:
            self._last = start, _Bounder(self._space, self.points.span(start, stop))
        return self._last[1]

    def nearest(self, rows: Rows, at: Ints, task: str) -> tuple[Ints, Floats]:
        """Return each row's nearest anchor, the first among equals, and the squared distance."""
        labels, squared = np.full(len(at), -1), np.full(len(at), np.inf)
        for places, seen, arguments in self._blocks(rows, at, task):
            found = np.empty(len(places), np.int64), np.empty(len(places))
            nearest_kernels.find_nearest(*arguments, *found)
            labels[places], squared[places] = found[0] + seen.start, found[1]
        return labels, squared

    def several(self, rows: Rows, at: Ints, counts: Ints, task: str) -> Ints:
        """Return each row's nearest anchors in order, as many as its group's count, then -1."""
        labels = np.full((len(at), max(counts.max(), 1)), -1, np.int32)
        scratch = np.empty(len(self.points), np.int64)
        for places, seen, arguments in self._blocks(rows, at, task):
            count = counts[np.searchsorted(self.starts, seen.start, "right") - 1]
            keys = np.empty((len(places), min(count, seen.stop - seen.start)), np.int64)
            nearest_kernels.find_several(*arguments, scratch, keys)
            labels[places, : keys.shape[1]] = (np.sort(keys, axis=1) & NUMBER_BITS) + seen.start
        return labels

    def serve(self, rows: Rows, at: Ints, weights: Floats, gains: Tally) -> tuple[Ints, Floats]:
        """Do as `nearest` does, and tally what each anchor gains over those before it."""
        space = self._space
        labels, squared = np.full(len(at), -1), np.full(len(at), np.inf)
        for places, seen, arguments in self._blocks(rows, at, "valuing the picks"):
            found = np.empty(len(places), np.int64), np.empty(len(places))
            sums = *space.curve, space.worst, weights[places], gains.digits[seen], UNITS
            nearest_kernels.serve_in_order(*arguments, *sums, *found)
            labels[places], squared[places] = found[0] + seen.start, found[1]
        return labels, squared


class _Bounder:
    """Makes float32 bounds below the squared distances to some anchors."""

    def __init__(self, space: Space, anchors: Rows) -> None:
        self._space, self._middle = space, space.middle(anchors)
        self._error = space.error(anchors)
        theirs = space.factors(anchors, anchors.positions, self._middle)
        self._directions = directions_for(theirs)
        theirs = self._lowered(theirs)
        self._multiplier, self._norms = Multiplier(theirs, -2), theirs.norms

    def _lowered(self, factors: Factors) -> Factors:
        if self._directions is not None:
            return projected(factors, self._directions, self._error)
        return factors._replace(norms=factors.norms * np.float32(1 - self._error))

    def bounds(self, points: Rows) -> tuple[Any, ...]:
        """Return the products and both sides' norms, which add up to the bounds; and the scale."""
        mine = self._lowered(self._space.factors(points, points.positions, self._middle))
        return self._multiplier.products(mine), mine.norms, self._norms, self._space.scale


def _part(rows: Rows, at: Ints) -> Rows:
    """Return the rows at ascending positions: a view, if they are consecutive."""
    return rows.span(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else rows.take(at)
