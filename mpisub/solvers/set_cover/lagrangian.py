"""The Lagrangian heuristic for set cover (Caprara, Fischetti and Toth, 1999).

Give each item a price, its multiplier. A set's reduced cost is its cost less its items' prices.
No cover costs less than the prices of the demanded items plus all the negative reduced costs.
Good prices also show which sets are worth picking.
"""

import math
from functools import partial

import numpy as np
from numpy import uint32, uint64

from mpisub.bounds.subgradient import Iterate, SubgradientMethod, dot, lowest
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel
from mpisub.solvers.set_cover.greedy import greedy_cover
from mpisub.solvers.set_cover.instance import SetCover

_SETS_PER_ITEM = 5
_PRICINGS, _STEPS_PER_PRICING = 24, 40
#: Entries that one tuning may read.
_MOST_WORK = 6e8


def first_prices(cover: SetCover) -> Floats:
    """Price each item at the least cost per item of any set that has it."""
    per_item = cover.costs / np.maximum(cover.sets.row_nnz, 1)
    least = cover.lowest_per_item(per_item, 1)[0][:, 0]
    return np.where(np.isfinite(least), least, per_item.max(initial=0))


def lower_bound(cover: SetCover, prices: Floats) -> tuple[float, Floats, Floats]:
    """Return the bound that these prices prove, its subgradient, and the reduced costs."""
    reduced, uses = np.empty(len(cover.costs)), np.zeros(len(prices))
    _reduce_costs(*cover.csr, cover.costs, prices, reduced, uses)
    demanded = cover.demand.cheapest(prices)
    return dot(prices, demanded) + float(reduced[reduced < 0].sum()), demanded - uses, reduced


def tune(cover: SetCover, prices: Floats, picks: Ints, tries: int) -> tuple[Floats, float, Ints]:
    """Return the best prices found, their bound, and the cheapest cover seen on the way.

    Subgradient steps run on a core of the sets, which grows each time that all are priced.
    Between two pricings, greedy runs on the reduced costs `tries` times.
    """
    method = SubgradientMethod(prices, 0.0, math.inf)
    best, proven, cost, kept, work = prices, -math.inf, cover.cost(picks), picks, 0.0
    for remaining in reversed(range(_PRICINGS + 1)):
        bound, _, reduced = lower_bound(cover, prices)
        if bound > proven:
            best, proven = prices, bound
        if not remaining or work > _MOST_WORK or cost <= cover.rounded_up(proven):
            break
        core = cover.core(reduced, kept, _SETS_PER_ITEM)
        kept = core.sets.numbers
        size = core.sets.n_entries + len(prices) * (8 if cover.demand.amount is None else 100)
        work += 2 * cover.sets.n_entries + size * (_STEPS_PER_PRICING + 8 * tries)
        on_core = Iterate(-bound, prices)
        steps = method.steps(partial(_negated_bound, core), -cost, _STEPS_PER_PRICING)
        for step, iterate in enumerate(steps, 1):
            on_core = lowest([on_core, iterate])
            if step * tries % _STEPS_PER_PRICING < tries:
                found = kept[greedy_cover(core, iterate.point)]
                if len(found) and (cheaper := cover.cost(found)) < cost:
                    picks, cost = found, cheaper
        prices = on_core.point
    return best, proven, picks


def _negated_bound(cover: SetCover, prices: Floats) -> tuple[float, Floats]:
    bound, subgradient, _ = lower_bound(cover, prices)
    return -bound, -subgradient


@kernel
def _reduce_costs(
    starts: Ints, items: Array, costs: Floats, prices: Floats, reduced: Floats, uses: Floats
) -> None:
    """Take its items' prices off each set's cost. Count the items of sets that fall below 0."""
    for row in range(len(costs)):
        worth = 0.0
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            worth += prices[uint32(items[entry])]
        reduced[row] = costs[row] - worth
        if worth > costs[row]:
            for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
                uses[uint32(items[entry])] += 1
