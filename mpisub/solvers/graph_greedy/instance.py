"""Facility location on a sparse graph, cut along its edges."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints, Mask, spans
from mpisub.core.rows import Rows
from mpisub.core.sums import exact_sum
from mpisub.graph.graph import Graph, edges_to, neighbours_of, with_room
from mpisub.graph.halo import Halo
from mpisub.graph.kernels import ROW_BITS
from mpisub.graph.placement import Transposed
from mpisub.objectives.oracle import with_scores
from mpisub.problem.problem import Work
from mpisub.solvers.graph_greedy import kernels

_PICKS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Instance:
    """A client costs the least of its floor and of its edges to the picks, times its weight.

    A candidate is whole on one rank, with a ghost of each client that it may serve. All ranks
    make each call, even `gains`: its first use may fetch the ghosts' weights.
    """

    comm: Communicator
    work: Work
    #: This rank's candidates, for their numbers, scores, costs and groups.
    candidates: Rows
    indptr: Ints
    #: Spare room may follow the last.
    edges: Array
    #: The edges' similarities, if `edges` does not hold their distances.
    values: Array | None
    halo: Halo
    n_clients: int
    #: For each client that this rank owns in the halo.
    floors: Array
    #: None if all are 1.
    weights: Floats | None

    @cached_property
    def ghost_floors(self) -> Floats:
        return self.halo.get(self.floors)

    @cached_property
    def ghost_weights(self) -> Floats:
        return np.ones(len(self.halo)) if self.weights is None else self.halo.get(self.weights)

    @cached_property
    def scratch(self) -> tuple[Array, Mask, Ints]:
        """A leader of -1 and a clear mark for each ghost, and room to list them all."""
        size = len(self.halo)
        return np.full(size, -1, np.int32), np.zeros(size, bool), np.empty(size, np.int64)

    def nothing(self) -> Mask:
        return np.zeros(len(self.candidates), bool)

    def count(self, at: Array) -> int:
        return int(self.comm.allreduce_sum(np.array([len(at)]))[0])

    def gains(self, costs: Floats, at: Ints) -> Floats:
        """Return some candidates' marginal gains, given what each ghost costs now."""
        out = np.empty(len(at))
        weights = None if self.weights is None else self.ghost_weights
        kernels.gains(self.indptr, self.edges, self.values, costs, weights, at, out)
        self.work.gains += len(at)
        return with_scores(out, self.candidates, at)

    def serve(self, costs: Floats, at: Ints) -> Floats:
        """Lower the ghosts' costs, on all ranks, for these new picks."""
        _, marks, changed = self.scratch
        count = kernels.serve(self.indptr, self.edges, self.values, costs, at, marks, changed)
        np.minimum.at(costs, *self.halo.exchange(changed[:count], costs))
        return costs

    def ghost_costs(self, is_picked: Mask) -> Floats:
        return self.serve(self.ghost_floors.copy(), np.flatnonzero(is_picked))

    def client_costs(self, is_picked: Mask) -> Floats:
        """Return what each client that this rank owns costs with these picks."""
        costs, (_, marks, changed) = np.full(len(self.halo), np.inf), self.scratch
        at = np.flatnonzero(is_picked)
        kernels.serve(self.indptr, self.edges, self.values, costs, at, marks, changed)
        return self.halo.reduce(np.minimum, costs, self.floors.astype(np.float64))

    def cost(self, is_picked: Mask) -> float:
        return self._total(self.client_costs(is_picked))

    def score(self, is_picked: Mask) -> float:
        scores = self.candidates.scores
        return 0.0 if scores is None else exact_sum(scores[is_picked], self.comm)

    def value(self, is_picked: Mask) -> float:
        return self._total(self.floors - self.client_costs(is_picked)) + self.score(is_picked)

    def _total(self, costs: Floats) -> float:
        return exact_sum(costs if self.weights is None else self.weights * costs, self.comm)

    def count_picks(self, is_picked: Mask, radii: Floats) -> Ints:
        """Return how many picks each client that this rank owns has within its radius."""
        picks, radii = np.flatnonzero(is_picked), self.halo.get(radii)
        counts = np.zeros(len(self.halo), np.int64)
        for span in spans(len(picks), _PICKS_AT_ONCE):
            rows = self.rows(picks[span])
            ghosts = rows.neighbours()
            np.add.at(counts, ghosts[rows.distances() <= radii[ghosts]], 1)
        return self.halo.reduce(np.add, counts, np.zeros(len(self.floors), np.int64))

    @property
    def graph(self) -> Graph:
        return Graph(self.candidates.numbers, self.indptr, self.edges[: self.indptr[-1]])

    def rows(self, at: Ints) -> Graph:
        taken = self.graph.take(at)
        return replace(taken, edges=taken.edges.astype(np.int64, copy=False))

    def winners(self, costs: Floats, at: Ints, keys: Floats) -> Mask:
        """Mark those of some candidates whose key leads at every client that they would improve."""
        (leaders, _, claimed), lost = self.scratch, np.zeros(len(at), bool)
        numbers, block = self.candidates.numbers[at], (self.indptr, self.edges, self.values)
        count = kernels.claim(*block, costs, at, keys, numbers, leaders, lost, claimed)
        return self.settle_claims(count, keys, numbers, lost)

    def settle_claims(self, count: int, keys: Floats, numbers: Ints, lost: Mask) -> Mask:
        """Set this rank's leaders, which a kernel left in `scratch`, against the other ranks'."""
        leaders, _, claimed = self.scratch
        ghosts = self.halo.shared(claimed[:count])
        bidders = leaders[ghosts]
        lost[bidders[self.halo.outbid(ghosts, keys[bidders], numbers[bidders])]] = True
        leaders[claimed[:count]] = -1
        return ~lost

    def extended(self, more: Transposed) -> "Instance":
        """Return it with more edges. They move in place, so this instance is of no more use."""
        ghosts = more.clients.copy()
        halo = Halo(self.comm, ghosts, self.n_clients, self.halo.vertices)
        added = more.edges[: more.indptr[-1]]
        added, is_new = added & ~ROW_BITS | ghosts[neighbours_of(added)], np.empty(len(added), bool)
        last_row = np.full(len(halo), -1, np.int32)
        kernels.mark_new(self.indptr, self.edges, more.indptr, added, last_row, is_new)
        new = Graph(self.candidates.numbers, more.indptr, added).keep_edges(is_new)
        indptr, edges = self.indptr + new.indptr, self.edges
        if indptr[-1] > len(edges):
            edges = with_room(indptr[-1])
            edges[: self.indptr[-1]] = self.graph.edges
        kernels.append_edges(self.indptr, edges, new.indptr, new.edges)
        return replace(self, indptr=indptr, edges=edges, halo=halo)

    def with_distances(self) -> "Instance":
        """Return it with similarities turned into distances, to within a millionth."""
        if self.values is None:
            return self
        [top] = self.comm.allreduce_max(np.array([self.values.max(initial=0)], np.float64))
        edges = edges_to(self.edges, np.subtract(top, self.values, dtype=np.float64))
        return replace(self, edges=edges, values=None, floors=np.maximum(top + self.floors, 0))
