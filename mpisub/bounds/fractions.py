"""Which rows the linear relaxation of a limit takes, when the rows are spread over the ranks.

This only steers the tuning of a bound, so values are compared to a millionth. Row numbers fill
their lower bits: no two then tie, and the choice does not depend on which rank has which row.
"""

import numpy as np

from mpisub.cluster.selection import cut, kth_largest
from mpisub.constraints.constraint import Constraint
from mpisub.constraints.kernels import LEAST_COST
from mpisub.constraints.relaxation import best_of_groups
from mpisub.core.arrays import Floats, Ints, largest
from mpisub.core.rows import Rows
from mpisub.core.sums import Reducer
from mpisub.graph.graph import edges_to

_BISECTIONS = 16
_CORE_PER_PICK, _LEAST_CORE = 8, 500
# Money and fractions are in fixed point, so that they add up exactly in any order.
_UNITS_OF_MONEY, _UNITS_OF_A_ROW = 2**32, 2**20


def best_fractions(
    values: Floats, rows: Rows, constraint: Constraint, comm: Reducer
) -> tuple[Ints, Floats]:
    """Return the positions of this rank's rows that have the best total, and how much of each."""
    if constraint.budget is None or rows.costs is None:
        at = _by_count(values, rows, constraint, comm)
        return at, np.ones(len(at))
    costs, money = rows.costs, max(constraint.allowance, LEAST_COST)
    values = np.where(costs <= money, values, 0)
    units = (np.minimum(costs, money) / money * _UNITS_OF_MONEY).astype(np.int64)
    ratios = _keys(values / np.maximum(costs, LEAST_COST), rows)
    at = largest(ratios, constraint.most_bought + 1)
    price = max(cut(ratios[at], units[at], _UNITS_OF_MONEY, comm), 0.0)
    under = at[ratios[at] > price]
    over = at[(ratios[at] >= price) & (ratios[at] > 0)]

    def spent(at: Ints) -> int:
        return int(comm.allreduce_sum(np.array([units[at].sum()]))[0])

    if constraint.k_binds or constraint.caps is not None:
        # Bisect for the price of money at which the best rows by count just use the budget up.
        low, high = 0.0, price
        over = under = _by_count(values, rows, constraint, comm)
        if spent(over) > _UNITS_OF_MONEY:
            under = _by_count(values - high * costs, rows, constraint, comm)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                at = _by_count(values - middle * costs, rows, constraint, comm)
                if spent(at) > _UNITS_OF_MONEY:
                    low, over = middle, at
                else:
                    high, under = middle, at
    least = spent(under)
    share = max(_UNITS_OF_MONEY - least, 0) * _UNITS_OF_A_ROW // max(spent(over) - least, 1)
    part, fractions = min(share / _UNITS_OF_A_ROW, 1), np.zeros(len(values))
    fractions[over] += part
    fractions[under] += 1 - part
    at = np.flatnonzero(fractions)
    return at, fractions[at]


def core_of(values: Floats, rows: Rows, constraint: Constraint, comm: Reducer) -> Ints:
    """Return the rows that are taken, and several times as many with the next best values."""
    taken, _ = best_fractions(values, rows, constraint, comm)
    [count] = comm.allreduce_sum(np.array([len(taken)]))
    if constraint.budget is not None and rows.costs is not None:
        values = values / np.maximum(rows.costs, LEAST_COST)
    keys = _distinct(values, rows)
    least = kth_largest(keys, _CORE_PER_PICK * int(count) + _LEAST_CORE, comm)
    return np.union1d(np.flatnonzero(keys >= least), taken)


def _distinct(values: Floats, rows: Rows) -> Floats:
    return edges_to(rows.numbers, np.clip(values, 0, 1e300)).view(np.float64)


def _keys(values: Floats, rows: Rows) -> Floats:
    """Return distinct numbers for the positive values, and 0 for the others."""
    return np.where(values > 0, _distinct(values, rows), 0.0)


def _by_count(values: Floats, rows: Rows, constraint: Constraint, comm: Reducer) -> Ints:
    """Take the largest positive values that k and the caps have room for."""
    keys = _keys(values, rows)
    if constraint.caps is None or rows.groups is None:
        at = np.flatnonzero(keys)
    else:
        at, cuts = best_of_groups(keys, rows.groups, constraint.caps, comm)
        at = at[keys[at] >= cuts[rows.groups[at]]]
    if constraint.k_binds or constraint.is_cardinality:
        at = at[keys[at] >= kth_largest(keys[at], constraint.k, comm)]
    return at
