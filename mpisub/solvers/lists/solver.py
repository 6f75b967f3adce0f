"""A selection on lists: make them, run the rounds, extend lists that misled, and swap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpisub.cluster.partition import Partition, scatter_randomly
from mpisub.constraints.constraint import Constraint
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.notes import progress
from mpisub.core.rows import RowStore
from mpisub.evaluators.location import MOST_PICKS_EXACT
from mpisub.graph.graph import distances_of
from mpisub.index.index import groups_of
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Solution
from mpisub.problem.checkpoint import Arrays, Checkpoint
from mpisub.problem.location import LocationProblem
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.sequential.table import search_for
from mpisub.solvers.lists.effort import Effort, effort_for
from mpisub.solvers.lists.instance import Instance
from mpisub.solvers.lists.lists import Clients, Lists, joined, make_lists
from mpisub.solvers.lists.shortlist import Shortlist, picks_by_group, sampled_weights

_MOST_EXTENSIONS = 3
# Sweeps end once they swap no more than this share of the picks.
_SETTLED = 1 / 500
#: The share of the cost that the lists may hide, before they are made to reach farther.
_MOST_HIDDEN = 0.015
_THINNING, _LENGTH_A_LEVEL, _LENGTH_FOR_COVER = 8, 12, 64


def solve_on_lists(
    problem: LocationProblem, solve: Callable[[OracleProblem], Outcome], length: int | None,
    n_clients: int | None, swaps: bool,
) -> Outcome:  # fmt: skip
    """`solve` picks from the lists. A user may have given their `length`, and `n_clients`."""
    constraint, rows, shortlist = problem.constraint, problem.partition.rows, None
    weights = rows.client_weights
    k, n = max(constraint.likely_picks, 1), problem.count(np.flatnonzero(weights))
    effort = effort_for(problem.method, n)
    if (length, n_clients, constraint.cover) == (None, None, None) and effort.wants_shortlist(n, k):
        with problem.comm.stage("shortlist"):
            shortlist = Shortlist(problem, effort)
        clients, candidates = shortlist.clients, shortlist.candidates
    else:
        if n_clients is not None and n_clients < n:
            weights = sampled_weights(problem, (weights > 0) / n, n_clients)
        at = np.flatnonzero(weights)
        clients, candidates = (
            Clients.of(problem, at, weights[at]),
            np.flatnonzero(problem.available),
        )
    run = _Run(problem, effort, clients, candidates, "lists")
    instance = run.instance(length)
    found = run.rounds(instance, solve, "rounds")
    numbers = found["numbers"]
    if swaps and constraint.cover is None:
        for turn in range(_MOST_EXTENSIONS):
            if (lists := run.extend_neighbours(instance, numbers, turn)) is None:
                break
            del instance
            instance = run.transposed(lists)
            numbers = run.rounds(instance, solve, f"rounds {turn + 2}")["numbers"]
        numbers = run.swapped(instance, numbers)
    # A refinement compares every row with every pick.
    refinements = effort.refinements if shortlist and swaps and k <= MOST_PICKS_EXACT else ()
    for turn, steps in enumerate(refinements, 2):
        assert shortlist is not None
        with problem.comm.stage("shortlist"):
            candidates = shortlist.around(numbers, steps, f"shortlist {turn}")
        run = replace(run, candidates=candidates, name=f"lists {turn} of picks")
        instance = run.instance(None)
        if (lists := run.extend_neighbours(instance, numbers, 0)) is not None:
            instance = run.transposed(lists)
        numbers = run.swapped(instance, numbers)
    picks = problem.comm.allgather_rows(rows.without_entries(rows.find(np.sort(numbers))))
    count = problem.count(clients.at)
    # The ratio of the rounds holds for the lists, and so is not claimed for f.
    outcome = Outcome(
        Solution(picks.take(picks.find(numbers)), np.zeros(len(numbers))), None, np.inf,
        algorithm=str(found["algorithm"]), sampled_clients=count if count < n else None,
    )  # fmt: skip
    if constraint.cover is None:
        return outcome
    least = float(found["least_cost"])
    if len(numbers) and not (constraint.cover.is_share and constraint.cover.amount >= 1):
        # Lists understate most values, so their bound on the cost holds only for the whole of f.
        assert rows.costs is not None
        mine = rows.costs[problem.available].min(initial=np.inf)
        least = float(problem.comm.allreduce_min(np.array([mine]))[0])
    return replace(outcome, target=float(found["target"]), cost_lower_bound=least)


def _on_lists(weights: Floats) -> Columnwise:
    return Columnwise("maximum", np.zeros(len(weights)), weights)


@dataclass
class _Run:
    """Makes instances for the same clients and candidates, and picks from them."""

    problem: LocationProblem
    effort: Effort
    clients: Clients
    candidates: Ints
    #: Tells its steps from the others in a checkpoint.
    name: str

    def _lists(self, clients: Clients, among: Ints, length: int, name: str) -> Lists:
        n_probes = self.effort.cells_probed
        return make_lists(self.problem, clients, among, length, n_probes, f"{self.name} {name}")

    def instance(self, length: int | None) -> Instance:
        problem, constraint, location = self.problem, self.problem.constraint, self.problem.location
        rows, clients = problem.partition.rows, self.clients
        picks = picks_by_group(constraint, location.n_groups)
        groups = groups_of(rows, self.candidates, location.n_groups)
        sizes = problem.comm.allreduce_sum(np.bincount(groups, minlength=len(picks)))
        if length is None:
            a_pick = np.sum(sizes * (sizes / np.maximum(picks, 1))) / max(sizes.sum(), 1)
            length = self.effort.length(a_pick) if constraint.cover is None else _LENGTH_FOR_COVER
        with problem.comm.stage("lists"):
            lists = self._lists(clients, self.candidates, length, "")
            if constraint.cover is not None:
                costs = np.minimum(location.geometry.costs(clients.radii), location.worst)
                numbers, costs = problem.comm.alltoall(
                    0 * clients.at, rows.numbers[clients.at], costs
                )
                floors = np.empty(len(costs))
                floors[lists.places_of(numbers)] = costs
                lists = joined([lists, *self._far(clients, "far")], floors)
        return self.transposed(lists)

    def transposed(self, lists: Lists) -> Instance:
        with self.problem.comm.stage("transpose"):
            rows = self.problem.partition.rows.without_entries(self.candidates)
            everyone = self.problem.comm.gather_rows(replace(rows, weights=None))
            return Instance(lists, everyone.ascending())

    def extend_neighbours(self, instance: Instance, numbers: Ints, turn: int) -> Lists | None:
        """Return lists that reach farther, if these hide how far some clients are from the picks.

        In a tight cluster of more rows than a list holds, every floor is low, and no pick seems
        worth making. So look up the nearest pick of each client that has none in its list.
        """
        comm, rows, lists = self.problem.comm, self.problem.partition.rows, instance.lists
        with comm.stage("check"):
            picks = instance.candidates.find(numbers)
            unserved = np.sort(lists.graph.numbers[instance.served_by(picks)[1][:, 0] < 0])
            unserved = comm.broadcast_array(unserved if comm.is_root else None)
            if not len(unserved):
                return None
            clients = self.clients.part(rows.mask(unserved)[self.clients.at])
            near = self._lists(clients, rows.find(np.sort(numbers)), 2, f"check {turn}")
            floors, places = lists.floors.copy(), lists.places_of(near.graph.numbers)
            least = np.minimum(distances_of(near.graph.nth(0)), near.floors)
            floors[places] = np.maximum(floors[places], least)
            hidden = np.sum((floors - lists.floors) * lists.weights)
            if not comm.broadcast(hidden > _MOST_HIDDEN * instance.cost(picks)):
                return None
            floors[places] = np.maximum(floors[places], near.floors)
            return joined([lists, near, *self._far(clients, f"far {turn}")], floors)

    def _far(self, clients: Clients, name: str) -> list[Lists]:
        """Return lists among ever fewer candidates. One holds a few of a cluster of any size."""
        problem, at, numbers = self.problem, self.candidates, self.problem.partition.rows.numbers
        found: list[Lists] = []
        while problem.count(at) > _LENGTH_A_LEVEL:
            level = f"{name} {len(found)}"
            at = at[seeds.chosen(problem.seed, level, numbers[at], 1 / _THINNING)]
            found.append(self._lists(clients, at, _LENGTH_A_LEVEL, level))
        return found

    def rounds(
        self, instance: Instance, solve: Callable[[OracleProblem], Outcome], name: str
    ) -> Arrays:
        """Scatter the root's instance, and pick from it as from any sparse input."""
        problem, comm, whole = self.problem, self.problem.comm, instance.candidates

        def work() -> Arrays:
            sizes = len(whole), len(instance.lists.graph.edges), len(instance.lists.floors)
            n, n_edges, width = comm.broadcast(sizes)
            template = replace(whole.take([]), n_columns=width, values=np.empty(0))
            store = RowStore(template, n // comm.size, n_edges // comm.size)
            blocks = spans(len(whole), (1 << 20) * n // (n_edges + n + 1) + 1)
            savings = (instance.savings(whole.positions[span]) for span in blocks)
            scatter_randomly(comm, savings, store, problem.seed)
            weights = comm.broadcast_array(instance.lists.weights if comm.is_root else None)
            finish = "none" if problem.method.finish == "none" else "greedy"
            sparse = OracleProblem(
                partition=Partition(comm, store.finish(), n),
                oracle=_on_lists(weights),
                objective="lists",
                constraint=replace(problem.constraint, k=min(problem.k, n)),
                method=replace(problem.method, finish=finish, opt=None),
                seed=problem.seed,
                initial=whole.numbers[:0],
                weights=[],
                checkpoint=Checkpoint(comm),
            )
            outcome = Outcome(sparse.nothing, None, np.inf, algorithm="greedy")
            if sparse.k and (n_edges or template.scores is not None):
                outcome = solve(sparse)
            problem.gains_computed += sparse.oracle_calls
            found = {
                "numbers": outcome.solution.rows.numbers,
                "algorithm": outcome.algorithm,
                "least_cost": outcome.cost_lower_bound or 0.0,
                "target": outcome.target or 0.0,
                "counts": (
                    comm.rounds,
                    problem.sample_size + sparse.sample_size,
                    comm.rows_gathered,
                ),
            }
            return {key: np.asarray(value) for key, value in found.items()}

        done = problem.checkpoint.together(name, work)
        comm.rounds, problem.sample_size, comm.rows_gathered = done["counts"].tolist()
        return done

    def swapped(self, instance: Instance, numbers: Ints) -> Ints:
        """Sweep until few swaps are left, and order the picks as greedy would."""
        problem, sweeps = self.problem, self.effort.sweeps

        def sweep(picks: Ints) -> Arrays:
            return {"picks": instance.swept(picks, problem.constraint)}

        with problem.comm.stage("swaps"), progress("swapping", sweeps) as advance:
            picks = instance.candidates.find(numbers)
            for turn in range(sweeps if len(picks) else 0):
                name, before = f"{self.name} swaps {turn}", picks
                picks = problem.checkpoint.on_root(name, partial(sweep, picks))["picks"]
                advance(1)
                if np.count_nonzero(before != picks) <= _SETTLED * len(picks):
                    break
            if len(picks):
                rows = instance.savings(np.sort(picks))
                search = search_for(_on_lists(instance.lists.weights), Constraint(len(rows)))
                ordered = search.greedy(rows, Solution.empty(rows)).rows.numbers
                numbers = np.append(ordered, np.setdiff1d(rows.numbers, ordered))
            return problem.comm.broadcast(numbers)
