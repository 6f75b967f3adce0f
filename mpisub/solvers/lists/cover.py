"""The cheapest picks that reach a value, on lists that can only understate it."""

from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.constraints.constraint import Constraint, Cover
from mpisub.core.arrays import Mask
from mpisub.core.sums import exact_sum
from mpisub.problem.location import LocationProblem
from mpisub.solvers.graph_greedy.cover import Goal
from mpisub.solvers.graph_greedy.swaps import LocalSearch
from mpisub.solvers.lists.clients import Clients, Searcher
from mpisub.solvers.lists.effort import effort_for
from mpisub.solvers.lists.first_lists import FirstLists
from mpisub.solvers.lists.lists import Lists
from mpisub.solvers.lists.selection import Selection

# How many picks it takes is not known, so a list has its nearest rows and a few at every scale.
_LENGTH, _LENGTH_A_LEVEL = 32, 12
_MOST_TURNS, _WORTH_A_TURN = 8, 0.01


def cover_on_lists(
    problem: LocationProblem, length: int | None, swaps: bool, first: FirstLists
) -> tuple[Selection, Goal]:
    weights = problem.location.clients(problem.partition).client_weights
    effort = effort_for(problem.method, problem.partition.n)
    # The value of all the rows needs each client's very nearest, which a row is to itself.
    n_probes = effort.cells_probed if problem.location.target is None else None
    searcher, among = Searcher(problem, n_probes, True), np.flatnonzero(problem.available)
    lists = Lists(
        searcher, Clients.weighing(problem, weights), among, length or _LENGTH, "neighbours", first
    )
    with problem.comm.stage("lists"):
        if problem.constraint.cover != Cover(1, is_share=True):  # which needs only the nearest
            lists.add_far_levels(_LENGTH_A_LEVEL)
        if first.are_borrowed and problem.location.target is not None:
            lists.extend(~lists.instance.nothing(), -1)  # the very nearest may be missing
        lists.raise_floors()
    selection = Selection(problem, effort, searcher, None, lists, lists.instance.nothing())
    with problem.comm.stage("greedy"):
        goal = Goal.of(problem, lists.instance)
        selection.step("first picks", lambda: goal.reached(lists.instance, problem.seed))
    with problem.comm.stage("swaps"):
        for turn in range(_MOST_TURNS if swaps and not goal.is_everything else 0):
            before = _cost(selection, selection.is_picked)
            lists.extend(selection.is_picked, turn, lists_are_nearest=False)
            selection.step(f"swaps turn {turn}", partial(_cheaper, selection, goal))
            if _cost(selection, selection.is_picked) >= (1 - _WORTH_A_TURN) * before:
                break
    return selection, goal


def _cheaper(selection: Selection, goal: Goal) -> Mask:
    """Swaps raise the value at no more cost, and then some picks can be spared."""
    instance = selection.lists.instance
    is_picked = goal.pruned(instance, selection.is_picked)
    budget = replace(Constraint(selection.problem.k), budget=_cost(selection, is_picked))
    return goal.pruned(
        instance, LocalSearch(instance, budget, is_picked).swap(selection.effort.sweeps)
    )


def _cost(selection: Selection, is_picked: Mask) -> float:
    costs = selection.lists.instance.candidates.costs
    assert costs is not None
    return exact_sum(costs[is_picked], selection.problem.comm)
