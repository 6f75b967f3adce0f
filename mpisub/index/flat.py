"""An exhaustive index of a few points, such as picks or centroids, that one rank holds whole."""

import numpy as np

from mpisub.core.arrays import Floats, Ints, offsets, spans
from mpisub.core.notes import progress
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.graph.graph import distances_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.index.index import Index, Precision, groups_of
from mpisub.index.inverted_lists import InvertedLists
from mpisub.metrics.geometry import Geometry

_ENTRIES_AT_ONCE = 1 << 21


class FlatIndex(Index):
    """Its searches do not communicate."""

    def __init__(
        self, geometry: Geometry, points: Rows, n_groups: int = 1, only_earlier: bool = False
    ) -> None:
        groups = groups_of(points, points.positions, n_groups)
        at = np.lexsort((points.numbers, groups))
        starts = offsets(np.bincount(groups, minlength=n_groups))
        self._lists = InvertedLists(geometry, points, at, starts, only_earlier=only_earlier)
        self.points, self._n_groups = points, n_groups

    def _fill(
        self, queries: Rows, at: Ints, radii: Floats, precision: Precision, lists: Ints
    ) -> None:
        groups, count = groups_of(queries, at, self._n_groups), lists.shape[1]
        order = np.argsort(groups, kind="stable")
        width = queries.mean_nnz + 4 * count + 32
        with progress("finding neighbours", len(at)) as advance:
            for span in spans(len(at), max(_ENTRIES_AT_ONCE // width, 256)):
                places = order[span]
                block, probes = queries.view_or_take(at[places]), groups[places, None]
                lists[places] = self._lists.scan(block, probes, count, radii[places], precision)
                advance(len(places))


def search_in_blocks(
    geometry: Geometry, rows: Rows, among: Ints, n_groups: int, queries: Rows, radii: Floats,
    count: int, only_earlier: bool = False,
) -> Ints:  # fmt: skip
    """Search many rows exactly, for a few queries. Return a sorted, padded line for each."""
    lists = np.full((len(queries), count), NO_EDGE)
    for span in spans(len(among), 4 * BLOCK_ENTRIES // (rows.mean_nnz + 8)):
        index = FlatIndex(geometry, rows.view_or_take(among[span]), n_groups, only_earlier)
        found = index.range_search(queries, queries.positions, radii, count, is_exact=True)
        lists = np.sort(np.hstack([lists, found.as_lists(count)]))[:, :count]
        radii = np.minimum(radii, distances_of(lists[:, -1]))
    return lists
