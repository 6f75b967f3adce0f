"""The Lagrangian dual of facility location, on lists of distances that stay spread over the ranks.

It is the dual of `bounds.facility_location`, with minus a distance as the similarity. A client's λ
is on the rank that owns the client, and a candidate's rank reads it through a halo. Every sum over
the ranks is exact, so the bound has the same bits on any number of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mpisub.bounds.duals import column_gains
from mpisub.bounds.facility_location import count_serving
from mpisub.bounds.fractions import best_fractions, core_of
from mpisub.bounds.subgradient import Iterate, SubgradientMethod, lowest
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Directory
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import NoOthers, Reducer, exact_sum

_PRICINGS, _STEPS_PER_PRICING = 40, 10
# A measured distance is itself rounded, and at last underflows.
_ROUNDED_DOWN, _UNDERFLOW = 1 - 2.0**-40, 1e-300
_ROUNDING_OF_SUMS = 1e-12
_MOST_CORE_COPIED = 1 << 14

#: From the prices of this rank's rows of a core, to those that are taken and how much of each.
Chooser = Callable[[Floats], tuple[Ints, Floats]]


class ClientCosts(NamedTuple):
    """For each client that this rank owns. All are 0 where there is no client."""

    weights: Floats
    floors: Floats
    #: The distances to the two nearest picks of a good solution, or the floor if that is less.
    nearest: Floats
    second: Floats


def cost_lower_bounds(
    comm: Communicator, candidates: Rows, halo: Directory, clients: ClientCosts, scores: float,
    constraint: Constraint,
) -> tuple[float, float]:  # fmt: skip
    """Bound Σ_i w_i · (client i's distance to its nearest pick), and that less the picks' scores.

    `candidates` has a CSR row for each of this rank's, with its distance to every client that it
    is nearer to than the client's floor. Its columns are the ghosts of `halo`. `scores` is the
    total of the good solution.
    """
    # To scale the weights is to scale every distance, here to below its true figure.
    weights = clients.weights * _ROUNDED_DOWN
    cost = exact_sum(weights * clients.nearest, comm)
    # A price above the whole cost proves no more, and would drown the others in rounding.
    farthest = np.minimum(clients.floors, cost / np.where(weights > 0, weights.clip(1e-300), 1))
    start = np.minimum((clients.nearest + clients.second) / 2, farthest)
    # Each client moves in proportion to its own distances.
    [count] = comm.allreduce_sum(np.array([np.count_nonzero(start)]))
    scales = np.minimum(start, 10 * max(comm.kth_largest(start, count // 2 + 1), 0))
    rows = replace(candidates, values=-candidates.entries())
    dual = SpreadDual(
        comm if comm.size > 1 else NoOthers(), comm, constraint, rows, halo, weights,
        halo.get(weights),
    )  # fmt: skip
    method = SubgradientMethod(-start, -farthest, 0.0, scales, dual.inner)
    net, point = dual.tune(method, scores - cost)
    gross = net
    if rows.scores is not None:
        gross = replace(dual, rows=replace(rows, scores=None)).bound(point)[0]
    margin = exact_sum(weights * np.minimum(_UNDERFLOW - point * _ROUNDING_OF_SUMS, -point), comm)
    return -gross - margin, -net - margin


@dataclass(frozen=True)
class SpreadDual:
    """All ranks make each call. A point has the λ of the clients that this rank owns."""

    #: It reduces as `comm` does, but lets a lone rank select by quicker means.
    reducer: Reducer
    comm: Communicator
    constraint: Constraint
    rows: Rows
    halo: Directory
    weights: Floats
    ghost_weights: Floats

    def inner(self, a: Floats, b: Floats) -> float:
        """In this inner product a client of weight 2 moves as two clients would."""
        return exact_sum(self.weights * a * b, self.reducer)

    def bound(self, point: Floats) -> tuple[float, Floats]:
        """Return the bound at this point, and the prices of this rank's candidates."""
        prices = self._prices(self.halo.get(point), self.rows.positions)
        total = self.constraint.best_total_of_all(prices, self.rows, self.comm)
        return exact_sum(self.weights * point, self.reducer) + total, prices

    def tune(self, method: SubgradientMethod, reached: float) -> Iterate:
        """Take subgradient steps on a core, the rows that last had the highest prices."""
        point = method.point
        best = Iterate(np.inf, point)
        with progress("tuning the bound", _PRICINGS) as advance:
            for remaining in reversed(range(_PRICINGS + 1)):
                bound, prices = self.bound(point)
                best = lowest([best, Iterate(bound, point)])
                if not remaining or bound <= reached:
                    break
                at = core_of(prices, self.rows, self.constraint, self.reducer)
                function = partial(self._on_core, at, self._chooser(self.rows.without_entries(at)))
                point = lowest(method.steps(function, reached, _STEPS_PER_PRICING)).point
                advance(1)
        return best

    def _prices(self, ghost_point: Floats, at: Ints) -> Floats:
        return column_gains("maximum", ghost_point, self.ghost_weights, self.rows, at)

    def _chooser(self, core: Rows) -> Chooser:
        """Selection by reductions takes dozens of them, so all ranks copy a core that is small."""
        comm, constraint = self.comm, self.constraint
        [size] = comm.allreduce_sum(np.array([len(core)]))
        if comm.size == 1 or size > _MOST_CORE_COPIED:
            return lambda prices: best_fractions(prices, core, constraint, self.reducer)
        whole = comm.allgather_rows(core)
        mine = whole.find(core.numbers)

        def choose(prices: Floats) -> tuple[Ints, Floats]:
            everyones, fractions = np.zeros((2, len(whole)))
            everyones[mine] = prices
            at, shares = best_fractions(
                comm.allreduce_sum(everyones), whole, constraint, NoOthers()
            )
            fractions[at] = shares
            at = np.flatnonzero(fractions[mine])
            return at, fractions[mine[at]]

        return choose

    def _on_core(self, at: Ints, choose: Chooser, point: Floats) -> tuple[float, Floats]:
        """Return the bound if the core were all the rows, and a subgradient."""
        rows, ghost_point = self.rows, self.halo.get(point)
        prices, serving = self._prices(ghost_point, at), np.zeros(len(ghost_point))
        taken, fractions = choose(prices)
        count_serving(
            rows.indptr, rows.indices, rows.values, ghost_point, at[taken], fractions, serving
        )
        value = exact_sum(np.append(self.weights * point, prices[taken] * fractions), self.reducer)
        return value, self.halo.reduce(np.subtract, serving, np.ones(len(point)))
