"""What every index offers."""

from abc import ABC, abstractmethod
from enum import Enum, auto

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph


def groups_of(rows: Rows, at: Ints, n_groups: int) -> Ints:
    """With a count of 1, all rows are taken for one group, whatever they carry."""
    return np.zeros(len(at), np.int64) if n_groups == 1 or rows.groups is None else rows.groups[at]


class Precision(Enum):
    """How far a distance between codes may stand in for that between their points."""

    #: Good to about a tenth, which is enough to choose a centroid by.
    COARSE = auto()
    #: Good to a few hundredths.
    USUAL = auto()
    EXACT = auto()


class Index(ABC):
    """Points to search among. With several groups, a query sees only the points of its own.

    A search returns a graph with a row for each query, at the positions `at` of `queries`, and
    edges to the points' row numbers: the nearest first, with ties to the lower number. It depends
    neither on the processor nor on which rank holds which rows. In an index of `only_earlier`
    points, a query sees just those whose numbers are below its own.
    """

    #: That of a search which is not exact.
    precision = Precision.USUAL
    #: All the points, if every rank has them.
    points: Rows | None = None

    def search(self, queries: Rows, at: Ints, count: int, is_exact: bool = False) -> Graph:
        """Find each query's `count` nearest points. If it `is_exact`, measure each edge in full."""
        return self.range_search(queries, at, np.full(len(at), np.inf), count, is_exact)

    def range_search(
        self, queries: Rows, at: Ints, radii: Floats, most: int, is_exact: bool = False
    ) -> Graph:
        """Find the points within each query's radius, or the `most` nearest if there are more."""
        lists = np.empty((len(at), most), np.int64)
        self._fill(queries, at, radii, Precision.EXACT if is_exact else self.precision, lists)
        lists.sort(axis=1)
        return Graph.from_lists(queries.numbers[at], lists)

    @abstractmethod
    def _fill(
        self, queries: Rows, at: Ints, radii: Floats, precision: Precision, lists: Ints
    ) -> None:
        """Write each query's edges, in any order, padded with `NO_EDGE`."""
