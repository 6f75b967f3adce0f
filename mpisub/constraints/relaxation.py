"""The most that values can add up to under a limit, on one rank or over many.

Each bound is a Lagrangian one: a price on a pick, on each group's room and on money, plus what the
rows are worth above those prices. It holds at any prices, so rounding in the search for the best
prices cannot make it wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from mpisub.cluster.selection import cut, cuts_of_groups, kth_largest
from mpisub.constraints.kernels import LEAST_COST, keep_best_of_groups
from mpisub.core.arrays import Floats, Ints, largest, offsets
from mpisub.core.sums import NoOthers, Reducer, exact_sum

_BISECTIONS = 16
_UNITS_OF_MONEY = 2**36


class Items(NamedTuple):
    values: Floats
    costs: Floats | None
    groups: Ints | None

    def take(self, at: Ints) -> "Items":
        costs, groups = self.costs, self.groups
        return Items(
            self.values[at],
            None if costs is None else costs[at],
            None if groups is None else groups[at],
        )


class Room(NamedTuple):
    k: int | None
    caps: Ints | None
    money: float
    most_bought: int


class Total(NamedTuple):
    bound: float
    #: The items that it takes, and how much of each. Where ranks tie, only the bound is exact.
    at: Ints
    shares: Floats


def best_total(items: Items, room: Room, comm: Reducer) -> Total:
    if items.costs is None:
        return _by_count(items, room, comm)
    costs = items.costs
    fitting = np.flatnonzero((costs <= room.money) & (items.values > 0))
    items, costs = items.take(fitting), costs[fitting]
    total, price = _knapsack(items.values, costs, room, comm)
    if room.k is not None or room.caps is not None:
        total = _by_both(items, costs, room, price, comm)
    return total._replace(at=fitting[total.at])


def best_of_groups(keys: Floats, groups: Ints, rooms: Ints, comm: Reducer) -> tuple[Ints, Floats]:
    """Return this rank's rows with the top positive keys of each group, and each one's cut or 0."""
    starts = offsets(np.minimum(rooms, np.bincount(groups, minlength=len(rooms))))
    heaps, filled = np.full(starts[-1], -1, np.int64), np.zeros(len(rooms), np.int64)
    keep_best_of_groups(keys, groups, starts, filled, heaps)
    at = heaps[heaps >= 0]
    if not isinstance(comm, NoOthers):
        cuts = cuts_of_groups(keys[at], np.ones_like(at), groups[at], np.maximum(rooms, 1), comm)
        return at, np.maximum(cuts, 0)
    cuts, is_full = np.zeros(len(rooms)), (filled == rooms) & (rooms > 0)
    cuts[is_full] = keys[heaps[starts[:-1][is_full]]]
    return at, cuts


def _by_count(items: Items, room: Room, comm: Reducer) -> Total:
    """Take the largest values that k and the caps have room for."""
    values, k, caps = items.values, room.k, room.caps
    if k == 0:
        return Total(0.0, np.empty(0, np.int64), np.empty(0))
    if caps is None or items.groups is None:
        assert k is not None
        at = largest(values, k)
        at = at[values[at] > 0]
        price = max(kth_largest(values[at], k, comm), 0.0)
        bound = k * price + exact_sum(np.maximum(values[at] - price, 0), comm)
        return Total(bound, at, np.ones(len(at)))
    at, prices = best_of_groups(values, items.groups, caps, comm)
    values, groups, price = values[at], items.groups[at], 0.0
    if k is not None:
        if isinstance(comm, NoOthers):
            price = max(kth_largest(values, k, comm), 0.0)
        else:
            is_above = values > prices[groups]
            # The rest of each group's room is taken by rows just at its price. Count them once.
            rest = caps - comm.allreduce_sum(np.bincount(groups[is_above], minlength=len(caps)))
            rest = rest * (getattr(comm, "rank", 0) == 0)
            sizes = np.append(np.ones(np.count_nonzero(is_above), np.int64), rest)
            price = max(cut(np.append(values[is_above], prices), sizes, k, comm), 0.0)
        prices, at = np.maximum(prices, price), at[largest(values, k)]
    bound = (k or 0) * price + math.fsum(caps * (prices - price))
    bound += exact_sum(np.maximum(values - prices[groups], 0), comm)
    return Total(bound, at, np.ones(len(at)))


def _knapsack(values: Floats, costs: Floats, room: Room, comm: Reducer) -> tuple[Total, float]:
    """Take rows by value for money, and a part of the last. Also return that one's ratio."""
    if room.money == 0:
        return Total(exact_sum(values, comm), np.arange(len(values)), np.ones(len(values))), 0.0
    ratios = values / np.maximum(costs, LEAST_COST)
    at = largest(ratios, room.most_bought + 1)
    units = (costs[at] / room.money * _UNITS_OF_MONEY).astype(np.int64)
    price = max(cut(ratios[at], units, _UNITS_OF_MONEY, comm), 0.0)
    above = np.flatnonzero(values > price * costs)
    bound = price * room.money + exact_sum(values[above] - price * costs[above], comm)
    whole, tied = at[ratios[at] > price], at[ratios[at] == price]
    part = (room.money - costs[whole].sum()) / max(costs[tied].sum(), LEAST_COST)
    shares = np.append(np.ones(len(whole)), np.full(len(tied), min(max(part, 0), 1)))
    return Total(bound, np.append(whole, tied), shares), price


def _by_both(items: Items, costs: Floats, room: Room, highest: float, comm: Reducer) -> Total:
    """Bisect for the price of money at which the best rows by count just use the budget up."""

    def at_price(price: float) -> tuple[Total, float]:
        net = items._replace(values=np.maximum(items.values - price * costs, 0))
        total = _by_count(net, room, comm)
        total = total._replace(bound=total.bound + price * room.money)
        if isinstance(comm, NoOthers):
            return total, float(costs[total.at].sum())
        # No rank knows which of its rows are taken, but the bound's slope tells their cost.
        step = highest * 2.0 ** -(_BISECTIONS + 2)
        net = items._replace(values=np.maximum(items.values - (price + step) * costs, 0))
        fall = total.bound - price * room.money - _by_count(net, room, comm).bound
        return total, fall / step if step else 0.0

    low, high, (over, spent) = 0.0, highest, at_price(0.0)
    if spent <= room.money:
        return over
    under, saved = at_price(high)
    for _ in range(_BISECTIONS):
        total, cost = at_price(middle := (low + high) / 2)
        if cost > room.money:
            low, over, spent = middle, total, cost
        else:
            high, under, saved = middle, total, cost
    part = min(max((room.money - saved) / max(spent - saved, LEAST_COST), 0), 1)
    shares = np.zeros(len(costs))
    shares[over.at] += part
    shares[under.at] += 1 - part
    at = np.flatnonzero(shares)
    return Total(min(over.bound, under.bound), at, shares[at])
