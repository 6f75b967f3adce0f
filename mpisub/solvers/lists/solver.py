"""Facility location on neighbour lists, from the first search to the order of the picks."""

from dataclasses import replace

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Ints
from mpisub.objectives.oracle import Solution
from mpisub.problem.location import LocationProblem
from mpisub.problem.problem import OracleProblem, Outcome, Solver, SpreadSolution, best
from mpisub.sequential.table import search_for
from mpisub.solvers.graph_greedy.greedy import greedy
from mpisub.solvers.lists.by_oracle import solve_by_oracle
from mpisub.solvers.lists.cover import cover_on_lists
from mpisub.solvers.lists.first_lists import FirstLists
from mpisub.solvers.lists.order import places_of_picks
from mpisub.solvers.lists.quality import estimated_random_distance
from mpisub.solvers.lists.selection import Selection
from mpisub.solvers.lists.warm_up import compile_side_by_side


def solve_on_lists(
    problem: LocationProblem, by_oracle: Solver | None, length: int | None,
    n_clients: int | None, swaps: bool,
) -> Outcome:  # fmt: skip
    """The first picks are `graph-greedy`'s, unless another solver is given."""
    compile_side_by_side(problem)
    first = FirstLists(problem, length, may_add=swaps or problem.constraint.cover is not None)
    outcome = _solved(problem, by_oracle, length, n_clients, swaps, first)
    assert isinstance(outcome.solution, SpreadSolution)
    with problem.comm.stage("estimate"):
        distance = estimated_random_distance(problem, outcome.solution.at)
    return replace(outcome, estimated_recall=first.recall, estimated_random_distance=distance)


def _solved(
    problem: LocationProblem, by_oracle: Solver | None, length: int | None,
    n_clients: int | None, swaps: bool, first: FirstLists,
) -> Outcome:  # fmt: skip
    # What a solver guarantees holds for the lists, and so is not claimed for f.
    algorithm, places = "graph-greedy", None
    if problem.constraint.cover is not None:
        selection, goal = cover_on_lists(problem, length, first)
        solution = _in_prefix_order(selection)
        return Outcome(solution, None, np.inf, goal.target, goal.least_cost, algorithm=algorithm)
    if not problem.k or not problem.comm.any(problem.eligible.any()):
        none = np.empty(0, np.int64)
        return Outcome(SpreadSolution(none, none, 0), None, np.inf, algorithm=algorithm)
    selection = Selection.prepare(problem, length, n_clients, first=first)
    if by_oracle is not None:
        found = solve_by_oracle(problem, selection.lists.instance, by_oracle)
        order, algorithm = np.argsort(found["numbers"]), str(found["algorithm"])
        rows = problem.partition.rows
        at = rows.find(found["numbers"][order])
        places = order[np.searchsorted(found["numbers"][order], rows.numbers[at])]
        selection.is_picked = selection.lists.picks_at(at)
    elif swaps:
        selection.pick()
    else:
        at, places = _in_greedy_order(selection)
    if swaps:
        selection.improve()
        selection.restart()
        solution = _in_prefix_order(selection)
    else:
        assert places is not None
        solution = SpreadSolution(at, places, problem.count(at))
    clients = selection.lists.clients
    count = problem.count(clients.at)
    sampled = count if count < problem.count(np.flatnonzero(clients.rows.client_weights)) else None
    return Outcome(solution, None, np.inf, sampled_clients=sampled, algorithm=algorithm)


def with_swaps(problem: OracleProblem, solve: Solver) -> Outcome:
    """Solve a small input exactly as `solve` does, and then swap on lists."""
    outcome, f, rows = solve(problem), problem.oracle, problem.partition.rows
    first = problem.replicated(outcome.solution)
    if not len(first):
        return outcome
    start = rows.find(np.sort(first.rows.numbers))
    selection = Selection.prepare(problem.becoming(LocationProblem), start=start)
    selection.improve()
    picks = problem.comm.allgather_rows(rows.take(selection.at))
    if np.array_equal(picks.numbers, np.sort(first.rows.numbers)):
        return outcome
    swapped = search_for(f, Constraint(len(picks))).greedy(picks, Solution.empty(picks))
    return replace(outcome, solution=best(first, swapped))


def _in_greedy_order(selection: Selection) -> tuple[Ints, Ints]:
    problem, lists = selection.problem, selection.lists
    with problem.comm.stage("greedy"):
        picks = greedy(lists.instance, problem.constraint, problem.seed, selection.is_picked)
        places = lists.places_of(picks)
    return np.flatnonzero(places >= 0), places[places >= 0]


def _in_prefix_order(selection: Selection) -> SpreadSolution:
    problem, comm = selection.problem, selection.problem.comm
    with comm.aside("order"):
        at = selection.at
        weights = selection.served()[at]
        del selection.lists.instance
        places = places_of_picks(problem, at, weights)
    return SpreadSolution(at, places, problem.count(at))
