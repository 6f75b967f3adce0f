"""The clients of a run on lists, and the search for their nearest candidates."""

from dataclasses import dataclass, replace

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph
from mpisub.index.ivf import Cells
from mpisub.problem.location import LocationProblem, distances_to_initial, saved_search

# The lists are copied a few times on their way to the candidates' ranks.
_BYTES_AN_EDGE = 28


@dataclass(frozen=True)
class Clients:
    """Some of this rank's rows of the input, or of the target."""

    rows: Rows
    at: Ints
    weights: Floats
    #: The distance to the nearest initial row, beyond which no candidate is of use.
    radii: Floats

    @staticmethod
    def weighing(problem: LocationProblem, weights: Floats) -> "Clients":
        """Take a weight for each of this rank's possible clients, which is 0 to leave it out."""
        rows, at = problem.location.clients(problem.partition), np.flatnonzero(weights)
        return Clients(rows, at, weights[at], distances_to_initial(problem, rows, at))

    @property
    def numbers(self) -> Ints:
        return self.rows.numbers[self.at]

    def part(self, chosen: Mask) -> "Clients":
        return replace(
            self, at=self.at[chosen], weights=self.weights[chosen], radii=self.radii[chosen]
        )


@dataclass(frozen=True)
class Searcher:
    """All ranks make each call."""

    problem: LocationProblem
    #: How many cells a client visits, or None for all.
    n_probes: int | None
    #: Whether to measure each edge in full.
    is_exact: bool

    def cells(self, clients: Clients, among: Ints) -> Cells:
        problem, location, rows = self.problem, self.problem.location, self.problem.partition.rows
        n_probes = (self.n_probes or 1) if clients.rows is rows else 1
        return Cells.of(
            location.geometry, problem.comm, rows, among, problem.seed, location.n_groups, n_probes
        )

    def nearest(
        self, clients: Clients, among: Ints, length: int, name: str, cells: Cells | None = None
    ) -> Graph:
        """List each client's nearest of the input's rows `among`. `name` is for a checkpoint."""
        problem, comm = self.problem, self.problem.comm
        n_clients, length = problem.count(clients.at), min(length, problem.count(among))
        if not n_clients or not length:
            return Graph.from_lists(clients.numbers, np.empty((len(clients.at), 0), np.int64))
        comm.check_room(
            _BYTES_AN_EDGE * len(clients.at) * length,
            f"its part of the lists of {length:,} neighbours for {n_clients:,} rows",
            "Lower --neighbours, or use more nodes.",
        )
        return saved_search(
            problem, name, clients.rows, clients.at, clients.radii, among, length, self.n_probes,
            self.is_exact, cells,
        )  # fmt: skip
