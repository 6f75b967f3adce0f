"""A location problem, whose solvers search an index and ask no oracle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mpisub.constraints.usage import Usage
from mpisub.core.arrays import Array, Ints, Mask
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph
from mpisub.objectives.k_center import CentreDistances
from mpisub.objectives.location import Location
from mpisub.problem.checkpoint import PARTS, Checkpoint, pieces_of
from mpisub.problem.graph_files import GraphFiles
from mpisub.problem.problem import Outcome, Problem

# The steps may not depend on the ranks. Beyond so many, they grow, to keep a large job busy.
_EDGES_IN_STEP, _MOST_STEPS = 1 << 23, 128


@dataclass(kw_only=True)
class LocationProblem(Problem):
    location: Location
    graph_files: GraphFiles | None = None

    @cached_property
    def eligible(self) -> Mask:
        """The available rows that are worth a place on a list, since each fits the constraint."""
        if self.method.algorithm == "greedy" or self.method.finish == "none":
            return self.available  # their floors, and so their picks, are those of every row
        rows = self.partition.rows
        return self.available & Usage(self.constraint, self.k, self.constraint.caps).admits(rows)


@dataclass(frozen=True, kw_only=True)
class Traversal(Outcome):
    """k-center's picks, with each group as its own traversal left it."""

    groups: list[CentreDistances]


def saved_search(
    checkpoint: Checkpoint, name: str, rows: Rows, at: Ints, size: int, length: int,
    search: Callable[[Ints], Graph],
) -> Graph:  # fmt: skip
    """Search for the rows `at`, of `size` on all ranks, in steps that a checkpoint keeps.

    `search` takes places in `at`, and finds at most `length` edges for each.
    """
    if not checkpoint.is_enabled:
        return search(np.arange(len(at)))

    def step(places: Ints) -> dict[str, Array]:
        return {"at": at[places], "lists": search(places).as_lists(length)}

    count = min(max(size * length // _EDGES_IN_STEP, PARTS), _MOST_STEPS)
    pieces = pieces_of(rows.numbers[at], count)
    # This takes the place of the table that one search for all the rows would fill.
    lists = np.empty((len(at), length), np.int64)
    with progress("finding neighbours", len(pieces)) as advance:
        for piece, places in enumerate(pieces):
            part = f"{name} {piece + 1} of {len(pieces)}"
            lists[places] = checkpoint.by_row(part, rows, partial(step, places))["lists"]
            advance(1)
    return Graph.from_lists(rows.numbers[at], lists)
