"""What is proved of a result: a bound on the best value, and the same as a distance."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.algorithms import bounds
from mpisub.algorithms.job import Job, Outcome
from mpisub.core.notes import warn
from mpisub.neighbours.certificate import Least, least_cost
from mpisub.neighbours.listed import Listed
from mpisub.neighbours.problem import Problem
from mpisub.neighbours.steps import Steps
from mpisub.neighbours.tally import total_of
from mpisub.neighbours.value import served
from mpisub.run import on_lists

_ROUNDING = 1e-12
# Up to so many rows, or so many for each pick, a result has a bound even without --certify.
_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND = 20_000, 20


class Proof:
    """`settings` are those of facility location, if it is one that lists could serve."""

    def __init__(self, job: Job, outcome: Outcome, settings: dict[str, Any] | None) -> None:
        self._job, self.outcome, self._settings = job, outcome, settings
        self._problem = job.oracle.problem if isinstance(job.oracle, Listed) else None
        self._least: Least | None = None

    def certify(self, steps: Steps) -> None:
        job, oracle = self._job, self._job.oracle
        if job.limit.cover is not None:
            return
        if oracle.is_estimate and self._settings is None:
            warn("--certify proves nothing with sampled clients; add --clients all")
        if not oracle.is_estimate and not isinstance(oracle, Listed):
            self.outcome = bounds.certified(job, self.outcome)
        if self._settings is not None and (problem := self._as_problem()).space.worst and job.k:
            self._least = least_cost(problem, job.limit, self.outcome.solution.rows.numbers, steps)

    def _as_problem(self) -> Problem:
        job = self._job
        if self._problem is None:
            settings = job.oracle.settings
            problem = on_lists.problem_of(
                settings, job.partition, job.limit, job.seed, job.weights[0]
            )
            self._problem = replace(problem, initial=job.partition.fetch(job.initial))
        return self._problem

    def facts(self, value: float, known: dict[str, Any], is_bound_due: bool) -> dict[str, Any]:
        """Return `upper_bound` and `distance_lower_bound`, given the result's other facts."""
        job, picks, mean = self._job, self.outcome.solution.rows, known.get("mean_distance")
        unscored = value - (0.0 if picks.scores is None else float(picks.scores.sum()))
        bound = bounds.settle(job, value, self.outcome) if is_bound_due else None
        least = None
        if mean is not None:
            least = self._least_distance(mean, np.inf if bound is None else bound - unscored)
        if least is not None and mean is not None and not known.get("broken_limits"):
            least = min(least, mean)
        is_small = job.partition.n <= max(_ROWS_WITH_BOUND, _ROWS_A_PICK_WITH_BOUND * job.k)
        is_owed = isinstance(job.oracle, Listed) and is_small and job.limit.cover is None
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
        oracle, numbers = self._job.oracle, self.outcome.solution.rows.numbers
        if isinstance(oracle, Listed):
            return oracle.served(numbers).mean * self._weight()
        return served(self._as_problem(), numbers, Steps(self._job.machines)).mean * self._weight()

    def _weight(self) -> float:
        job = self._job
        target = getattr(job.oracle, "target", None)
        if target is not None:
            return float(len(target) if target.weights is None else target.weights.sum())
        weights = job.partition.rows.weights
        return float(job.partition.n) if weights is None else total_of(job.machines, weights)

    def _most_scores(self) -> float:
        job, scores = self._job, self._job.partition.rows.scores
        return 0.0 if scores is None else float(job.machines.largest(scores, job.k).sum())
