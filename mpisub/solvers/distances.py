"""p-median and p-center on a table of distances. All ranks make each call."""

import math
from dataclasses import replace

import numpy as np

from mpisub.bounds.distances import by_witnesses
from mpisub.bounds.upper_bound import certified
from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.distances import is_among_points
from mpisub.problem.checkpoint import Arrays, Checkpoint
from mpisub.problem.distances import Reach, TableProblem
from mpisub.problem.problem import Outcome, SpreadSolution
from mpisub.solvers.graph_greedy.sparse_rows import graph_greedy

#: Beside a constant so many times the whole cost, rounding would decide some picks.
_SWAMPING = 2.0**16
_MOST_RADII_TRIED = 24
_NO_ROW = np.iinfo(np.int64).max


def p_median(problem: TableProblem, swaps: bool) -> Outcome:
    """Run greedy and swaps; and again with a nearer constant, if huge entries stood for far."""
    outcome, clients = graph_greedy(problem, swaps, restarts=swaps), problem.clients
    far, lightest = clients.far, clients.weights[clients.weights > 0].min()
    while swaps and problem.partition.rows.scores is None:
        cost = _cost_of(problem, outcome)
        if not 0 < _SWAMPING * cost / lightest < far:
            break
        # Better picks use no pair that costs more than these do in all.
        far = 2 * cost / lightest
        nearer = TableProblem.of(
            replace(problem, checkpoint=Checkpoint(problem.comm)), clients, far
        )
        other = graph_greedy(nearer, swaps, restarts=True)
        if _cost_of(problem, other) < cost:
            outcome = replace(outcome, solution=other.solution)
    return replace(outcome, algorithm="graph-greedy")


def _cost_of(problem: TableProblem, outcome: Outcome) -> float:
    return Reach(problem, problem.replicated(outcome.solution).rows).cost


def p_center(problem: TableProblem, certify: bool) -> Outcome:
    rows = problem.partition.rows

    def solved() -> Arrays:
        numbers, witnesses = _farthest_first(problem, np.empty(0, np.int64))
        least = by_witnesses(problem, witnesses)
        if not is_among_points(problem.partition, problem.clients):
            numbers = _by_covers(problem, numbers, least)
        mine = SpreadSolution.of(numbers, rows)
        return {"at": mine.at, "places": mine.places, "least": np.array([least])}

    with problem.comm.stage("greedy"):
        done = problem.checkpoint.by_row("k-center", rows, solved, ("least",))
    picks = SpreadSolution(done["at"], done["places"], problem.count(done["at"]))
    least = float(done["least"][0])
    if certify:
        least = _least_radius(problem, least, _radius_of(problem, picks.numbers(problem.partition)))
    return Outcome(picks, None, math.inf, radius_lower_bound=least, algorithm="greedy")


def _farthest_first(problem: TableProblem, first: Ints) -> tuple[Ints, Ints]:
    """Go on from some picks: give the farthest client its nearest row, for as long as that helps.

    Return all the picks, and those clients with the one that is then farthest.
    """
    picks = problem.partition.fetch(first)
    reach, numbers, witnesses = Reach(problem, picks), first.tolist(), []
    distances, servers, groups = _nearest_rows(problem)
    caps, is_client = problem.constraint.caps, problem.clients.weights > 0
    room = np.array([problem.k]) if caps is None else caps.copy()
    np.subtract.at(room, _groups_of(problem, picks), 1)
    with progress("picking", problem.k - len(first)) as advance:
        while len(numbers) < problem.k:
            is_open = is_client & (distances < reach.distances) & (room[groups] > 0)
            if not is_open.any():
                break
            witnesses.append(client := int(np.where(is_open, reach.distances, -1).argmax()))
            reach.add(problem.partition.fetch(servers[client : client + 1]), 0)
            numbers.append(servers[client])
            room[groups[client]] -= 1
            advance(1)
    witnesses.append(int(np.where(is_client, reach.distances, -1).argmax()))
    return np.array(numbers, np.int64), np.unique(witnesses)


def _groups_of(problem: TableProblem, rows: Rows) -> Ints:
    has_quotas = problem.constraint.caps is not None
    return rows.groups if has_quotas and rows.groups is not None else np.zeros(len(rows), np.int64)


def _nearest_rows(problem: TableProblem) -> tuple[Floats, Ints, Ints]:
    """For each client's first nearest row that may be picked: its distance, number and group."""
    comm, rows = problem.comm, problem.partition.rows
    best, first = np.full(rows.n_columns, -np.inf), np.full(rows.n_columns, _NO_ROW)
    problem.oracle.add(best, rows, np.flatnonzero(problem.available))
    best = comm.allreduce_max(best)
    for block in rows.blocks():
        owners = np.repeat(rows.find(block.numbers), block.row_nnz)
        is_best = (block.entries() == best[block.columns()]) & problem.available[owners]
        np.minimum.at(first, block.columns()[is_best], rows.numbers[owners[is_best]])
    first, groups = comm.allreduce_min(first), np.zeros(rows.n_columns, np.int64)
    groups[np.isin(first, rows.numbers)] = _groups_of(problem, rows)[rows.find(first)]
    return -best, first, comm.allreduce_sum(groups)


def _radius_of(problem: TableProblem, numbers: Ints) -> float:
    return Reach(problem, problem.partition.fetch(numbers)).widest


def _by_covers(problem: TableProblem, numbers: Ints, low: float) -> Ints:
    """Bisect for the least radius within which greedy and swaps reach every client.

    Where they cannot at any, return the picks that reach the most.
    """
    data, largest = problem.partition, problem.clients.largest
    high = _radius_of(problem, numbers)
    for _ in range(_MOST_RADII_TRIED):
        if low >= high <= largest:
            break
        radius = largest if high > largest else (low + high) / 2
        found = problem.spread(graph_greedy(problem.coverage(radius), swaps=True).solution)
        found_numbers = _farthest_first(problem, found.numbers(data))[0]
        new, old = (Reach(problem, data.fetch(x)) for x in (found_numbers, numbers))
        if (new.widest, new.is_beyond(largest).sum()) < (high, old.is_beyond(largest).sum()):
            numbers, high = found_numbers, new.widest
        if high > largest:
            break
        if high > radius:
            low = problem.next_distance(radius)
    return numbers


def _least_radius(problem: TableProblem, least: float, high: float) -> float:
    """Bisect for the largest radius within which coverage's bound falls short of the clients."""
    for _ in range(_MOST_RADII_TRIED if high <= problem.clients.largest else 0):
        if least >= high:
            break
        cover = problem.coverage(radius := (least + high) / 2)
        if certified(cover, graph_greedy(cover)).upper_bound < cover.supremum * (1 - 1e-9):
            least = problem.next_distance(radius)
        else:
            high = radius if problem.next_distance(least) <= radius else least
    return least
