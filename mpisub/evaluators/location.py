"""The value of facility location: every client meets its nearest picks."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.rows import Rows, concatenate
from mpisub.core.sums import ExactSums, exact_sum
from mpisub.evaluators.evaluation import Evaluation, served_counts
from mpisub.graph.graph import distances_of, neighbours_of
from mpisub.index.index import groups_of
from mpisub.index.ivf import IVFIndex
from mpisub.index.running_nearest import RunningNearest
from mpisub.objectives.location import Location
from mpisub.objectives.oracle import with_scores
from mpisub.problem.checkpoint import PARTS, Checkpoint, pieces_of
from mpisub.problem.problem import Outcome, Problem

#: An exact value takes n·k products, which beyond this many picks outgrows the selection.
MOST_PICKS_EXACT = 20_000
# Beyond it, each client meets so many of the first picks, and its nearest few of the others.
_FIRST_PICKS, _NEAREST_FEW, _CELLS_PROBED = 512, 4, 16


def evaluate_location(problem: Problem, outcome: Outcome, may_estimate: bool = False) -> Evaluation:
    picks, data = outcome.solution.rows, problem.partition
    assert problem.location is not None
    service = Service(problem.location, data, problem.initial_rows)
    is_exact = not may_estimate or len(picks) <= MOST_PICKS_EXACT
    first = picks.numbers if is_exact else picks.numbers[:_FIRST_PICKS]
    gains = service.add(data.fetch(first), problem.checkpoint)
    if not is_exact:
        gains = np.append(gains, service.add_roughly(picks.numbers[_FIRST_PICKS:], problem.seed))
    found = service.evaluation(with_scores(gains, picks, picks.positions))
    return replace(found, is_exact=is_exact, sampled_clients=outcome.sampled_clients)


class Service:
    """This rank's clients, each with its nearest pick so far. All ranks make each call."""

    def __init__(self, location: Location, data: Partition, initial: Rows) -> None:
        self._location, self._data, self._comm = location, data, data.comm
        self._clients = clients = location.clients(data)
        self._weights = clients.client_weights
        self._best, self._owners = np.full(len(clients), location.floor), np.full(len(clients), -1)
        self._numbers, self._n_initial = initial.numbers[:0], len(initial)
        self._with_entries: list[Rows] = []
        self.add(initial, Checkpoint(data.comm))

    def add(self, picks: Rows, checkpoint: Checkpoint) -> Floats:
        """Serve the clients with more picks, exactly, and return their gains."""
        clients, gains = self._clients, ExactSums(len(picks))
        is_long = checkpoint.is_enabled and len(picks) > _FIRST_PICKS * self._location.n_groups
        name = f"value of {zlib.crc32(picks.numbers.tobytes())} {len(picks)}"
        pieces = pieces_of(clients.numbers, PARTS) if is_long else [clients.positions]
        for piece, at in enumerate(pieces if len(picks) else ()):
            step = partial(self._improved, picks, at)
            done = checkpoint.by_row(f"{name} {piece}", clients, step, ("gains",))
            self._best[at], self._owners[at] = done["best"], done["owners"]
            gains.merge(done["gains"], picks.positions)
        self._numbers = np.append(self._numbers, picks.numbers)
        self._with_entries.append(replace(picks, scores=None))
        return gains.values()

    def _improved(self, picks: Rows, at: Ints) -> dict[str, Array]:
        location, gains, weights = self._location, ExactSums(len(picks)), self._weights[at]
        rows = self._clients.view_or_take(at)
        nearest = RunningNearest(location.geometry, rows, n_groups=location.n_groups)
        nearest.best[:] = self._best[at]
        for clients, places, before, after in nearest.improvements(picks):
            gains.add(weights[clients] * location.geometry.gains(before, after), places)
        owners = np.where(nearest.owners < 0, self._owners[at], len(self._numbers) + nearest.owners)
        limbs = gains.allreduce(self._comm).limbs
        return {"at": at, "best": nearest.best, "owners": owners, "gains": limbs}

    def add_roughly(self, numbers: Ints, seed: int) -> Floats:
        """Go on with each client's nearest few of these picks, which can only understate."""
        location, rows, clients = self._location, self._data.rows, self._clients
        geometry, order, gains = location.geometry, np.argsort(numbers), ExactSums(len(numbers))
        at = rows.find(numbers[order])
        index = IVFIndex(geometry, self._comm, rows, at, seed, location.n_groups, _CELLS_PROBED)
        edges = index.search(clients, clients.positions, _NEAREST_FEW, True).as_lists(_NEAREST_FEW)
        turns = order[np.searchsorted(numbers, neighbours_of(edges), sorter=order) % len(order)]
        found = geometry.offset - distances_of(edges) * (1 + 2.0**-20)  # edges are rounded down
        for column in np.argsort(turns, axis=1).T:
            turn, after = turns[clients.positions, column], found[clients.positions, column]
            moved = np.flatnonzero(after > self._best)
            turn, after = turn[moved], after[moved]
            gains.add(self._weights[moved] * geometry.gains(self._best[moved], after), turn)
            self._best[moved], self._owners[moved] = after, len(self._numbers) + turn
        self._numbers = np.append(self._numbers, numbers)
        return gains.allreduce(self._comm).values()

    def evaluation(self, gains: Floats) -> Evaluation:
        location, comm, metric = self._location, self._comm, self._location.geometry.metric
        owners = self._with_ties(self._clients, self._owners)
        counts = served_counts(owners, self._clients.weights, len(self._numbers), comm)
        costs = location.geometry.costs(location.geometry.offset - self._best)
        cost, weight = exact_sum(self._weights * costs, comm), exact_sum(self._weights, comm)
        is_known = len(self._numbers) or not (metric.is_unbounded and location.worst)
        if location.target is not None:
            owners = self._owners_of_input_rows()
        return Evaluation(
            gains,
            counts=counts[self._n_initial :],
            cost=cost,
            weight=weight,
            mean_distance=cost / weight if is_known and weight and not metric.has_gamma else None,
            is_squared=metric.is_unbounded,
            assignments=np.append(self._numbers, -1)[owners],
        )

    def _owners_of_input_rows(self) -> Ints:
        rows, location = self._data.rows, self._location
        nearest = RunningNearest(location.geometry, rows, location.floor)
        nearest.update(concatenate(self._with_entries))
        return self._with_ties(rows, nearest.owners)

    def _with_ties(self, rows: Rows, owners: Ints) -> Ints:
        """A row that is like no pick goes with the first of its group, as ties do."""
        n_groups, picks = self._location.n_groups, concatenate(self._with_entries)
        firsts = np.full(n_groups, -1)
        firsts[groups_of(picks, picks.positions, n_groups)[::-1]] = picks.positions[::-1]
        return np.where(owners < 0, firsts[groups_of(rows, rows.positions, n_groups)], owners)
