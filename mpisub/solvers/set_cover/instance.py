"""Weighted set cover on one rank. A set's items are `items[starts[set]:starts[set + 1]]`."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import uint32, uint64

from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.rows import Rows
from mpisub.jit import kernel


@dataclass(frozen=True)
class Demand:
    """The items that can still be covered, and what weight of them must be."""

    columns: Ints
    weights: Floats
    #: None for all of them.
    amount: float | None

    def cheapest(self, prices: Floats) -> Floats:
        """Return the fraction of each item in the least costly way to meet the demand."""
        if self.amount is None:
            return np.ones(len(prices))
        order, fractions = np.argsort(prices / self.weights, kind="stable"), np.empty(len(prices))
        before = np.cumsum(self.weights[order]) - self.weights[order]
        fractions[order] = np.clip((self.amount - before) / self.weights[order], 0, 1)
        return fractions

    @cached_property
    def counted(self) -> tuple[Floats, float]:
        """The weights and the amount. If all items are needed each is 1, so rounding loses none."""
        if self.amount is None:
            return np.ones(len(self.columns)), float(len(self.columns))
        return self.weights, self.amount


class SetCover:
    """Some rows as sets of the demanded items."""

    def __init__(self, sets: Rows, demand: Demand) -> None:
        assert sets.costs is not None and sets.indices is not None
        self.sets, self.demand, self.costs = sets, demand, sets.costs
        self.csr = sets.indptr, sets.indices

    @staticmethod
    def of(rows: Rows, demand: Demand) -> "SetCover":
        """The sets are numbered by their positions in `rows`."""
        codes = np.full(rows.n_columns, -1, np.int32)
        codes[demand.columns] = np.arange(len(demand.columns))
        items, starts = codes[rows.columns()], rows.indptr
        is_kept = items >= 0 if rows.values is None else (items >= 0) & (rows.values != 0)
        if not is_kept.all():
            items, starts = items[is_kept], offsets(is_kept)[starts]
        sets = Rows(rows.positions, len(demand.columns), starts, items, None, costs=rows.costs)
        return SetCover(sets, demand)

    def cost(self, picks: Ints) -> float:
        return math.fsum(self.costs[picks])

    def rounded_up(self, bound: float) -> float:
        """Return the cost at or below which a lower bound proves a cover optimal."""
        return math.ceil(bound * (1 - 1e-9)) if self._costs_are_whole else bound * (1 + 1e-9)

    @cached_property
    def _costs_are_whole(self) -> bool:
        return bool((self.costs == np.rint(self.costs)).all())

    def core(self, reduced_costs: Floats, kept: Ints, per_item: int) -> "SetCover":
        """Keep some sets, and for each item the few sets of lowest reduced cost."""
        is_kept = np.zeros(len(reduced_costs) + 1, bool)
        is_kept[self.lowest_per_item(reduced_costs, per_item)[1]] = is_kept[kept] = True
        return SetCover(self.sets.take(is_kept[:-1]), self.demand)

    def lowest_per_item(self, values: Floats, count: int) -> tuple[Floats, Ints]:
        """Return the lowest values of the sets that have each item, and those sets or -1."""
        shape = self.sets.n_columns, count
        lowest, sets = np.full(shape, np.inf), np.full(shape, -1)
        _keep_lowest(*self.csr, values, lowest, sets)
        return lowest, sets

    def pruned(self, picks: Ints, counts: Ints | None = None) -> Ints:
        """Drop redundant sets, costliest first. `counts` says how often each item is covered."""
        if counts is None:
            counts = np.bincount(self.sets.take(picks).columns(), minlength=self.sets.n_columns)
        picks = picks[np.argsort(self.costs[picks], kind="stable")[::-1]]
        return picks[: _drop_redundant(*self.csr, *self.demand.counted, counts, picks)]


@kernel
def _keep_lowest(starts: Ints, items: Array, values: Floats, lowest: Floats, sets: Ints) -> None:
    last = lowest.shape[1] - 1
    for row in range(len(values)):
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            item, place = uint32(items[entry]), last
            if values[row] < lowest[item, last]:
                while place and values[row] < lowest[item, place - 1]:
                    lowest[item, place] = lowest[item, place - 1]
                    sets[item, place], place = sets[item, place - 1], place - 1
                lowest[item, place], sets[item, place] = values[row], row


@kernel
def _drop_redundant(
    starts: Ints, items: Array, weights: Floats, amount: float, counts: Ints, picks: Ints
) -> int:
    """Keep, in place, the picks that cannot go when their turn comes. Return how many."""
    spare, kept = -amount, 0
    for item in range(len(counts)):
        spare += weights[item] * (counts[item] > 0)
    for row in picks:
        loss = 0.0
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            loss += weights[uint32(items[entry])] * (counts[uint32(items[entry])] == 1)
        if loss > spare:
            picks[kept], kept = row, kept + 1
        else:
            spare -= loss
            for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
                counts[uint32(items[entry])] -= 1
    return kept
