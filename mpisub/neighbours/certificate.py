"""A bound, over every pair, below the cost of any picks that keep the limit.

For any λ, a client's cost is at least λ_i − Σ_{e∈S} max(λ_i − d(i, e), 0). So the total is at least
Σ λ_i less the most that the prices Σ_i max(λ_i − d(i, e), 0) of some picks can add up to. One exact
pass lists all the pairs within each client's floor; λ is then tuned, and kept below the floors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints, largest, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.neighbours import dual_kernels
from mpisub.neighbours.instance import Instance, without_entries
from mpisub.neighbours.lists import Clients, Probing, make_lists
from mpisub.neighbours.problem import Location
from mpisub.neighbours.space import squared_distances
from mpisub.neighbours.swap_kernels import BEST, SECOND
from mpisub.problem.checkpoint import Checkpoint

_MOST_ENTRIES, _LEAST_LENGTH, _LENGTH_A_PICK = 1 << 26, 64, 8
_STEPS, _STEPS_A_PRICING, _ACTIVE_A_PICK = 400, 10, 8
_MOMENTUM, _PATIENCE = 0.8, 10
_PICKS_IN_REACH = 3
# Lists hold float32, which rounds, and at last underflows.
_ROUNDED_DOWN, _UNDERFLOW = 1 - 2.0**-21, 1e-36
_ROUNDING_OF_SUMS = 1e-12


class Least(NamedTuple):
    #: Of Σ w_i · (client i's dissimilarity to its nearest pick), and of that less the scores.
    cost: float
    net_cost: float


def least_cost(
    problem: Location, constraint: Constraint, numbers: Ints, steps: Checkpoint
) -> Least:
    """`numbers` are some picks. The better they are, the quicker and tighter the bound."""
    problem = replace(problem, space=replace(problem.space, is_precise=True))
    comm, rows, at = problem.comm, problem.rows, problem.clients
    n, k = problem.partition.n, max(len(numbers), 1)
    reach = np.minimum(_reach(problem, numbers), problem.to_initial(at))
    length = max(min(_LENGTH_A_PICK * n // k, _MOST_ENTRIES // n), _LEAST_LENGTH)
    candidates = np.flatnonzero(problem.available)
    lists = make_lists(
        problem,
        Clients(at, problem.weights[at], reach),
        candidates[problem.are_points[candidates]],
        Probing(length, None, is_exact=True),
        steps,
        "every pair",
    )
    everyone = comm.gather_rows(without_entries(rows, candidates)).ascending()
    # Rows that are like nothing cost the most, whatever is picked.
    lost = problem.space.worst * problem.total(problem.weights[~problem.are_points])
    if not comm.is_root:
        return comm.broadcast(None)
    dual = _Dual(Instance(lists, everyone, problem.space.unit), constraint)
    point = dual.tuned(everyone.find(numbers))
    return comm.broadcast(Least(*(lost + dual.proved(point, net) for net in (False, True))))


def _reach(problem: Location, numbers: Ints) -> Floats:
    """Return each client's squared distance to the farthest of its few nearest picks."""
    rows, at, space = problem.rows, problem.clients, problem.space
    anchors, _ = problem.anchors(problem.partition.fetch(numbers))
    counts = np.full(problem.n_groups, _PICKS_IN_REACH)
    found = anchors.several(rows, at, counts, "certifying")[:, -1]
    reach, has_one = np.full(len(at), np.inf), np.flatnonzero(found >= 0)
    for span in spans(len(has_one), 4096):
        points, labels = space.points(rows.take(at[has_one[span]])), found[has_one[span]]
        reach[has_one[span]] = squared_distances(
            points, points.positions, anchors.points, labels.astype(np.int64)
        )
    return reach


class _Dual:
    def __init__(self, instance: Instance, constraint: Constraint) -> None:
        self._instance, self._constraint, self._rows = instance, constraint, instance.rows
        self._block = self._rows.indptr, self._rows.indices, self._rows.values
        # To scale the weights is to scale every distance, here to below its true figure.
        self._weights, self._floors = instance.weights * _ROUNDED_DOWN, instance.lists.floors

    def _bound(
        self, point: Floats, at: Ints, rows: Rows, is_net: bool
    ) -> tuple[float, Floats, Floats]:
        """Return the bound were these all the rows, their prices, and the share of each taken."""
        prices = np.empty(len(at))
        dual_kernels.prices(*self._block, self._weights, point, at, prices)
        prices += rows.scores if is_net and rows.scores is not None else 0
        most, shares = self._constraint.best_total(prices, rows)
        return float(np.sum(self._weights * point)) - most, prices, shares

    def proved(self, point: Floats, is_net: bool) -> float:
        bound, _, _ = self._bound(point, self._rows.positions, self._rows, is_net)
        margin = np.sum(self._weights * np.minimum(point * _ROUNDING_OF_SUMS + _UNDERFLOW, point))
        return bound - float(margin)

    def tuned(self, picks: Ints) -> Floats:
        """Climb by subgradient steps with momentum. Between pricings, only dear rows take part."""
        rows, weights, k = self._rows, self._weights, max(len(picks), 1)
        served = self._instance.served_by(picks)[0]
        scores = 0.0 if rows.scores is None else float(rows.scores[picks].sum())
        cost = float(np.sum(served[:, BEST] * weights))
        # A price above the whole cost proves no more, and would drown the others in rounding.
        reached, highest = cost - scores, np.minimum(self._floors, cost / weights.clip(1e-300))
        point = best = np.minimum((served[:, BEST] + served[:, SECOND]) / 2, highest)
        # Each client moves in proportion to its own distances.
        paces = np.minimum(point, 10 * np.median(point[point > 0])) if point.any() else point
        most, direction, boldness, stalled = -np.inf, np.zeros(len(point)), 1.0, 0
        record = -np.inf
        with progress("tuning the bound", _STEPS) as advance:
            for step in range(_STEPS):
                if step % _STEPS_A_PRICING == 0:
                    bound, prices, shares = self._bound(point, rows.positions, rows, True)
                    if bound > most:
                        best, most = point, bound
                    if self._constraint.budget is not None and rows.costs is not None:
                        prices = prices / rows.costs.clip(1e-300)
                    at = np.union1d(
                        largest(prices, _ACTIVE_A_PICK * k + 500), np.flatnonzero(shares)
                    )
                    active = without_entries(rows, at)
                bound, _, shares = self._bound(point, at, active, True)
                stalled = 0 if bound > record else stalled + 1
                record = max(record, bound)
                if stalled == _PATIENCE:
                    boldness, stalled, record = boldness * 0.7, 0, bound
                serving, taken = np.zeros(len(point)), np.flatnonzero(shares)
                dual_kernels.count_serving(*self._block, point, at[taken], shares[taken], serving)
                direction = _MOMENTUM * direction + 1 - serving
                direction[np.where(direction > 0, point >= highest, point <= 0)] = 0
                length = float(np.sum(weights * paces * direction**2))
                if length == 0 or most >= reached:
                    break
                stride = boldness * max(reached - bound, 1e-4 * abs(reached)) / length
                point = np.clip(point + stride * paces * direction, 0, highest)
                advance(1)
        return point if self._bound(point, rows.positions, rows, True)[0] > most else best
