"""Each row's nearest point so far, exactly, as points arrive in order."""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Floats, Ints, members_of, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.index.coded_points import CodedPoints
from mpisub.index.encoding import Codes, Encoder, encoder_for
from mpisub.index.index import groups_of
from mpisub.index.scan_kernels import list_improvements
from mpisub.index.selection_kernels import keep_improvements
from mpisub.index.sketch import LEAST_PAIRS, MOST_MEASURED, SketchEncoder
from mpisub.metrics.geometry import Geometry, Points

_POINTS_IN_TILE, _ROWS_IN_TILE, _ENTRIES_IN_TILE = 2048, 2048, 1 << 19
_POINTS_BEFORE_SKETCH = 256


class Improvements(NamedTuple):
    """Cases of a point being nearer to a row than all the points before it."""

    rows: Ints
    points: Ints
    #: The row's similarity to its nearest point.
    before: Floats
    after: Floats


class RunningNearest:
    """Points are counted from 0 as they arrive. The first among equals keeps a row.

    Similarities are those of `geometry.ranking`. With several groups, a point serves only its own.
    """

    def __init__(self, geometry: Geometry, rows: Rows, n_groups: int = 1) -> None:
        self._geometry, self._n_groups = geometry.ranking, n_groups
        self.rows, self._points = rows, geometry.points(rows)
        self._groups = members_of(groups_of(rows, rows.positions, n_groups), n_groups)
        #: Each row's similarity to its nearest point, and which point that is, or -1.
        self.best, self.owners = np.full(len(rows), -np.inf), np.full(len(rows), -1)
        self.n_points = 0
        self._encoder = encoder_for(geometry, self._points) if len(rows) else None
        self._kept: dict[int, Codes] | None = None

    def keep_codes(self) -> None:
        """Cache the rows' codes, for points that arrive in many batches."""
        self._kept = {}

    def update(self, points: Rows) -> None:
        for _ in self.improvements(points):
            pass

    def improvements(self, arriving: Rows) -> Iterator[Improvements]:
        """Take in more points. A row's improvements come in the points' order."""
        groups = members_of(groups_of(arriving, arriving.positions, self._n_groups), self._n_groups)
        with progress("finding the nearest picks", len(self.rows)) as advance:
            for at, places in zip(self._groups, groups, strict=True):
                if len(at) and len(places):
                    points = self._geometry.points(arriving.view_or_take(places))
                    for count, found in self._scan(at, points, self.n_points + places):
                        advance(count)
                        yield found
        self.n_points += len(arriving)

    @cached_property
    def _sketch(self) -> Encoder | None:
        return SketchEncoder.fit(self._geometry, self._points)

    def _my_codes(self, encoder: Encoder, at: Ints) -> Codes:
        if self._kept is None or encoder is not self._encoder:
            return encoder.encode(self._points, at)
        if at[0] not in self._kept:
            self._kept[at[0]] = encoder.encode(self._points, at)
        return self._kept[at[0]]

    def _scan(
        self, at: Ints, points: Points, counted: Ints
    ) -> Iterator[tuple[float, Improvements]]:
        """After the first few points, most are too far to count, as a sketch may show."""
        assert self._encoder is not None
        geometry, count = self._geometry, len(points)
        is_long = count > 4 * _POINTS_BEFORE_SKETCH and count * len(at) >= LEAST_PAIRS
        sketch = self._sketch if is_long else None
        # A sketch lowers no bound within a tile, so its tiles start small.
        cuts = _POINTS_BEFORE_SKETCH * np.array([1, 2, 4] if sketch else [], np.int64)
        cuts = np.union1d(cuts, [*range(0, count, _POINTS_IN_TILE), count]).tolist()

        @cache
        def tile(encoder: Encoder, start: int, stop: int) -> CodedPoints:
            return CodedPoints(encoder, points, np.arange(start, stop), np.array([0, stop - start]))

        height = min(_ROWS_IN_TILE, _ENTRIES_IN_TILE // (self.rows.mean_nnz + 1) + 1)
        pairs = np.empty((2, min(height, len(at)) * min(count, _POINTS_IN_TILE) + 1), np.int64)
        n_met = n_measured = 0
        for span in spans(len(at), height):
            here = at[span]
            codes = cache(partial(self._my_codes, at=here))
            for start, stop in pairwise(cuts):
                encoder = sketch if sketch and start else self._encoder
                mine, coded = codes(encoder), tile(encoder, start, stop)
                n_pairs = list_improvements(
                    geometry.offset - self.best[here], *coded.operands(mine), coded.scales[0],
                    geometry.metric.is_jaccard, encoder.bounds_above, *coded.products(mine, 0),
                    pairs,
                )  # fmt: skip
                n_met, n_measured = n_met + len(here) * (stop - start), n_measured + n_pairs
                rows, columns = here[pairs[0, :n_pairs]], start + pairs[1, :n_pairs]
                after = geometry.listed(points, columns, self._points, rows)
                found = Improvements(rows, counted[columns], np.empty(n_pairs), after)
                kept = keep_improvements(*found[:2], after, self.best, self.owners, found.before)
                done = len(here) * (stop - start) / count
                yield done, Improvements._make(array[:kept] for array in found)
            sketch = sketch if n_measured <= MOST_MEASURED * n_met else None
