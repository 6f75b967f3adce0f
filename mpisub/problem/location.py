"""A location problem, whose solvers search an index and ask no oracle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from mpisub.constraints.usage import Usage
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph, distances_of, edges_to
from mpisub.index.flat import FlatIndex
from mpisub.index.ivf import Cells, IVFIndex
from mpisub.objectives.k_center import CentreDistances
from mpisub.objectives.location import Location
from mpisub.problem.checkpoint import PARTS, pieces_of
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


@dataclass(frozen=True, kw_only=True)
class Deduplication(Outcome):
    #: For each of this rank's rows, the number of the row that stands for it, or -1.
    stand_ins: Ints


def distances_to_initial(problem: Problem, clients: Rows, at: Ints) -> Floats:
    """Return how far each client is from its nearest initial row. All ranks make the call."""
    assert problem.location is not None
    initial = FlatIndex(problem.location.geometry, problem.initial_rows, problem.location.n_groups)
    found = distances_of(initial.search(clients, at, 1, is_exact=True).nth(0))
    if clients.radii is None:
        return found
    return np.minimum(found, distances_of(edges_to(np.array(0), clients.radii[at])))


def saved_search(
    problem: Problem, name: str, clients: Rows, at: Ints, radii: Floats, among: Ints, length: int,
    n_probes: int | None, is_exact: bool, cells: Cells | None,
) -> Graph:  # fmt: skip
    """List the nearest of the rows `among` for the clients `at`, in steps that a checkpoint keeps.

    The other arguments are those of `IVFIndex` and its `range_search`.
    """
    location = problem.location

    @cache
    def index() -> IVFIndex:
        assert location is not None
        return IVFIndex(
            location.geometry, problem.comm, problem.partition.rows, among, problem.seed,
            location.n_groups, n_probes, cells,
        )  # fmt: skip

    def search(places: Ints) -> Graph:
        return index().range_search(clients, at[places], radii[places], length, is_exact)

    return in_saved_steps(problem, name, clients, at, length, search)


def in_saved_steps(
    problem: Problem,
    name: str,
    clients: Rows,
    at: Ints,
    length: int,
    search: Callable[[Ints], Graph],
) -> Graph:
    """`search` takes places in `at`, and finds at most `length` edges for each."""
    checkpoint = problem.checkpoint
    if not checkpoint.is_enabled:
        return search(np.arange(len(at)))

    def step(places: Ints) -> dict[str, Array]:
        return {"at": at[places], "lists": search(places).as_lists(length)}

    count = min(max(problem.count(at) * length // _EDGES_IN_STEP, PARTS), _MOST_STEPS)
    pieces = pieces_of(clients.numbers[at], count)
    # This takes the place of the table that one search for all the rows would fill.
    lists = np.empty((len(at), length), np.int64)
    with progress("finding neighbours", len(pieces)) as advance:
        for piece, places in enumerate(pieces):
            part = f"{name} {piece + 1} of {len(pieces)}"
            lists[places] = checkpoint.by_row(part, clients, partial(step, places))["lists"]
            advance(1)
    return Graph.from_lists(clients.numbers[at], lists)
