"""Each row's nearest point so far, exactly, as points arrive in order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, members_of, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.index import selection_kernels as kernels
from mpisub.index.encoding import Codes, DenseEncoder, encoder_for
from mpisub.index.index import groups_of
from mpisub.index.inverted_lists import new_marks
from mpisub.index.sketch import Sketch
from mpisub.metrics.geometry import Geometry, Points

_POINTS_IN_TILE, _PAIRS_IN_TILE, _ENTRIES_IN_TILE = 512, 1 << 18, 1 << 20
# One product alone costs as much as so many in a tile.
_COST_OF_ONE_PRODUCT = 4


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

    def __init__(
        self, geometry: Geometry, rows: Rows, floor: float = -np.inf, n_groups: int = 1
    ) -> None:
        """A point counts only if it is more similar than `floor`."""
        self._geometry, self._n_groups = geometry.ranking, n_groups
        self.rows, self._points = rows, geometry.points(rows)
        self._groups = members_of(groups_of(rows, rows.positions, n_groups), n_groups)
        #: Each row's similarity to its nearest point, and which point that is, or -1.
        self.best, self.owners = np.full(len(rows), floor), np.full(len(rows), -1)
        self.n_points = 0
        self._encoder = encoder_for(geometry, self._points) if len(rows) else None
        self._sketch: Sketch | None = None
        self._kept: dict[int, tuple[Codes, Array | None]] | None = None

    def expect(self, n_points: int) -> None:
        """Prepare for so many points in many batches, by keeping the rows' codes."""
        self._fit_sketch(n_points)
        self._kept = {} if self._n_groups == 1 else None

    def _fit_sketch(self, n_points: int) -> None:
        encoder, points = self._encoder, self._points
        if self._sketch is None and self._kept is None and isinstance(encoder, DenseEncoder):
            self._sketch = Sketch.fit(
                len(points), self.rows.n_columns, n_points // self._n_groups,
                lambda at: encoder.encode(points, at).to_scale(),
            )  # fmt: skip

    def update(self, points: Rows) -> None:
        for _ in self.improvements(points):
            pass

    def improvements(self, arriving: Rows) -> Iterator[Improvements]:
        """Take in more points. A row's improvements come in the points' order."""
        self._fit_sketch(len(arriving))
        groups = members_of(groups_of(arriving, arriving.positions, self._n_groups), self._n_groups)
        with progress("finding the nearest picks", len(self.rows)) as advance:
            for at, places in zip(self._groups, groups, strict=True):
                if len(at) and len(places):
                    points = self._geometry.points(arriving.view_or_take(places))
                    for count, found in self._scan(at, points, self.n_points + places):
                        advance(count)
                        yield found
        self.n_points += len(arriving)

    def _encode(self, points: Points, at: Ints) -> tuple[Codes, Array | None]:
        assert self._encoder is not None
        codes = self._encoder.encode(points, at)
        return codes, None if self._sketch is None else self._sketch.project(codes.lines)

    def _my_codes(self, at: Ints) -> tuple[Codes, Array | None]:
        if self._kept is None:
            return self._encode(self._points, at)
        if at[0] not in self._kept:
            self._kept[at[0]] = self._encode(self._points, at)
        return self._kept[at[0]]

    def _scan(
        self, at: Ints, points: Points, counted: Ints
    ) -> Iterator[tuple[float, Improvements]]:
        assert self._encoder is not None
        geometry, tiles = self._geometry, []
        for part in spans(len(points), _POINTS_IN_TILE):
            codes, sketched = self._encode(points, points.rows.positions[part])
            tiles.append((part, codes, sketched, self._encoder.multiplier(codes.lines)))
        width = self.rows.n_entries // len(self.rows) + 1
        height = min(_PAIRS_IN_TILE // _POINTS_IN_TILE, _ENTRIES_IN_TILE // width + 1)
        room = min(height, len(at)) * min(_POINTS_IN_TILE, len(points))
        buffer, pairs = np.empty(room, np.float32), np.empty((2, room), np.int64)
        scratch = *new_marks(), np.empty(kernels.RUN + 8, np.int64)
        is_sketched, n_multiplied, n_pairs = self._sketch is not None, np.zeros(1, np.int64), 0
        for span in spans(len(at), height):
            here = at[span]
            mine, my_sketch = self._my_codes(here)
            for part, theirs, their_sketch, multiply in tiles:
                size = len(here) * (part.stop - part.start)
                products, lines = buffer[:size].reshape(len(here), -1), (None, None)
                if is_sketched and my_sketch is not None and their_sketch is not None:
                    np.matmul(my_sketch, their_sketch.T, products)
                    lines, n_pairs = (mine.lines, theirs.lines), n_pairs + size
                else:
                    multiply(mine.lines, products)
                count = kernels.list_improvements(
                    products, mine.terms, theirs.terms, geometry.metric.is_jaccard,
                    geometry.offset - self.best[here], *lines, *scratch, pairs, n_multiplied,
                )  # fmt: skip
                rows, columns = here[pairs[0, :count]], part.start + pairs[1, :count]
                after, before = (
                    geometry.listed(points, columns, self._points, rows),
                    np.empty(count),
                )
                found = Improvements(rows, counted[columns], before, after)
                count = kernels.keep_improvements(*found[:2], after, self.best, self.owners, before)
                yield size / len(points), Improvements._make(array[:count] for array in found)
            is_sketched &= _COST_OF_ONE_PRODUCT * int(n_multiplied[0]) <= n_pairs
