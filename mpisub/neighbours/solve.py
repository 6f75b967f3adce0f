"""A selection on lists: make them, run the rounds, mend lists that misled, and polish."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Ints
from mpisub.core.notes import progress
from mpisub.neighbours.effort import effort_for
from mpisub.neighbours.instance import Instance
from mpisub.neighbours.lists import Clients
from mpisub.neighbours.problem import Location
from mpisub.neighbours.reach import Lister
from mpisub.neighbours.rounds import Picked, in_greedy_order, run_rounds
from mpisub.neighbours.shortlist import Shortlist, sampled_weights
from mpisub.neighbours.value import MOST_PICKS_EXACT
from mpisub.problem.checkpoint import Arrays, Checkpoint
from mpisub.problem.options import Method

_MOST_MENDS = 3
# Sweeps end once they swap no more than this share of the picks.
_SETTLED = 1 / 500


@dataclass
class ListRun:
    problem: Location
    constraint: Constraint
    method: Method
    steps: Checkpoint
    #: A list's length and the count of clients, where the user gave them.
    length: int | None
    n_clients: int | None
    is_polished: bool

    def select(self) -> tuple[Picked, int | None]:
        """Return the picks, and the count of clients if they were a sample."""
        problem, constraint, shortlist = self.problem, self.constraint, None
        k, n = max(constraint.likely_picks, 1), problem.count(problem.clients)
        effort = effort_for(self.method, n)
        is_free = self.length is None and self.n_clients is None and constraint.cover is None
        if is_free and effort.wants_shortlist(n, k):
            with problem.comm.stage("shortlist"):
                shortlist = Shortlist(problem, constraint, effort, self.steps)
            clients, candidates = shortlist.clients, shortlist.candidates
        else:
            clients, candidates = self._clients(n), np.flatnonzero(problem.available)
        lister = Lister(problem, constraint, effort, self.steps, clients, candidates, "lists")
        picked = self._first_picks(lister)
        # A refinement compares every row with every pick.
        if shortlist is not None and self.is_polished and k <= MOST_PICKS_EXACT:
            picked = replace(picked, numbers=self._refined(lister, shortlist, picked.numbers))
        count = problem.count(clients.at)
        return picked, count if count < n else None

    def _clients(self, n: int) -> Clients:
        problem, at, weights = self.problem, self.problem.clients, self.problem.weights
        if self.n_clients is not None and self.n_clients < n:
            importance = np.zeros(len(problem.rows))
            importance[at] = 1 / n
            at = np.flatnonzero(weights := sampled_weights(problem, importance, self.n_clients))
        return Clients.of(problem, at, weights[at])

    def _first_picks(self, lister: Lister) -> Picked:
        instance = lister.instance(self.length)
        picked = self._rounds(instance, "rounds")
        if not self.is_polished or self.constraint.cover is not None:
            return picked
        for turn in range(_MOST_MENDS):
            if (lists := lister.mended(instance, picked.numbers, turn)) is None:
                break
            del instance
            instance = lister.transposed(lists)
            picked = self._rounds(instance, f"rounds {turn + 2}")
        return replace(picked, numbers=self._polished(lister, instance, picked.numbers))

    def _refined(self, lister: Lister, shortlist: Shortlist, numbers: Ints) -> Ints:
        for turn, lloyd_steps in enumerate(lister.effort.refinements, 2):
            with self.problem.comm.stage("shortlist"):
                candidates = shortlist.around(numbers, lloyd_steps, f"shortlist {turn}")
            lister = replace(lister, candidates=candidates, name=f"lists {turn} of picks")
            instance = lister.instance(None)
            if (lists := lister.mended(instance, numbers, 0)) is not None:
                instance = lister.transposed(lists)
            numbers = self._polished(lister, instance, numbers)
            del instance
        return numbers

    def _rounds(self, instance: Instance, name: str) -> Picked:
        def work() -> Arrays:
            picked = run_rounds(self.problem, instance, self.constraint, self.method)
            return {key: np.asarray(value) for key, value in vars(picked).items()}

        done = self.steps.together(name, work)
        return Picked(
            done["numbers"], done["counts"], float(done["least_cost"]), float(done["target"])
        )

    def _polished(self, lister: Lister, instance: Instance, numbers: Ints) -> Ints:
        """Sweep until few swaps are left, or as often as the effort allows."""
        comm, sweeps = self.problem.comm, lister.effort.sweeps
        with comm.stage("swaps"), progress("swapping", sweeps) as advance:
            picks = instance.rows.find(numbers)
            for turn in range(sweeps if len(picks) else 0):
                name, sweep = f"{lister.name} swaps {turn}", partial(self._sweep, instance, picks)
                before, picks = picks, self.steps.on_root(name, sweep)["picks"]
                advance(1)
                if np.count_nonzero(before != picks) <= _SETTLED * len(picks):
                    break
            return comm.broadcast(in_greedy_order(instance, picks) if len(picks) else numbers)

    def _sweep(self, instance: Instance, picks: Ints) -> Arrays:
        return {"picks": instance.swept(picks, self.constraint)}
