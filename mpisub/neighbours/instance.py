"""Lists turned round, a row for each candidate: a sparse instance of facility location."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Array, Floats, Ints, offsets, spans
from mpisub.core.rows import Rows
from mpisub.neighbours import list_kernels, swap_kernels
from mpisub.neighbours.lists import Lists
from mpisub.neighbours.swap_kernels import BEST, FLOOR, WEIGHT

_PARTS_OF_SWEEP = 8


def without_entries(rows: Rows, at: Ints) -> Rows:
    """Return just the numbers of some rows, and what they carry."""
    empty = Rows.none(0, True, np.float32)
    sides = rows.sides(at) | {"numbers": rows.numbers[at], "lengths": np.zeros(len(at), np.int64)}
    return empty.from_buffers(sides)


class Instance:
    """The centre's. Dissimilarities are in a unit of their own, which the weights undo."""

    def __init__(self, lists: Lists, candidates: Rows, unit: float) -> None:
        """`candidates` are in ascending row number."""
        self.lists, self.weights, table = lists, lists.weights / unit, lists.table
        place_of = np.empty(candidates.numbers.max(initial=0) + 1, np.int32)
        place_of[candidates.numbers] = candidates.positions
        self._listed = place_of[table.columns()]
        counts = np.zeros(len(candidates), np.int64)
        list_kernels.count_listings(self._listed, counts)
        indptr = offsets(counts)
        clients, lengths = np.empty_like(self._listed), np.empty_like(table.entries())
        by_client = table.indptr, self._listed, table.entries()
        list_kernels.transpose(*by_client, indptr[:-1].copy(), clients, lengths)
        #: Each candidate's clients, and its dissimilarity to them.
        self.rows = replace(
            candidates, n_columns=len(table), indptr=indptr, indices=clients, values=lengths
        )

    @cached_property
    def _order(self) -> Ints:
        """The candidates, those that serve the same clients together, for the caches' sake."""
        rows = self.rows
        middles = np.minimum((rows.indptr[:-1] + rows.indptr[1:]) // 2, rows.n_entries - 1)
        return (
            np.argsort(rows.columns()[middles], kind="stable") if rows.n_entries else rows.positions
        )

    def excesses(self, rows: Rows, dtype: type = np.float32) -> Rows:
        """Return some of `rows` with each entry as what it saves over its client's floor."""
        values: Array = np.empty(rows.n_entries, dtype)
        list_kernels.excesses(self.lists.floors, rows.columns(), rows.entries(), values)
        return replace(rows, values=values)

    @cached_property
    def _scores(self) -> Floats:
        return np.zeros(len(self.rows)) if self.rows.scores is None else self.rows.scores

    def served_by(self, picks: Ints) -> tuple[Floats, Array, Floats]:
        """Return `served`, `by` and `losses`, as `swap_kernels` has them."""
        served, by = np.empty((len(self.weights), 4)), np.empty((len(self.weights), 2), np.int32)
        served[:, WEIGHT], served[:, FLOOR] = self.weights, self.lists.floors
        rows, losses = self.rows, self._scores[picks]
        swap_kernels.serve(rows.indptr, rows.indices, rows.values, picks, served, by, losses)
        return served, by, losses

    def cost(self, picks: Ints) -> float:
        """Return the weighted sum of the clients' dissimilarities."""
        return float(np.sum(self.served_by(picks)[0][:, BEST] * self.weights))

    def swept(self, picks: Ints, constraint: Constraint) -> Ints:
        """Try every candidate once in place of a pick. The limit still holds."""
        rows, table, picks = self.rows, self.lists.table, picks.copy()
        has_caps, has_budget = constraint.caps is not None, constraint.budget is not None
        groups = rows.groups if has_caps else np.zeros(len(rows), np.int64)
        costs = rows.costs if has_budget else np.zeros(len(rows))
        assert groups is not None and costs is not None
        caps = np.array([len(picks)]) if constraint.caps is None else constraint.caps
        room = caps - np.bincount(groups[picks], minlength=len(caps))
        money = np.array([(constraint.budget or 0.0) - math.fsum(costs[picks])])
        slots = np.full(len(rows), -1, np.int32)
        slots[picks] = np.arange(len(picks))
        served, by, losses = self.served_by(picks)
        order = self._order
        scratch = np.zeros(len(picks)), np.empty(len(picks) + 8, np.int64)
        for span in spans(len(order), len(order) // _PARTS_OF_SWEEP + 1):
            weakest = np.argsort(losses, kind="stable")
            theirs = groups[picks[weakest]]
            runs = np.append(weakest[np.argsort(theirs, kind="stable")], weakest)
            edges = np.append(offsets(np.bincount(theirs, minlength=len(caps))), len(runs))
            swap_kernels.sweep(
                rows.indptr, rows.indices, rows.values, table.indptr, self._listed, table.values,
                self._scores, costs, groups, room, money, picks, slots, served, by, losses,
                runs, edges[:-1].copy(), edges[1:], *scratch, order[span],
            )  # fmt: skip
        return picks
