"""Facility location as a run on lists sees it: something to value picks with, not to search."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.neighbours.problem import Location
from mpisub.neighbours.value import Served, served
from mpisub.objectives.oracle import Oracle, Solution
from mpisub.problem.checkpoint import Checkpoint


class Listed(Oracle):
    """Its state is the picks' numbers. The clients stay spread, so all ranks make each call."""

    #: Whether more than 20,000 picks may be valued through cells.
    may_estimate = False

    def __init__(self, problem: Location) -> None:
        super().__init__([])
        self.problem, self.steps = problem, Checkpoint(problem.comm)
        self.sampled_clients: int | None = None
        self._last: tuple[bytes, Served] | None = None

    def start_from(self, initial: Rows) -> None:
        self.problem = replace(self.problem, initial=initial)

    def add(self, state: list[int], rows: Rows, at: Ints) -> None:
        state += rows.numbers[at].tolist()

    def gains(self, state: list[int], rows: Rows, at: Ints) -> Floats:
        return np.array(
            [self.served(np.array([*state, row])).gains[-1] for row in rows.numbers[at]]
        )

    def served(self, numbers: Ints) -> Served:
        if self._last is None or self._last[0] != numbers.tobytes():
            self._last = (
                numbers.tobytes(),
                served(self.problem, numbers, self.steps, self.may_estimate),
            )
        return self._last[1]

    def replay(self, picks: Rows) -> Solution:
        return Solution(picks, self.served(picks.numbers).gains)

    def serving(self, picks: Rows, rows: Rows) -> Ints:
        """Return the number of the pick or initial row that serves each of this rank's rows."""
        return self.served(picks.numbers).by

    def report(self, solution: Solution, data: Partition) -> tuple[Floats, dict[str, Any]]:
        found, metric = self.served(solution.rows.numbers), self.problem.space.geometry.metric
        facts: dict[str, Any] = {"counts": found.counts, "value_is_exact": found.is_exact}
        facts["sampled_clients"] = self.sampled_clients
        if metric != "rbf" and len(solution) + len(self.problem.initial):
            facts["mean_distance"] = found.mean
            facts["mean_squared_distance"] = found.mean if metric == "euclidean" else None
        return found.gains, facts
