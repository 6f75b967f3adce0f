"""The distance from a sample of rows to the nearest of the first j picks.

An exact oracle would take as long for each run of random rows as `evaluate` does, which at large
k is far longer than the selection. Here each rank measures its own rows among the picks
against a few thousand clients, by matrix products.
"""

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows, union
from mpisub.index.running_nearest import RunningNearest
from mpisub.metrics.geometry import draw
from mpisub.problem.problem import Problem, SpreadSolution
from mpisub.result import Result
from mpisub.run.page.chance import RowSequence

_FEWEST, _MOST = 1000, 4000
_PRODUCTS = 5e9
_ENTRIES_HELD = 1 << 22
_FIRST_PICKS = 200


def rows_that_fit(problem: Problem, most: int) -> int:
    """Return `most`, or fewer if rows are so long that so many would be a burden."""
    return min(most, max(int(_ENTRIES_HELD / _mean_length(problem)), 50))


def _mean_length(problem: Problem) -> float:
    data = problem.partition
    return 1 + int(data.comm.allreduce_sum(np.array([data.rows.n_entries]))[0]) / data.n


class ClientDistances:
    """All ranks construct it and call `along`. Only the root has the picks."""

    def __init__(
        self, problem: Problem, result: Result, picks: RowSequence, counts: Ints, runs: int
    ) -> None:
        self._problem, self._result, self._picks, self._counts = problem, result, picks, counts
        assert problem.location is not None
        self._location, self._is_squared = (
            problem.location,
            problem.location.geometry.metric.is_unbounded,
        )
        self.is_radius = result.objective == "k-center"
        self._is_within = problem.constraint.within_groups
        self._target = problem.location.target
        self._clients = self._target or problem.partition
        self._weight = self._total_weight()
        rows, self._shares, self.sample = self._drawn(runs)
        if self._is_within and rows.groups is not None:
            served = problem.comm.broadcast(np.unique(picks.groups))
            self._shares = self._shares * np.isin(rows.groups, served)
        self._rows = rows
        initial = SpreadSolution.of(problem.initial, problem.partition.rows)
        self._start = self._nearest(initial, np.array([len(initial)]))[0]

    @property
    def measure(self) -> str:
        if self.is_radius:
            return "radius"
        return "mean squared distance" if self._is_squared else "mean distance"

    def _drawn(self, runs: int) -> tuple[Rows, Floats, int | None]:
        """Return the clients, how much each stands for, and their number if they are a sample.

        Early picks are often outliers, which decide much and which a sample would miss. So they
        are clients too, and stand for themselves alone.
        """
        problem, data, numbers = self._problem, self._clients, self._picks.numbers
        work = (_mean_length(problem) + 30) * max(int(self._counts[-1]), 1) * (runs + 1)
        count = rows_that_fit(problem, int(np.clip(_PRODUCTS / work, _FEWEST, _MOST)))
        sure = numbers[: 0 if self._target else min(_FIRST_PICKS, count // 4)]
        # Farthest-first's next pick is the row that sets the radius.
        if self.is_radius and problem.comm.is_root:
            sure = np.append(sure, numbers[self._counts[:-1]])
        sure = problem.comm.broadcast(sure)
        rows = union(draw(data, count, problem.seed, "report clients"), data.fetch(np.unique(sure)))
        is_sure, shares = rows.mask(sure), rows.client_weights
        rest = self._weight - shares[is_sure].sum()
        if len(rows) == data.n:
            return rows, shares, None
        scale = max(rest, 0) / (shares[~is_sure].sum() or 1)
        return rows, np.where(is_sure, shares, shares * scale), len(rows)

    def _total_weight(self) -> float:
        data = self._clients
        if data.rows.weights is None:
            return data.n
        return float(data.comm.allreduce_sum(np.array([data.rows.weights.sum()]))[0])

    def _nearest(self, picks: SpreadSolution, prefixes: Ints) -> Floats:
        """Return a line for each prefix, with each client's distance to its nearest row there."""
        rows, order = self._problem.partition.rows, np.argsort(picks.places)
        at, steps = picks.at[order], np.searchsorted(prefixes, picks.places[order], "right")
        location, size = self._location, len(self._shares)
        running = RunningNearest(location.geometry, self._rows, n_groups=location.n_groups)
        nearest = np.full((len(prefixes) + 1, size), np.inf)
        for found in running.improvements(rows.take(at)):
            costs = location.geometry.costs(location.geometry.offset - found.after)
            costs = location.geometry.offset - found.after if self.is_radius else costs
            np.minimum.at(nearest, (steps[found.points], found.rows), costs)
        return np.minimum.accumulate(-self._problem.comm.allreduce_max(-nearest[:-1]))

    def along(self, picks: RowSequence, prefixes: Ints) -> Floats:
        """Return the measure at each prefix, or NaN while some client has no pick."""
        counted = self._shares > 0
        mine = SpreadSolution.scatter(picks.numbers, self._problem.partition)
        nearest = np.minimum(self._nearest(mine, prefixes), self._start)[:, counted]
        is_known = np.isfinite(nearest).all(axis=1) & counted.any()
        if self.is_radius:
            found = nearest.max(axis=1, initial=0) ** (0.5 if self._is_squared else 1)
        else:
            nearest = nearest[is_known]
            found = np.zeros(len(prefixes))
            found[is_known] = nearest @ self._shares[counted] / self._shares.sum()
        return np.where(is_known, found, np.nan)

    def corrected(self, sampled: Floats) -> Floats:
        """Return the picks' curve over all rows, as far as the result tells it."""
        result = self._result
        if self.is_radius:
            return np.maximum(sampled, result.radius or 0.0)
        gains, weight = np.array(result.gains) - self._picks.scores, self._weight
        if self._is_within and self._is_squared and self._shares.any():
            weight = float(self._shares.sum())  # the mean leaves out groups that have no pick
        end = result.mean_squared_distance if result.mean_distance is None else result.mean_distance
        if end is None:
            is_whole = not self._is_squared and not len(self._problem.initial)
            end = 1 - gains.sum() / weight if is_whole else sampled[-1]
        to_come = np.append(gains[::-1].cumsum()[::-1], 0.0)[self._counts]
        return np.where(np.isnan(sampled), np.nan, np.maximum(end + to_come / weight, 0))

    def bound(self, curve: Floats) -> float | None:
        result = self._result
        if result.distance_lower_bound is not None or self.is_radius:
            return result.distance_lower_bound or None
        if result.upper_bound is None or self._problem.partition.rows.scores is not None:
            return None
        if self._is_within and 0 in (result.group_counts or {}).values():
            return None
        least = float(curve[-1] - (result.upper_bound - result.value) / self._weight)
        return least if least > 1e-6 * curve[-1] else None
