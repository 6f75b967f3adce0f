"""The reverse neighbour graph at the root: a sparse instance of facility location."""

import math
from dataclasses import replace

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Array, Floats, Ints, offsets, spans
from mpisub.core.rows import Rows
from mpisub.graph.graph import distances_of
from mpisub.graph.kernels import ROW_BITS
from mpisub.solvers.lists import swap_kernels
from mpisub.solvers.lists.lists import Lists
from mpisub.solvers.lists.swap_kernels import BEST, FLOOR, WEIGHT

_PARTS_OF_SWEEP = 8


class Instance:
    def __init__(self, lists: Lists, candidates: Rows) -> None:
        """`candidates` are in ascending row number, without their entries."""
        self.lists, self.candidates, graph = lists, candidates, lists.graph
        place_of = np.empty(candidates.numbers.max(initial=0) + 1, np.int64)
        place_of[candidates.numbers] = candidates.positions
        edges = (graph.edges & ~ROW_BITS) | place_of[graph.neighbours()]
        self._by_client = replace(graph, numbers=np.arange(len(graph)), edges=edges)
        self._reverse = self._by_client.transpose(Communicator.single(), len(candidates))
        self._scores = np.zeros(len(candidates)) if candidates.scores is None else candidates.scores

    def savings(self, at: Ints) -> Rows:
        """Return some candidates, with what each saves a client over the client's floor."""
        graph, floors = self._reverse.take(at), self.lists.floors
        clients = graph.edges.astype(np.int32)
        return replace(
            self.candidates.take(at),
            n_columns=len(floors),
            indptr=graph.indptr,
            indices=clients,
            values=floors.take(clients) - distances_of(graph.edges),
        )

    def served_by(self, picks: Ints) -> tuple[Floats, Array, Floats]:
        """Return `served`, `by` and `losses`, as `swap_kernels` has them."""
        lists, losses = self.lists, self._scores[picks]
        served, by = np.empty((len(lists.floors), 4)), np.empty((len(lists.floors), 2), np.int32)
        served[:, WEIGHT], served[:, FLOOR] = lists.weights, lists.floors
        swap_kernels.serve(self._reverse.indptr, self._reverse.edges, picks, served, by, losses)
        return served, by, losses

    def cost(self, picks: Ints) -> float:
        return float(np.sum(self.served_by(picks)[0][:, BEST] * self.lists.weights))

    def swept(self, picks: Ints, constraint: Constraint) -> Ints:
        """Try every candidate once in place of a pick. The constraint still holds."""
        rows, reverse, picks = self.candidates, self._reverse, picks.copy()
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
        # Those that serve the same clients come together, for the caches' sake.
        middles = np.minimum(
            (reverse.indptr[:-1] + reverse.indptr[1:]) // 2, len(reverse.edges) - 1
        )
        order = (
            np.argsort(reverse.edges[middles] & ROW_BITS, kind="stable")
            if len(reverse.edges)
            else rows.positions
        )
        scratch = np.zeros(len(picks)), np.empty(len(picks) + 8, np.int64)
        for span in spans(len(order), len(order) // _PARTS_OF_SWEEP + 1):
            weakest = np.argsort(losses, kind="stable")
            theirs = groups[picks[weakest]]
            runs = np.append(weakest[np.argsort(theirs, kind="stable")], weakest)
            edges = np.append(offsets(np.bincount(theirs, minlength=len(caps))), len(runs))
            swap_kernels.sweep(
                reverse.indptr, reverse.edges, self._by_client.indptr, self._by_client.edges,
                self._scores, costs, groups, room, money, picks, slots, served, by, losses,
                runs, edges[:-1].copy(), edges[1:], *scratch, order[span],
            )  # fmt: skip
        return picks
