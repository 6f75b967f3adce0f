"""A selection on lists: make them, run the rounds, mend lists that misled, and polish."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mpisub.algorithms.options import Method
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import progress
from mpisub.neighbours.anchors import groups_of
from mpisub.neighbours.instance import Instance, without_entries
from mpisub.neighbours.lists import Clients, Lists, Search, joined, make_lists
from mpisub.neighbours.problem import Problem
from mpisub.neighbours.rounds import Picked, in_greedy_order, run_rounds
from mpisub.neighbours.shortlist import Clustering, sampled_clients
from mpisub.neighbours.steps import Arrays, Steps
from mpisub.search.limit import Limit


@dataclass(frozen=True)
class Effort:
    #: A list's length, in candidates for each pick.
    length: float
    sweeps: int
    #: Above so many rows for each pick, clients are sampled and candidates shortlisted.
    most_rows: float
    #: Then, for each pick: the clients, and the candidates near a centre and at random.
    clients: float
    central: float
    random: float
    #: Lloyd's steps before each further shortlist, which starts from the picks.
    refinements: tuple[int, ...]


_USUAL = Effort(4, 3, 160, 200, 20, 10, (1,))
_THOROUGH = Effort(5, 12, 300, 600, 40, 20, (1, 4, 1))
_LEAST_LENGTH, _LEAST_CLIENTS = 16, 20_000
#: The share of the cost that the lists may hide, before they are made to reach farther.
_MOST_HIDDEN, _MOST_MENDS = 0.015, 3
_THINNING, _A_LEVEL = 8, 12


@dataclass
class ListRun:
    problem: Problem
    limit: Limit
    method: Method
    steps: Steps
    #: A list's length and the count of clients, where the user gave them.
    length: int | str | None
    n_clients: int | None
    is_polished: bool
    sampled_clients: int | None = field(default=None, init=False)

    @property
    def effort(self) -> Effort:
        return _THOROUGH if self.method.finish == "swap" else _USUAL

    def select(self) -> Picked:
        problem, machines, effort = self.problem, self.problem.machines, self.effort
        k, n = self.limit.likely_picks, self._count(problem.clients)
        is_chosen = self.length is None and self.n_clients is None and self.limit.cover is None
        is_shortlisted = is_chosen and n > effort.most_rows * k and n > _LEAST_CLIENTS / 2
        with machines.stage("shortlist"):
            clients, candidates = self._shortlist() if is_shortlisted else self._everything(n)
        self.sampled_clients = count if (count := self._count(clients.at)) < n else None
        picked, instance = self._solve(clients, candidates)
        numbers = picked.numbers
        if self.is_polished and self.limit.cover is None:
            numbers = self._polish(instance, numbers, "swaps")
            for turn, steps in enumerate(effort.refinements if is_shortlisted else ()):
                del instance
                with machines.stage("shortlist"):
                    candidates = self._around(numbers, clients, steps, turn)
                lists = self._lists(clients, candidates, f"lists {turn + 2}")
                instance, _ = self._mended(lists, clients, candidates, numbers, f"{turn + 2}")
                numbers = self._polish(instance, numbers, f"swaps {turn + 2}")
        return replace(picked, numbers=numbers)

    def _count(self, at: Ints) -> int:
        return int(self.problem.machines.total(np.array([len(at)]))[0])

    def _clients(self, at: Ints, weights: Floats) -> Clients:
        return Clients(at, weights, self.problem.to_initial(at))

    def _everything(self, n: int) -> tuple[Clients, Ints]:
        problem = self.problem
        at, weights = problem.clients, problem.weights[problem.clients]
        if self.n_clients is not None and self.n_clients < n:
            chances = np.zeros(len(problem.rows))
            chances[at] = 1 / n
            at, weights = sampled_clients(problem, chances, self.n_clients)
        return self._clients(at, weights), np.flatnonzero(problem.available)

    def _picks_by_group(self) -> Ints:
        limit = self.limit
        if limit.caps is None:
            return np.full(self.problem.n_groups, -(-limit.likely_picks // self.problem.n_groups))
        return np.ceil(limit.caps * min(limit.likely_picks / max(limit.caps.sum(), 1), 1)).astype(
            int
        )

    def _shortlist(self) -> tuple[Clients, Ints]:
        problem, k = self.problem, self.limit.likely_picks
        clustering = Clustering.for_picks(problem, self._picks_by_group())
        self._importance = clustering.importance(k)
        count = max(self.effort.clients * k, _LEAST_CLIENTS)
        clients = self._clients(*sampled_clients(problem, self._importance, count))
        return clients, self._candidates(clustering, "candidates")

    def _around(self, numbers: Ints, clients: Clients, steps: int, turn: int) -> Ints:
        problem, n_groups = self.problem, len(self._picks_by_group())
        picks = problem.partition.fetch(numbers)
        clustering = Clustering.around(problem, picks, clients, n_groups, steps)
        return np.union1d(
            self._candidates(clustering, f"candidates {turn}"), problem.rows.find(numbers)
        )

    def _candidates(self, clustering: Clustering, purpose: str) -> Ints:
        """Return rows near the centres, rows at random, and rows of high score or low cost."""
        problem, rows, k = self.problem, self.problem.rows, self.limit.likely_picks
        count = max(self.effort.random * k, 500)
        chosen = seeds.uniform(problem.seed, purpose, rows.numbers) < self._importance * count
        merits = [] if rows.scores is None else [rows.scores]
        if self.limit.budget is not None and rows.costs is not None:
            merits.append(-rows.costs)
            merits += [] if rows.scores is None else [rows.scores / rows.costs.clip(1e-300)]
        for merit in merits:
            chosen |= self._best(merit, int(count), purpose)
        chosen[clustering.central(max(self.effort.central * k, 500))] = True
        return np.flatnonzero(chosen & problem.available)

    def _best(self, merits: Floats, count: int, purpose: str) -> np.ndarray:
        """Mark the rows of highest merit, with ties at random."""
        problem, machines = self.problem, self.problem.machines
        least = machines.kth_largest(merits[problem.available], count)
        ties = self._count(np.flatnonzero(merits == least))
        is_drawn = seeds.chosen(
            problem.seed, f"tied {purpose}", problem.rows.numbers, count / max(ties, 1)
        )
        return (merits > least) | ((merits == least) & is_drawn)

    def _lists(self, clients: Clients, candidates: Ints, name: str) -> Lists:
        problem, length = self.problem, self.length
        points = candidates[problem.are_points[candidates]]
        picks = (
            self._picks_by_group() if problem.n_groups > 1 else np.array([self.limit.likely_picks])
        )
        groups = groups_of(problem.rows, points, problem.n_groups)
        sizes = problem.machines.total(np.bincount(groups, minlength=len(picks)))
        if length is None:
            rows_a_pick = np.sum(sizes * (sizes / np.maximum(picks, 1))) / max(sizes.sum(), 1)
            length = max(math.ceil(self.effort.length * rows_a_pick), _LEAST_LENGTH)
            length = 64 if self.limit.cover is not None else length
        is_all = isinstance(length, str) or length >= sizes.max()
        search = Search(
            int(sizes.max() if is_all else length), self.limit.cover is not None, is_all
        )
        with problem.machines.stage("lists"):
            return make_lists(problem, clients, points, search, self.steps, name)

    def _instance(self, lists: Lists, candidates: Ints) -> Instance:
        problem = self.problem
        with problem.machines.stage("transpose"):
            rows = replace(without_entries(problem.rows, candidates), weights=None)
            return Instance(lists, problem.machines.gather(rows).ascending(), problem.space.unit)

    def _solve(self, clients: Clients, candidates: Ints) -> tuple[Picked, Instance]:
        lists = self._lists(clients, candidates, "lists")
        if self.limit.cover is not None:
            floors = self._without_picks(lists, clients)
            lists = joined([lists, *self._far_lists(clients, candidates, "far")], floors)
        instance = self._instance(lists, candidates)
        picked = self._rounds(instance, "rounds")
        for turn in range(_MOST_MENDS if self.is_polished and self.limit.cover is None else 0):
            mended = self._reaching(instance, clients, candidates, picked.numbers, f"1.{turn}")
            if mended is None:
                break
            del instance
            instance = self._instance(mended, candidates)
            picked = self._rounds(instance, f"rounds {turn + 2}")
        return picked, instance

    def _mended(
        self, lists: Lists, clients: Clients, candidates: Ints, numbers: Ints, name: str
    ) -> tuple[Instance, bool]:
        instance = self._instance(lists, candidates)
        mended = self._reaching(instance, clients, candidates, numbers, name)
        return (instance, False) if mended is None else (self._instance(mended, candidates), True)

    def _rounds(self, instance: Instance, name: str) -> Picked:
        def work() -> Arrays:
            picked = run_rounds(self.problem, instance, self.limit, self.method)
            return {key: np.asarray(value) for key, value in vars(picked).items()}

        done = self.problem.machines.broadcast(self.steps.arrays(name, work, {}))
        return Picked(
            done["numbers"], done["counts"], float(done["least_cost"]), float(done["target"])
        )

    def _reaching(
        self, instance: Instance, clients: Clients, candidates: Ints, numbers: Ints, name: str
    ) -> Lists | None:
        """Return lists that reach farther, if these hide how ill some clients are served.

        In a tight cluster of more rows than a list holds, every floor is low, and no pick seems
        worth making. So look up the nearest pick of each client that has none in its list.
        """
        problem, machines, lists = self.problem, self.problem.machines, instance.lists
        with machines.stage("check"):
            picks = instance.rows.find(numbers)
            is_unserved = instance.served_by(picks)[1][:, 0] < 0
            unserved = np.sort(lists.table.numbers[is_unserved])
            unserved = machines.from_centre(unserved if machines.is_central else None)
            clients = clients.part(problem.rows.mask(unserved)[clients.at])
            at = problem.rows.find(np.sort(numbers))
            at = at[problem.are_points[at]]
            near = make_lists(problem, clients, at, Search(2), self.steps, f"check {name}")
            floors = lists.floors.copy()
            places = lists.places_of(near)
            floors[places] = np.maximum(floors[places], near.least())
            hidden = np.sum((floors - lists.floors) * instance.weights)
            if not machines.broadcast(hidden > _MOST_HIDDEN * instance.cost(picks)):
                return None
            floors[places] = np.maximum(floors[places], near.floors)
            return joined(
                [lists, near, *self._far_lists(clients, candidates, f"far {name}")], floors
            )

    def _far_lists(self, clients: Clients, candidates: Ints, name: str) -> list[Lists]:
        """Return lists among ever fewer candidates. One holds a few of a cluster of any size."""
        problem = self.problem
        found: list[Lists] = []
        at = candidates[problem.are_points[candidates]]
        while self._count(at) > _A_LEVEL:
            level = f"{name} {len(found)}"
            at = at[seeds.chosen(problem.seed, level, problem.rows.numbers[at], 1 / _THINNING)]
            search = Search(_A_LEVEL, self.limit.cover is not None)
            found.append(make_lists(problem, clients, at, search, self.steps, level))
        return found

    def _without_picks(self, lists: Lists, clients: Clients) -> Floats:
        """Return how ill each client of the centre's lists is served before any pick is made."""
        problem, space = self.problem, self.problem.space
        lengths = np.minimum(space.dissimilarities(clients.reach), space.worst) * space.unit
        everyone = np.zeros(len(lengths), np.int64)
        numbers, floors = problem.machines.shuffle(
            everyone, problem.rows.numbers[clients.at], lengths
        )
        order = np.argsort(numbers)
        return floors[order[np.searchsorted(numbers, lists.table.numbers, sorter=order)]]

    def _polish(self, instance: Instance, numbers: Ints, name: str) -> Ints:
        """Sweep until few swaps are left, or as often as the effort allows."""
        machines, sweeps = self.problem.machines, self.effort.sweeps
        with machines.stage("swaps"), progress("swapping", sweeps) as advance:
            picks = instance.rows.find(numbers)
            for turn in range(sweeps if len(picks) else 0):
                sweep = partial(self._sweep, instance, picks, turn)
                before, picks = picks, self.steps.at_centre(f"{name}.{turn}", sweep)["picks"]
                advance(1)
                if np.count_nonzero(before != picks) <= len(picks) // 500:
                    break
            return machines.broadcast(in_greedy_order(instance, picks) if len(picks) else numbers)

    def _sweep(self, instance: Instance, picks: Ints, turn: int) -> Arrays:
        return {"picks": instance.swept(picks, self.limit, instance.order)}
