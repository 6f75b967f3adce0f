"""The cheapest picks that reach a value, on lists that can only understate it."""

import math
from functools import partial

import numpy as np

from mpisub.constraints.constraint import Constraint, Cover
from mpisub.core.arrays import Mask
from mpisub.core.sums import exact_sum
from mpisub.problem.location import LocationProblem
from mpisub.solvers.graph_greedy.cover import CoverTarget
from mpisub.solvers.graph_greedy.swaps import LocalSearch
from mpisub.solvers.lists.clients import Clients, Searcher
from mpisub.solvers.lists.effort import effort_for
from mpisub.solvers.lists.first_lists import FirstLists
from mpisub.solvers.lists.lists import Lists
from mpisub.solvers.lists.selection import Selection

# How many picks it takes is not known, so a list has its nearest rows and a few at every scale.
_LENGTH = 32
_MOST_TURNS, _WORTH_A_TURN = 8, 0.01


def cover_on_lists(
    problem: LocationProblem, length: int | None, first: FirstLists
) -> tuple[Selection, CoverTarget]:
    weights = problem.location.clients(problem.partition).client_weights
    effort = effort_for(problem.method, problem.partition.n)
    # The value of all the rows needs each client's exact nearest, which a row is to itself.
    n_probes = effort.cells_probed if problem.location.target is None else None
    searcher, among = Searcher(problem, n_probes, True), np.flatnonzero(problem.available)
    lists = Lists(
        searcher, Clients.weighing(problem, weights), among, length or _LENGTH, "neighbours", first
    )
    with problem.comm.stage("lists"):
        if problem.constraint.cover != Cover(1, is_share=True):  # which needs only the nearest
            lists.add_far_levels()
        if first.are_borrowed and problem.location.target is not None:
            lists.extend(~lists.instance.nothing(), -1)  # the exact nearest may be missing
        lists.raise_floors()
    selection = Selection(problem, effort, searcher, None, lists, lists.instance.nothing())
    with problem.comm.stage("greedy"):
        goal = CoverTarget.of(problem, lists.instance)
        if goal.is_everything and first.are_borrowed and problem.location.target is None:
            # The bound counts each row that has no copy, and a given graph may miss copies.
            lists.extend(~lists.instance.nothing(), -1)
            goal = CoverTarget.of(problem, lists.instance)
        selection.step("first picks", lambda: goal.reached(lists.instance, problem.seed))
    with problem.comm.stage("swaps"):
        before, swaps = math.inf, problem.method.finish != "none" and not goal.is_everything
        for turn in range(_MOST_TURNS if swaps else 0):
            lists.extend(selection.is_picked, turn, lists_are_nearest=False)
            selection.is_picked = goal.pruned(lists.instance, selection.is_picked)
            if (cost := _cost(selection)) >= (1 - _WORTH_A_TURN) * before:
                break
            selection.step(f"swaps turn {turn}", partial(_swapped, selection, before := cost))
    return selection, goal


def _swapped(selection: Selection, cost: float) -> Mask:
    """Swaps raise the value at no more cost, and then some picks can be spared."""
    budget = Constraint(selection.problem.k, budget=cost)
    search = LocalSearch(selection.lists.instance, budget, selection.is_picked)
    return search.swap(selection.effort.sweeps)


def _cost(selection: Selection) -> float:
    costs = selection.lists.instance.candidates.costs
    assert costs is not None
    return exact_sum(costs[selection.is_picked], selection.problem.comm)
