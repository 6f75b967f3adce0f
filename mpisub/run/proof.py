"""What is proved of a result: a bound on the best value, and the same as a distance."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.bounds import upper_bound as bounds
from mpisub.core.notes import warn
from mpisub.neighbours.certificate import Least, least_cost
from mpisub.neighbours.listed import Listed
from mpisub.neighbours.problem import Location
from mpisub.neighbours.tally import total_of
from mpisub.neighbours.value import served
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.run import on_lists

_ROUNDING = 1e-12
# Up to so many rows, or so many for each pick, a result has a bound even without --certify.
_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND = 20_000, 20


class Proof:
    """`settings` are those of facility location, if it is one that lists could serve."""

    def __init__(
        self, problem: OracleProblem, outcome: Outcome, settings: dict[str, Any] | None
    ) -> None:
        self._problem, self.outcome, self._settings = problem, outcome, settings
        self._location = problem.oracle.problem if isinstance(problem.oracle, Listed) else None
        self._least: Least | None = None

    def certify(self, steps: Checkpoint) -> None:
        problem, oracle = self._problem, self._problem.oracle
        if problem.constraint.cover is not None:
            return
        if oracle.is_estimate and self._settings is None:
            warn("--certify proves nothing with sampled clients; add --clients all")
        if not oracle.is_estimate and not isinstance(oracle, Listed):
            self.outcome = bounds.certified(problem, self.outcome)
        if (
            self._settings is not None
            and (location := self._as_problem()).space.worst
            and problem.k
        ):
            self._least = least_cost(
                location, problem.constraint, self.outcome.solution.rows.numbers, steps
            )

    def _as_problem(self) -> Location:
        problem = self._problem
        if self._location is None:
            settings = problem.oracle.settings
            location = on_lists.problem_of(
                settings, problem.partition, problem.constraint, problem.seed, problem.weights[0]
            )
            self._location = replace(location, initial=problem.partition.fetch(problem.initial))
        return self._location

    def facts(self, value: float, known: dict[str, Any], is_bound_due: bool) -> dict[str, Any]:
        """Return `upper_bound` and `distance_lower_bound`, given the result's other facts."""
        problem, picks, mean = self._problem, self.outcome.solution.rows, known.get("mean_distance")
        unscored = value - (0.0 if picks.scores is None else float(picks.scores.sum()))
        bound = bounds.settle(problem, value, self.outcome) if is_bound_due else None
        least = None
        if mean is not None:
            least = self._least_distance(mean, np.inf if bound is None else bound - unscored)
        if least is not None and mean is not None and not known.get("broken_limits"):
            least = min(least, mean)
        is_small = problem.partition.n <= max(_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND * problem.k)
        is_owed = (
            isinstance(problem.oracle, Listed) and is_small and problem.constraint.cover is None
        )
        if self._least is not None or (is_owed and is_bound_due):
            proved = self._least or Least(0.0, -self._most_scores())
            best = unscored + self._cost() - proved.net_cost
            bound = min(max(best * (1 + _ROUNDING), value), np.inf if bound is None else bound)
        return {"upper_bound": bound, "distance_lower_bound": least}

    def _least_distance(self, mean: float, most_gained: float) -> float | None:
        """Return a bound on the mean distance, unless it would say nothing."""
        least = mean - most_gained / self._weight()
        if self._least is not None:
            return max(self._least.cost / self._weight(), least, 0.0)
        return None if least <= 0 < mean else max(least, 0.0)

    def _cost(self) -> float:
        """Return the weighted sum of the rows' dissimilarities to the picks."""
        oracle, numbers = self._problem.oracle, self.outcome.solution.rows.numbers
        if isinstance(oracle, Listed):
            return oracle.served(numbers).mean * self._weight()
        return (
            served(self._as_problem(), numbers, Checkpoint(self._problem.comm)).mean
            * self._weight()
        )

    def _weight(self) -> float:
        problem = self._problem
        target = getattr(problem.oracle, "target", None)
        if target is not None:
            return float(len(target) if target.weights is None else target.weights.sum())
        weights = problem.partition.rows.weights
        return float(problem.partition.n) if weights is None else total_of(problem.comm, weights)

    def _most_scores(self) -> float:
        problem, scores = self._problem, self._problem.partition.rows.scores
        return 0.0 if scores is None else float(problem.comm.largest(scores, problem.k).sum())
