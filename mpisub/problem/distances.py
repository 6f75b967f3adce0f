"""A problem on a table of distances: p-median, or p-center."""

from dataclasses import dataclass, replace

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.distances import TableClients
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Problem


@dataclass(kw_only=True)
class TableProblem(OracleProblem):
    """The oracle is facility location's, even for k-center. All ranks make each call."""

    clients: TableClients

    @staticmethod
    def of(problem: Problem, clients: TableClients, far: float) -> "TableProblem":
        found = problem.becoming(TableProblem, clients=clients, oracle=clients.oracle(far))
        found.start_from_initial()
        return found

    @property
    def is_k_center(self) -> bool:
        return self.objective == "k-center"

    def coverage(self, radius: float) -> OracleProblem:
        """Return the problem of reaching the most clients within a radius."""
        rows, is_open = self.partition.rows, Reach(self).is_beyond(radius)
        rows = replace(rows.keep_entries(rows.entries() >= np.float64(-radius)), values=None)
        return self.becoming(
            OracleProblem,
            partition=replace(self.partition, rows=rows),
            oracle=Columnwise("coverage", is_open.astype(np.uint8), None),
            checkpoint=Checkpoint(self.comm),
        )

    def next_distance(self, above: float) -> float:
        """Return the least distance in the table that exceeds one, or infinity."""
        entries = self.partition.rows.entries()
        mine = entries.max(initial=-np.inf, where=entries < np.float64(-above))
        return -float(self.comm.allreduce_max(np.array([mine], np.float64))[0])


class Reach:
    """Each client's nearest among the initial rows and some picks, the same on every rank."""

    def __init__(self, problem: TableProblem, picks: Rows | None = None) -> None:
        self._weights, self._far = problem.clients.weights, problem.clients.far
        #: Infinite, and -1, where no pick reaches the client.
        self.distances: Floats = np.full(len(self._weights), np.inf)
        self.owners: Ints = np.full(len(self._weights), -1)
        for rows in filter(None, (problem.initial_rows, picks)):
            for at in range(len(rows)):
                self.add(rows, at)

    def add(self, rows: Rows, at: int) -> None:
        entries = slice(rows.indptr[at], rows.indptr[at + 1])
        columns, distances = rows.columns()[entries], 0.0 - rows.entries()[entries]
        is_nearer = distances < self.distances[columns]
        self.distances[columns[is_nearer]] = distances[is_nearer]
        self.owners[columns[is_nearer]] = rows.numbers[at]

    def is_beyond(self, radius: float) -> Mask:
        return (self.distances > radius) & (self._weights > 0)

    @property
    def is_whole(self) -> bool:
        """Whether the picks reach all the clients that any row does."""
        return not (self._weights[self.owners < 0] > 0).any()

    @property
    def cost(self) -> float:
        return float(np.sum(self._weights * np.minimum(self.distances, self._far)))

    @property
    def widest(self) -> float:
        """The radius, in which a client that is not reached is at the constant."""
        return min(float(self.distances.max(initial=0, where=self._weights > 0)), self._far)

    def of_reached(self) -> tuple[float, float] | tuple[None, None]:
        """Return the mean distance and the radius of the clients that are reached, if any are."""
        is_reached = (self.owners >= 0) & (self._weights > 0)
        if not is_reached.any():
            return None, None
        distances, weights = self.distances[is_reached], self._weights[is_reached]
        return float(np.sum(weights * distances) / weights.sum()), float(distances.max())
