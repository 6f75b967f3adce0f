"""A selection on lists: a first greedy, and then swaps on lists that can only understate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.evaluators.location import MOST_PICKS_EXACT
from mpisub.problem.checkpoint import Arrays
from mpisub.problem.location import LocationProblem
from mpisub.solvers.graph_greedy.greedy import greedy
from mpisub.solvers.graph_greedy.restarts import FEW_PICKS, restarted
from mpisub.solvers.graph_greedy.swaps import LocalSearch
from mpisub.solvers.lists.clients import Clients, Searcher
from mpisub.solvers.lists.effort import Effort, candidates_a_pick, effort_for
from mpisub.solvers.lists.first_lists import FirstLists
from mpisub.solvers.lists.lists import Lists
from mpisub.solvers.lists.shortlist import Shortlist, sampled_weights

_MOST_TURNS = 20
_WORTH_A_TURN_IF_MISLED = 0.003


@dataclass
class Selection:
    """All ranks make each call."""

    problem: LocationProblem
    effort: Effort
    searcher: Searcher
    shortlist: Shortlist | None
    lists: Lists
    #: Over the candidates of `lists`.
    is_picked: Mask

    @staticmethod
    def prepare(
        problem: LocationProblem, length: int | None = None, n_clients: int | None = None,
        start: Ints | None = None, first: FirstLists | None = None, effort: Effort | None = None,
    ) -> "Selection":  # fmt: skip
        """Make the lists. A user may have given their `length`, and how many clients to draw.

        `start` has the positions of rows that are picked already. `first` is for a run's own
        selection, and not for those that order its picks.
        """
        weights = problem.location.clients(problem.partition).client_weights
        n, among = problem.count(np.flatnonzero(weights)), np.flatnonzero(problem.eligible)
        effort, shortlist = effort or effort_for(problem.method, n), None
        searcher = Searcher(problem, effort.cells_probed, is_exact=False)
        is_free = length is None and n_clients is None
        a_pick = candidates_a_pick(problem, among)
        wants_shortlist = is_free and effort.wants_shortlist(n, a_pick)
        if wants_shortlist and (first is None or first.takes_shortlist(effort.length(a_pick))):
            with problem.comm.stage("shortlist"):
                shortlist = Shortlist(problem, effort, searcher)
            clients, among = shortlist.clients, shortlist.candidates
            among = among if start is None else np.union1d(among, start)
            a_pick = candidates_a_pick(problem, among)
        elif n_clients is not None and n_clients < n:
            clients = Clients.weighing(
                problem, sampled_weights(problem, (weights > 0) / n, n_clients)
            )
        else:
            clients = Clients.weighing(problem, weights)
        lists = Lists(
            searcher, clients, among, length or effort.length(a_pick), "neighbours", first
        )
        if first is not None and first.need_far_levels:
            with problem.comm.stage("lists"):
                lists.add_far_levels()
                lists.raise_floors()
        is_picked = lists.instance.nothing() if start is None else lists.picks_at(start)
        return Selection(problem, effort, searcher, shortlist, lists, is_picked)

    @property
    def at(self) -> Ints:
        """The picks' positions among this rank's rows."""
        return self.lists.rows_of(self.is_picked)

    def served(self) -> Floats:
        """Return the weight of the clients that each of this rank's rows serves."""
        search = LocalSearch(self.lists.instance, self.problem.constraint, self.is_picked)
        return self.lists.placement.by_row(search.served)

    def pick(self) -> None:
        with self.problem.comm.stage("greedy"):
            self.step("first picks", lambda: self._filled(self.is_picked))

    def improve(self) -> None:
        """Swap; and after a shortlist, swap again among the rows near each cluster's mean."""
        self._swap_in_turns("swaps")
        # A refinement compares every row with every pick.
        if self.shortlist is None or self.problem.constraint.likely_picks > MOST_PICKS_EXACT:
            return
        for turn, steps in enumerate(self.effort.refinements, 2):
            with self.problem.comm.stage("shortlist"):
                among = self.shortlist.around(at := self.at, steps, f"candidates {turn}")
            length, clients = (
                self.effort.length(candidates_a_pick(self.problem, among)),
                self.lists.clients,
            )
            del self.lists
            self.lists = Lists(self.searcher, clients, among, length, f"neighbours {turn}")
            self.is_picked = self.lists.picks_at(at)
            self._swap_in_turns(f"swaps {turn}")

    def restart(self) -> None:
        problem, instance = self.problem, self.lists.instance
        if self.shortlist or problem.count(np.flatnonzero(self.is_picked)) > FEW_PICKS:
            return

        def better_of(best: Mask, kept: Mask) -> Mask:
            found = self._swapped(kept)
            return found if self._saved(best, found, instance.cost(best)) > 0 else best

        with problem.comm.stage("swaps"):
            self.step(
                "restarts", lambda: restarted(instance, problem.seed, self.is_picked, better_of)
            )

    def step(self, name: str, work: Callable[[], Mask]) -> None:
        """Change the picks, by a step that a checkpoint keeps."""
        problem = self.problem
        if not problem.checkpoint.is_enabled:
            self.is_picked = work()
            return

        def arrays() -> Arrays:
            at = self.lists.rows_of(work())
            return {"at": at, "supersteps": np.array([problem.work.supersteps])}

        done = problem.checkpoint.by_row(name, problem.partition.rows, arrays, ("supersteps",))
        self.is_picked = self.lists.picks_at(done["at"])
        problem.work.supersteps = int(done["supersteps"][0])

    def _swap_in_turns(self, name: str) -> None:
        with self.problem.comm.stage("swaps"):
            for turn in range(_MOST_TURNS):
                was_misled = self.lists.extend(self.is_picked, turn)
                before, cost = self.is_picked, self.lists.instance.cost(self.is_picked)
                self.step(f"{name} turn {turn}", partial(self._swapped, before))
                share = _WORTH_A_TURN_IF_MISLED if was_misled else self.effort.worth_a_turn
                if self._saved(before, self.is_picked, cost) <= share * cost:
                    return

    def _saved(self, before: Mask, after: Mask, cost_before: float) -> float:
        instance = self.lists.instance
        scored = instance.score(after) - instance.score(before)
        return cost_before - instance.cost(after) + scored

    def _swapped(self, start: Mask) -> Mask:
        search = LocalSearch(self.lists.instance, self.problem.constraint, self._filled(start))
        return self._filled(search.swap(self.effort.sweeps, self.effort.retried))

    def _filled(self, is_picked: Mask) -> Mask:
        problem = self.problem
        return greedy(self.lists.instance, problem.constraint, problem.seed, is_picked).added_to(
            is_picked
        )
