"""The most that values can add up to under a limit, on one rank or over many.

Each bound is a Lagrangian one: a price on a pick, on each group's room and on money, plus what the
rows are worth above those prices. It holds at any prices, so rounding in the search for the best
prices cannot make it wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from mpisub.constraints.kernels import LEAST_COST, keep_best_of_groups
from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest, largest, offsets
from mpisub.core.sums import ExactSums, NoOthers, Reducer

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
    #: The items that it takes, and how much of each. Where machines tie, only the bound is exact.
    at: Ints
    shares: Floats


def best_total(items: Items, room: Room, others: Reducer) -> Total:
    if items.costs is None:
        return _by_count(items, room, others)
    costs = items.costs
    fitting = np.flatnonzero((costs <= room.money) & (items.values > 0))
    items, costs = items.take(fitting), costs[fitting]
    total, price = _knapsack(items.values, costs, room, others)
    if room.k is not None or room.caps is not None:
        total = _by_both(items, costs, room, price, others)
    return total._replace(at=fitting[total.at])


def exact_sum(values: Floats, others: Reducer) -> float:
    """Add up non-negative numbers, to the same bits however they are spread."""
    if isinstance(others, NoOthers):
        return float(values.sum())
    sums = ExactSums(others.allreduce_max(np.array([values.max(initial=0.0)])))
    sums.add_to(0, values)
    return float(sums.totals(others)[0])


def cut(keys: Floats, room: int, others: Reducer, sizes: Ints | None = None) -> float:
    """Return the greatest t for which the rows with keys of at least t fill the room, or 0."""
    if sizes is None:
        keys = keys[largest(keys, room)]
        if isinstance(others, NoOthers):
            return float(keys.min()) if len(keys) == room else 0.0
    elif isinstance(others, NoOthers):
        order = np.argsort(-keys)
        place = np.searchsorted(np.cumsum(sizes[order]), room)
        return float(keys[order[place]]) if place < len(keys) else 0.0
    return float(_cuts(keys, np.zeros(len(keys), np.int64), np.array([room]), others, sizes)[0])


def top(keys: Floats, numbers: Ints, count: int, others: Reducer) -> Mask:
    """Mark this rank's part of the `count` top positive keys. Ties go to the first rows."""
    marks, at = np.zeros(len(keys), bool), np.flatnonzero(keys > 0)
    at = largest(keys, count) if len(at) > count else at
    least = cut(keys[at], count, others)
    above, tied = at[keys[at] > least], at[keys[at] == least]
    marks[above] = True
    if least > 0:
        left, earliness = (
            count - others.allreduce_sum(np.array([len(above)]))[0],
            2.0**52 - numbers[tied],
        )
        marks[tied[earliness >= cut(earliness, int(left), others)]] = True
    return marks


def best_of_groups(keys: Floats, groups: Ints, rooms: Ints, others: Reducer) -> tuple[Ints, Floats]:
    """Return this rank's rows with the top positive keys of each group, and each one's `cut`."""
    starts = offsets(np.minimum(rooms, np.bincount(groups, minlength=len(rooms))))
    heaps, filled = np.empty(starts[-1], np.int64), np.zeros(len(rooms), np.int64)
    heaps[:] = -1
    keep_best_of_groups(keys, groups, starts, filled, heaps)
    at = heaps[heaps >= 0]
    if not isinstance(others, NoOthers):
        return at, _cuts(keys[at], groups[at], np.maximum(rooms, 1), others)
    cuts, is_full = np.zeros(len(rooms)), (filled == rooms) & (rooms > 0)
    cuts[is_full] = keys[heaps[starts[:-1][is_full]]]
    return at, cuts


def _cuts(
    keys: Floats, groups: Ints, rooms: Ints, others: Reducer, sizes: Ints | None = None
) -> Floats:
    """Find each group's cut a few bits at a time: non-negative floats sort as their bits do."""
    count, bits = len(rooms), np.abs(keys).view(np.int64)
    width = 7 if count <= 64 else 3
    sizes = np.ones(len(keys), np.int64) if sizes is None else sizes
    found, rooms, each = np.zeros(count, np.int64), rooms.copy(), np.arange(count)
    for shift in range(63 - width, -1, -width):
        digits = (bits >> shift) & ((1 << width) - 1)
        mine = np.zeros((count, (1 << width) + 1), np.int64)
        np.add.at(mine, (groups, digits), sizes)
        from_here: Array = others.allreduce_sum(mine)[:, ::-1].cumsum(axis=1)[:, ::-1]
        digit = np.maximum((from_here >= rooms[:, None]).sum(axis=1) - 1, 0)
        rooms -= from_here[each, digit + 1]
        found |= digit << shift
        same = digits == digit[groups]
        bits, groups, sizes = bits[same], groups[same], sizes[same]
    return found.view(np.float64)


def _by_count(items: Items, room: Room, others: Reducer) -> Total:
    """Take the largest values that k and the caps have room for."""
    values, k, caps = items.values, room.k, room.caps
    if k == 0:
        return Total(0.0, np.empty(0, np.int64), np.empty(0))
    if caps is None or items.groups is None:
        assert k is not None
        at = largest(values, k)
        at = at[values[at] > 0]
        price = cut(values[at], k, others)
        bound = k * price + exact_sum(np.maximum(values[at] - price, 0), others)
        return Total(bound, at, np.ones(len(at)))
    at, prices = best_of_groups(values, items.groups, caps, others)
    values, groups, price = values[at], items.groups[at], 0.0
    if k is not None:
        is_above = values > prices[groups]
        # The rest of each group's room is taken by rows just at its price. Count them once.
        rest = caps - others.allreduce_sum(np.bincount(groups[is_above], minlength=len(caps)))
        rest = rest * (getattr(others, "rank", 0) == 0)
        sizes = np.append(np.ones(np.count_nonzero(is_above), np.int64), rest)
        if isinstance(others, NoOthers):
            price = kth_largest(values, k) if k <= len(values) else 0.0
        else:
            price = cut(np.append(values[is_above], prices), k, others, sizes)
        prices, at = np.maximum(prices, price), at[largest(values, k)]
    bound = (k or 0) * price + math.fsum(caps * (prices - price))
    bound += exact_sum(np.maximum(values - prices[groups], 0), others)
    return Total(bound, at, np.ones(len(at)))


def _knapsack(values: Floats, costs: Floats, room: Room, others: Reducer) -> tuple[Total, float]:
    """Take rows by value for money, and a part of the last. Also return that one's ratio."""
    if room.money == 0:
        return Total(exact_sum(values, others), np.arange(len(values)), np.ones(len(values))), 0.0
    ratios = values / np.maximum(costs, LEAST_COST)
    at = largest(ratios, room.most_bought + 1)
    units = (costs[at] / room.money * _UNITS_OF_MONEY).astype(np.int64)
    price = cut(ratios[at], _UNITS_OF_MONEY, others, units)
    above = np.flatnonzero(values > price * costs)
    bound = price * room.money + exact_sum(values[above] - price * costs[above], others)
    whole, tied = at[ratios[at] > price], at[ratios[at] == price]
    part = (room.money - costs[whole].sum()) / max(costs[tied].sum(), LEAST_COST)
    shares = np.append(np.ones(len(whole)), np.full(len(tied), min(max(part, 0), 1)))
    return Total(bound, np.append(whole, tied), shares), price


def _by_both(items: Items, costs: Floats, room: Room, highest: float, others: Reducer) -> Total:
    """Bisect for the price of money at which the best rows by count just use the budget up."""

    def at_price(price: float) -> tuple[Total, float]:
        net = items._replace(values=np.maximum(items.values - price * costs, 0))
        total = _by_count(net, room, others)
        total = total._replace(bound=total.bound + price * room.money)
        if isinstance(others, NoOthers):
            return total, float(costs[total.at].sum())
        # No machine knows which of its rows are taken, but the bound's slope tells their cost.
        step = highest * 2.0 ** -(_BISECTIONS + 2)
        net = items._replace(values=np.maximum(items.values - (price + step) * costs, 0))
        fall = total.bound - price * room.money - _by_count(net, room, others).bound
        return total, fall / step if step else 0.0

    low, high, (dear, spent) = 0.0, highest, at_price(0.0)
    if spent <= room.money:
        return dear
    cheap, saved = at_price(high)
    for _ in range(_BISECTIONS):
        total, cost = at_price(middle := (low + high) / 2)
        if cost > room.money:
            low, dear, spent = middle, total, cost
        else:
            high, cheap, saved = middle, total, cost
    part = min(max((room.money - saved) / max(spent - saved, LEAST_COST), 0), 1)
    shares = np.zeros(len(costs))
    shares[dear.at] += part
    shares[cheap.at] += 1 - part
    at = np.flatnonzero(shares)
    return Total(min(dear.bound, cheap.bound), at, shares[at])
