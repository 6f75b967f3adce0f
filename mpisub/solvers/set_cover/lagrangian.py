"""Set cover with costs on one rank, by pricing the items (Caprara, Fischetti and Toth, 1999).

At any prices, a cover costs at least what the items that it needs are priced at, less what some
sets' prices exceed their costs by. Good prices also show which sets are worth picking.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisub.constraints.kernels import LEAST_COST
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.rows import Rows
from mpisub.solvers.set_cover import kernels

_SETS_AN_ITEM, _SETS_IN_SEARCH = 5, 10
_TURNS, _STEPS_A_TURN = 24, 40
_MOMENTUM = 0.7
#: Entries that one tuning may read.
_MOST_WORK = 6e8


@dataclass(frozen=True)
class Need:
    """The items that can still be covered, and how much of them must be."""

    columns: Ints
    weights: Floats
    #: None for all of them.
    amount: float | None

    def cheapest(self, prices: Floats) -> Floats:
        """Return the fraction of each item in the least costly way to meet the need."""
        if self.amount is None:
            return np.ones(len(prices))
        order, fractions = np.argsort(prices / self.weights, kind="stable"), np.empty(len(prices))
        before = np.cumsum(self.weights[order]) - self.weights[order]
        fractions[order] = np.clip((self.amount - before) / self.weights[order], 0, 1)
        return fractions

    def priced(self, prices: Floats) -> float:
        return float((prices * self.cheapest(prices)).sum())


class SetCover:
    """Some rows as sets of the items that are needed."""

    def __init__(self, sets: Rows, need: Need) -> None:
        assert sets.costs is not None and sets.indices is not None
        self.sets, self.need, self.costs = sets, need, sets.costs
        self._block = sets.indptr, sets.indices

    @staticmethod
    def of(rows: Rows, need: Need) -> "SetCover":
        codes = np.full(rows.n_columns, -1, np.int32)
        codes[need.columns] = np.arange(len(need.columns))
        items, starts = codes[rows.columns()], rows.indptr
        is_kept = items >= 0 if rows.values is None else (items >= 0) & (rows.values != 0)
        if not is_kept.all():
            items, starts = items[is_kept], offsets(is_kept)[starts]
        sets = Rows(rows.positions, len(need.columns), starts, items, None, costs=rows.costs)
        return SetCover(sets, need)

    def first_prices(self) -> Floats:
        """Price each item at the least cost an item of any set that has it."""
        shares = self.costs / np.maximum(self.sets.row_nnz, 1)
        lowest = self._lowest(shares, 1)[0][:, 0]
        return np.where(np.isfinite(lowest), lowest, shares.max(initial=0))

    def bound(self, prices: Floats) -> tuple[float, Floats, Floats]:
        """Return the bound that these prices prove, its slope, and the reduced costs."""
        reduced, uses = np.empty(len(self.costs)), np.zeros(len(prices))
        kernels.reduce_costs(*self._block, self.costs, prices, reduced, uses)
        wanted = self.need.cheapest(prices)
        bound = float((prices * wanted).sum() + reduced[reduced < 0].sum())
        return bound, wanted - uses, reduced

    def core(self, reduced: Floats, picks: Ints, count: int = _SETS_AN_ITEM) -> "SetCover":
        """Keep the picks, and for each item the few sets of lowest reduced cost."""
        is_kept = np.zeros(len(reduced) + 1, bool)
        is_kept[self._lowest(reduced, count)[1]] = is_kept[picks] = True
        return SetCover(self.sets.take(is_kept[:-1]), self.need)

    def _lowest(self, values: Floats, count: int) -> tuple[Floats, Ints]:
        shape = self.sets.n_columns, count
        lowest, sets = np.full(shape, np.inf), np.full(shape, -1)
        kernels.keep_lowest(*self._block, values, lowest, sets)
        return lowest, sets

    def cost(self, picks: Ints) -> float:
        return math.fsum(self.costs[picks])

    def tune(self, prices: Floats, picks: Ints, tries: int) -> tuple[Floats, float, Ints]:
        """Return the best prices found, their bound, and the cheapest cover seen on the way.

        Subgradient steps run on a core of the sets, which each turn adds to. Greedy runs on
        the reduced costs `tries` times a turn.
        """
        best, proven, cost, work = prices, -math.inf, self.cost(picks), 0.0
        ascent, kept = _Ascent(prices), picks
        for turn in range(_TURNS + 1):
            bound, _, reduced = self.bound(ascent.best)
            if bound > proven:
                best, proven = ascent.best, bound
            if turn == _TURNS or work > _MOST_WORK or self.is_proven(cost, proven):
                break
            core = self.core(reduced, kept)
            kept = core.sets.numbers
            size = core.sets.n_entries + len(prices) * (8 if self.need.amount is None else 100)
            work += 2 * self.sets.n_entries + size * (_STEPS_A_TURN + 8 * tries)
            for step, point in enumerate(ascent.steps(core, cost), 1):
                if step * tries % _STEPS_A_TURN < tries:
                    found = core.sets.numbers[core.greedy(point)]
                    if len(found) and (cheaper := self.cost(found)) < cost:
                        picks, cost = found, cheaper
        return best, proven, picks

    def is_proven(self, cost: float, bound: float) -> bool:
        return cost <= self.least_cost(bound)

    def least_cost(self, bound: float) -> float:
        return math.ceil(bound * (1 - 1e-9)) if self._costs_are_whole else bound * (1 + 1e-9)

    @cached_property
    def _costs_are_whole(self) -> bool:
        return bool((self.costs == np.rint(self.costs)).all())

    def greedy(self, prices: Floats) -> Ints:
        """Return a cover with no needless set, or nothing if these sets hold none."""
        weights, amount = self._demand
        counts, size = np.zeros(len(prices), np.int64), len(self.costs)
        merits, (heap, picks) = np.empty(size), np.empty((2, size), np.int64)
        count = kernels.priced_greedy(
            *self._block, self.costs, prices, weights, amount, counts, merits, heap, picks
        )
        return self.pruned(picks[: max(count, 0)], counts)

    def pruned(self, picks: Ints, counts: Ints | None = None) -> Ints:
        """Drop needless sets, the dearest first. `counts` says how often each item is covered."""
        if counts is None:
            counts = np.bincount(self.sets.take(picks).columns(), minlength=self.sets.n_columns)
        picks = picks[np.argsort(self.costs[picks], kind="stable")[::-1]]
        return picks[: kernels.drop_needless(*self._block, *self._demand, counts, picks)]

    @cached_property
    def _demand(self) -> tuple[Floats, float]:
        """Where all items are needed they count as 1 each, so that no rounding can lose one."""
        if self.need.amount is None:
            return np.ones(self.sets.n_columns), float(self.sets.n_columns)
        return self.need.weights, self.need.amount

    def search(self, prices: Floats, picks: Ints, least: float, seed: int, work: float) -> Ints:
        """Look for a cheaper cover of every item by local search, until one costs `least`."""
        core = self.core(self.bound(prices)[2], picks, _SETS_IN_SEARCH)
        sets, width = core.sets, len(prices)
        order = np.argsort(sets.columns(), kind="stable")
        holders: Array = np.repeat(sets.positions.astype(np.int32), sets.row_nnz)[order]
        item_starts = offsets(np.bincount(sets.columns(), minlength=width))
        penalties, scores = np.ones(width), sets.row_nnz.astype(np.float64)
        by_item = np.stack([*np.zeros((2, width), np.int64), np.arange(width), np.arange(width)])
        random = 1 + (seeds.uniform(seed, "cover", np.arange(1)) * (2**31 - 2)).astype(np.int64)
        best, (ages, room) = sets.mask(picks), np.zeros((2, len(sets) + 1), np.int64)
        kernels.weighting_search(
            *core._block, item_starts, holders, np.maximum(core.costs, LEAST_COST), penalties,
            scores, ages, by_item, np.array([width, 0]), random, room, best, float(least),
            int(work),
        )  # fmt: skip
        return sets.numbers[best]


class _Ascent:
    """Subgradient steps of Polyak's length, with momentum."""

    def __init__(self, prices: Floats) -> None:
        self.best = self._point = prices
        self._direction, self._boldness = np.zeros(len(prices)), 0.5

    def steps(self, core: SetCover, cost: float) -> Iterator[Floats]:
        """Take a turn's steps towards a bound of `cost`, and yield the prices after each."""
        start = highest = core.bound(self.best)[0]
        for _ in range(_STEPS_A_TURN):
            bound, slope, _ = core.bound(self._point)
            if bound > highest:
                self.best, highest = self._point, bound
            direction = self._direction = _MOMENTUM * self._direction + slope
            direction[(self._point <= 0) & (direction < 0)] = 0
            if length := float(np.square(direction).sum()):
                step = self._boldness * max(cost - bound, 1e-4 * cost) / length
                self._point = np.maximum(self._point + step * direction, 0)
            yield self._point
        if highest - start < 0.05 * (cost - start):
            self._boldness *= 0.6
