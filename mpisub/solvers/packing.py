"""The most valuable picks within quotas, a budget or both.

Under quotas, greedy over the groups with room is within ½ of the best (Fisher, Nemhauser and
Wolsey, 1978). Under a budget so is Greedy+Max (Yaroslavtsev, Zhou and Avdiukhin, 2020): greedy by
gain for cost, where each prefix also tries the one best row that still fits.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.constraints.kernels import LEAST_COST
from mpisub.constraints.rule import rules_for
from mpisub.core.arrays import Ints, Mask, offsets
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.objectives.within_groups import whole_groups
from mpisub.problem.problem import OracleProblem, Outcome, best
from mpisub.sequential.groups import merged
from mpisub.sequential.search import Search
from mpisub.sequential.table import search_for
from mpisub.solvers.local_search import local_search
from mpisub.solvers.passes import Passes
from mpisub.solvers.state import CompactSolution, RoundState, fetch, load_state, save_and_broadcast

Searches = list[Search[Any]]


def greedy_within_constraint(problem: OracleProblem) -> Outcome:
    constraint, costs, highest_cost = problem.constraint, problem.partition.rows.costs, 0.0
    searches = [search_for(problem.oracle, constraint, rule) for rule in rules_for(constraint)]
    if constraint.budget is not None and costs is not None:
        mine = costs.max(initial=0.0, where=costs <= constraint.allowance)
        highest_cost = float(problem.comm.allreduce_max(np.array([mine]))[0])
    also = None if constraint.budget is None else partial(_best_additions, problem, searches)
    finish = partial(_finish, problem, searches, highest_cost)
    return _outcome(problem, Passes(problem, searches).run(load_state(problem), finish, also))


def greedy_by_group(problem: OracleProblem) -> Outcome:
    """Solve a separable problem, whose groups are independent, with each group on one rank."""
    state = load_state(problem)
    return _outcome(problem, state if state.done else _solve_groups(problem, problem.search))


def _outcome(problem: OracleProblem, state: RoundState) -> Outcome:
    [solution] = fetch(problem, state.best)
    return Outcome(solution, _guarantee(problem.constraint), state.upper_bound)


def is_separable(constraint: Constraint) -> bool:
    return constraint.within_groups and constraint.budget is None and not constraint.k_binds


def _guarantee(constraint: Constraint) -> float | None:
    if is_separable(constraint):
        return 1 - 1 / math.e
    return 0.5 if len(rules_for(constraint)) == 1 else None


def _solve_groups(problem: OracleProblem, search: Search[Any]) -> RoundState:
    """Give each rank whole groups to solve, and merge their picks into greedy's order."""
    comm, rows, caps = problem.comm, problem.partition.rows, problem.constraint.caps
    assert rows.groups is not None and caps is not None
    with comm.round("greedy on each group"):
        sizes = comm.allreduce_sum(np.bincount(rows.groups, minlength=len(caps)))
        mine = whole_groups(problem.partition, np.flatnonzero(problem.available), sizes * caps)
        path = search.greedy(mine, problem.nothing)
        picks = comm.gather_rows(path.rows)
        [gains] = comm.alltoall(np.zeros(len(path), np.uint8), path.gains)
    with comm.round("merge"):
        path = merged(Solution(picks, gains))
        bound = _bound(problem, search, path, 0.0) if comm.is_root else math.inf
        return save_and_broadcast(problem, RoundState(1, True, CompactSolution.of(path), bound))


def _finish(
    problem: OracleProblem, searches: Searches, highest_cost: float, pool: Rows,
    paths: list[Solution],
) -> RoundState:  # fmt: skip
    pairs, finish = list(zip(searches, paths, strict=True)), problem.method.finish
    found = list(paths)
    for search, path in pairs if problem.constraint.budget is not None else ():
        _, at, step = _best_addition(search, path, pool, ~pool.mask(path.rows.numbers))
        if at >= 0:
            prefix = path.first(step)
            gain = problem.oracle.gains(problem.oracle.state_of(prefix.rows), pool, np.array([at]))
            augmented = prefix.plus(pool, [at], gain)
            found.append(augmented if finish == "none" else search.greedy(pool, augmented))
    winner = best(*found)
    bound = min(_bound(problem, search, path, highest_cost) for search, path in pairs)
    is_wanted = finish == "swap" or (finish == "greedy" and problem.constraint.budget is not None)
    if is_wanted and winner.value < bound:
        winner = local_search(searches, pool, winner, problem.seed, thorough=finish == "swap")
    return RoundState(done=True, best=CompactSolution.of(winner), upper_bound=bound)


def _best_addition(
    search: Search[Any], path: Solution, rows: Rows, eligible: Mask
) -> tuple[float, int, int]:
    """Return the value, row and prefix of the best "prefix and one row", if it beats the path.

    As f is monotone, each row need only be tried after the longest prefix that it fits with.
    """
    f, steps, singletons = search.f, search.steps(path), search.f.singleton_bounds(rows)
    found = float(steps.values[-1]), -1, 0
    at = np.flatnonzero(eligible & (singletons > path.gains[-1:].sum()))
    last = np.minimum(search.last_feasible_prefix(steps, rows, at), len(path) - 1)
    hopeful = (last >= 0) & (steps.values[last] + singletons[at] > found[0])
    at, last = at[hopeful], last[hopeful]
    order = np.argsort(last, kind="stable")
    prefixes, starts = np.unique(last[order], return_index=True)
    states = f.states_along(path.rows, prefixes.tolist())
    for step, state, tried in zip(prefixes, states, np.split(at[order], starts[1:]), strict=False):
        low, high = (steps.values[step] + gains for gains in f.gain_bounds(state, rows, tried))
        if len(tried := tried[high >= low.max(initial=found[0])]):
            values = steps.values[step] + f.gains(state, rows, tried)
            top = int(values.argmax())
            if (values[top], -tried[top]) > (found[0], -found[1]):
                found = float(values[top]), int(tried[top]), int(step)
    return found


def _best_additions(problem: OracleProblem, searches: Searches, paths: list[Solution]) -> Ints:
    """Return the number of each path's best addition among all ranks' rows."""
    rows, numbers = problem.partition.rows, []
    for search, path in zip(searches, paths, strict=True):
        eligible = problem.available & ~rows.mask(path.rows.numbers)
        value, at, _ = _best_addition(search, path, rows, eligible)
        is_best = problem.comm.allreduce_max(np.array([value]))[0] == value and at >= 0
        mine = -rows.numbers[at] if is_best else -np.iinfo(np.int64).max
        numbers.append(-problem.comm.allreduce_max(np.array([mine]))[0])
    return np.array(numbers)


def _bound(
    problem: OracleProblem, search: Search[Any], path: Solution, highest_cost: float
) -> float:
    """Bound OPT by what the path proves: no row with room had a better key than each pick."""
    constraint, steps, surcharge = problem.constraint, search.steps(path), search.rule.surcharge
    if not constraint.k:
        return 0.0
    keys = steps.keys[: len(path) + 1]
    is_open = steps.spent[: len(keys)] + highest_cost <= constraint.allowance
    if steps.closes is not None and constraint.caps is not None:
        is_open[steps.closes[constraint.caps > 0].min() + 1 :] = False
    most: float = constraint.k  # what the keys' denominators can add up to in a feasible set
    if surcharge is not None:
        most = constraint.allowance + (surcharge + LEAST_COST) * constraint.k
    with np.errstate(over="ignore"):
        bound = float((steps.values[: len(keys)] + most * keys)[is_open].min(initial=np.inf))
    if constraint.budget is None and steps.closes is not None and constraint.caps is not None:
        # In the end, a group's rows gain no more than the last pick that they lost to.
        gains = np.append(path.gains, path.gains[-1] if len(path) == constraint.k else 0.0)
        order = np.argsort(-gains[steps.closes], kind="stable")
        taken = np.diff(np.minimum(offsets(constraint.caps[order]), constraint.k))
        bound = min(bound, path.value + math.fsum(taken * gains[steps.closes][order]))
    return bound
