"""The value of facility location: every client meets its nearest picks."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums, exact_sum
from mpisub.evaluators.evaluation import Evaluation, numbers_of_owners, totals_by_place
from mpisub.graph.graph import distances_of, neighbours_of
from mpisub.index.index import groups_of
from mpisub.index.ivf import IVFIndex
from mpisub.index.running_nearest import RunningNearest
from mpisub.objectives.location import Location
from mpisub.objectives.oracle import with_scores
from mpisub.problem.checkpoint import PARTS, Checkpoint, pieces_of
from mpisub.problem.problem import Outcome, Problem, SpreadSolution

#: An exact value takes n·k products, which beyond this many picks outgrows the selection.
MOST_PICKS_EXACT = 20_000
# Beyond it, each client meets so many of the first picks, and its nearest few of the others.
_FIRST_PICKS, _NEAREST_FEW, _CELLS_PROBED = 512, 4, 8
_AGAINST = -2


def evaluate_location(
    problem: Problem, outcome: Outcome, may_estimate: bool = False, has_rough_radii: bool = False
) -> Evaluation:
    picks, data = problem.spread(outcome.solution), problem.partition
    assert problem.location is not None
    is_exact = not may_estimate or len(picks) <= MOST_PICKS_EXACT
    service = Service(problem.location, data, problem.initial_rows, picks)
    found = service.evaluate(problem.checkpoint, None if is_exact else problem.seed)
    gains = with_scores(found.gains, data.rows, picks.at)
    is_exact &= not has_rough_radii
    found = replace(found, gains=gains, is_exact=is_exact, sampled_clients=outcome.sampled_clients)
    return found.with_value(data.comm)


class Service:
    """This rank's clients, each with its nearest pick so far. All ranks make each call."""

    def __init__(
        self, location: Location, data: Partition, initial: Rows, picks: SpreadSolution
    ) -> None:
        self._location, self._data, self._comm = location, data, data.comm
        self._initial, self._picks = initial, picks
        self._clients = clients = location.clients(data)
        self._weights = clients.client_weights
        # An owner is a place among the initial rows and then the picks, or `_AGAINST`, or -1.
        self._best, self._owners = np.full(len(clients), location.floor), np.full(len(clients), -1)
        self._n_added = 0
        if clients.radii is not None:
            self._best = np.maximum(self._best, location.geometry.offset - clients.radii)
            self._owners[:] = _AGAINST

    def evaluate(self, checkpoint: Checkpoint, seed: int | None = None) -> Evaluation:
        """Value the picks without their scores. With a `seed`, use an index for most of them."""
        location, comm, metric = self._location, self._comm, self._location.geometry.metric
        gains, n_initial = self._add_all(checkpoint, seed), len(self._initial)
        owners, places = self._with_ties(), self._picks.places + n_initial
        counts = totals_by_place(comm, owners, self._clients.weights, self._n_added, places)
        costs = self._weights * location.geometry.costs(location.geometry.offset - self._best)
        cost, weight = exact_sum(costs, comm), exact_sum(self._weights, comm)
        mean, left_out = cost / weight if weight and not metric.has_gamma else None, 0
        # Without a pick, a client's cost is a constant of the objective, and no distance.
        is_alone = (owners == -1) & (self._weights > 0)
        if metric.is_unbounded and location.worst and comm.any(is_alone.any()):
            served = exact_sum(self._weights[~is_alone], comm)
            mean = exact_sum(costs[~is_alone], comm) / served if served else None
            groups = groups_of(self._clients, np.flatnonzero(is_alone), location.n_groups)
            sizes = comm.allreduce_sum(np.bincount(groups, minlength=location.n_groups))
            left_out = int(np.count_nonzero(sizes)) if served else 0
        return Evaluation(
            gains,
            counts=counts,
            cost=cost,
            weight=weight,
            mean_distance=mean,
            is_squared=metric.is_unbounded,
            groups_left_out=left_out,
            assignments=partial(self._assignments, seed),
        )

    def _assignments(self, seed: int | None) -> Ints:
        service, data = self, self._data
        if self._location.target is not None:  # the input's rows have not met the picks yet
            service = Service(
                replace(self._location, target=None), data, self._initial, self._picks
            )
            service._add_all(Checkpoint(self._comm), seed)
        owners, against = service._with_ties(), self._location.nearest_against
        numbers = numbers_of_owners(data, self._initial.numbers, self._picks, owners.clip(-1))
        return numbers if against is None else np.where(owners == _AGAINST, against, numbers)

    def _add_all(self, checkpoint: Checkpoint, seed: int | None) -> Floats:
        """Return the gains of this rank's picks. All ranks see the picks a block at a time."""
        picks, gains = self._picks, np.zeros(len(self._picks.at))
        self._add(self._initial, Checkpoint(self._comm))
        n_exact = len(picks) if seed is None else min(len(picks), _FIRST_PICKS)
        for span in spans(n_exact, MOST_PICKS_EXACT):
            block = picks.span(span.start, span.stop)
            found = self._add(self._data.fetch(block.numbers(self._data)), checkpoint)
            gains[np.searchsorted(picks.at, block.at)] = found[block.places]
        if seed is not None and n_exact < len(picks):
            rest = picks.span(n_exact, len(picks))
            gains[np.searchsorted(picks.at, rest.at)] = self._add_roughly(rest, seed)
        return gains

    def _add(self, picks: Rows, checkpoint: Checkpoint) -> Floats:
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
        self._n_added += len(picks)
        return gains.values()

    def _improved(self, picks: Rows, at: Ints) -> dict[str, Array]:
        location, gains, weights = self._location, ExactSums(len(picks)), self._weights[at]
        rows = self._clients.view_or_take(at)
        nearest = RunningNearest(location.geometry, rows, n_groups=location.n_groups)
        nearest.best[:] = self._best[at]
        for clients, places, before, after in nearest.improvements(picks):
            gains.add(weights[clients] * location.geometry.gains(before, after), places)
        owners = np.where(nearest.owners < 0, self._owners[at], self._n_added + nearest.owners)
        limbs = gains.allreduce(self._comm).limbs
        return {"at": at, "best": nearest.best, "owners": owners, "gains": limbs}

    def _add_roughly(self, picks: SpreadSolution, seed: int) -> Floats:
        """Go on with each client's nearest few of these picks, which can only understate."""
        location, clients, geometry = self._location, self._clients, self._location.geometry
        # Numbered by their places, so that the first among equals keeps a client, as in `_add`.
        order = np.argsort(picks.places)
        rows = self._data.rows.take(picks.at[order])
        rows = replace(rows, numbers=picks.places[order], scores=None, costs=None)
        index = IVFIndex(
            geometry, self._comm, rows, rows.positions, seed, location.n_groups, _CELLS_PROBED
        )
        edges = index.search(clients, clients.positions, _NEAREST_FEW, True).as_lists(_NEAREST_FEW)
        del index, rows
        places, gains, gainers = neighbours_of(edges), [], []
        found = geometry.offset - distances_of(edges) * (1 + 2.0**-20)  # edges are rounded down
        for column in np.argsort(places, axis=1).T:
            place, after = places[clients.positions, column], found[clients.positions, column]
            moved = np.flatnonzero(after > self._best)
            place, after = place[moved].astype(np.int64), after[moved]
            gains.append(self._weights[moved] * geometry.gains(self._best[moved], after))
            gainers.append(place)
            self._best[moved], self._owners[moved] = after, self._n_added + place
        self._n_added += len(picks)
        return totals_by_place(
            self._comm, np.concatenate(gainers), np.concatenate(gains), len(picks), picks.places
        )

    def _with_ties(self) -> Ints:
        """Return the owners. A client that is like no pick goes with the first of its group."""
        n_groups, initial, picks = self._location.n_groups, self._initial, self._picks
        firsts = np.full(n_groups, self._n_added)
        np.minimum.at(firsts, groups_of(initial, initial.positions, n_groups), initial.positions)
        groups = groups_of(self._data.rows, picks.at, n_groups)
        np.minimum.at(firsts, groups, picks.places + len(initial))
        firsts = self._comm.allreduce_min(firsts)
        firsts = np.where(firsts < self._n_added, firsts, -1)
        groups = groups_of(self._clients, self._clients.positions, n_groups)
        return np.where(self._owners == -1, firsts[groups], self._owners)
