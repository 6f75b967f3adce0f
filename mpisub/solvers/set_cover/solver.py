"""The cheapest picks whose value reaches a target.

Greedy by gain for cost on min(f, T) costs at most 1 + ln(T / what was missing before its last pick)
times the least (Wolsey, 1982). The root then improves its picks: for coverage by the Lagrangian
heuristic, and for any other objective by swaps.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.constraints.rule import Rule
from mpisub.constraints.usage import cost_of, prefix_sums
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.sequential.search import Search
from mpisub.sequential.table import search_for
from mpisub.solvers.local_search import local_search, pruned
from mpisub.solvers.passes import Passes
from mpisub.solvers.set_cover.pricing import Pricing, demand_of
from mpisub.solvers.set_cover.state import CoverState, load_cover_state
from mpisub.solvers.set_cover.target import check_reachable, target_of
from mpisub.solvers.state import CompactSolution, fetch


def cheapest_cover(problem: OracleProblem) -> Outcome:
    if problem.oracle.is_estimate:
        raise InputError("--cover needs the true value, not a sample's; give --clients all.")
    rule, finish = Rule(0.0, target_of(problem)), problem.method.finish
    search = search_for(problem.oracle, problem.constraint, rule)
    passes = Passes(problem, [search])
    demand = None if finish == "none" else demand_of(problem, rule)
    pricing = None if demand is None else Pricing(problem, passes, demand)

    def after_greedy(pool: Rows, paths: list[Solution]) -> CoverState:
        [path] = paths
        if rule.target < math.inf:
            check_reachable(rule.target, path.value, problem)
        state = _greedy_state(search, path, min(rule.target, path.value))
        if finish == "none":
            return state
        if pricing is not None and cost_of(path.rows):
            return pricing.improve(state, is_last=passes.sends_everything)
        return replace(state, best=CompactSolution.of(_swapped(problem, search, pool, path)))

    state = passes.run(load_cover_state(problem), after_greedy)
    assert isinstance(state, CoverState)
    while pricing is not None and not state.done:
        state = pricing.run_pass(state)
    [solution] = fetch(problem, state.best)
    least = min(_rounded(problem, state.least_cost), cost_of(solution.rows))
    return Outcome(solution, state.guarantee, math.inf, state.target, least)


def _greedy_state(search: Search[Any], path: Solution, target: float) -> CoverState:
    """Return greedy's picks with what they prove."""
    # Summed from the end, what is missing keeps its digits however large the target is.
    missing = prefix_sums(path.gains[::-1])[:0:-1] - (path.value - target)
    # No row gained more for its cost than each pick did, so what was missing costs as much.
    least = float(np.max(missing / search.steps(path).keys[: len(path)], initial=0))
    ratio = 1 + math.log(target / missing[-1]) if len(path) > 1 else 1.0
    best = CompactSolution.of(path)
    return CoverState(done=True, best=best, guarantee=1 / ratio, target=target, least_cost=least)


def _swapped(problem: OracleProblem, search: Search[Any], pool: Rows, path: Solution) -> Solution:
    """Drop redundant picks, and swap others for cheaper rows."""
    path = pruned(search, path)
    if not cost_of(path.rows):
        return path
    found = local_search([search], pool, path, problem.seed, problem.method.finish == "swap")
    return path if found is path else pruned(search, found)


def _rounded(problem: OracleProblem, bound: float) -> float:
    """Allow for rounding in a lower bound, and round it up if every cost is a whole number."""
    costs = problem.partition.rows.costs
    assert costs is not None
    has_fractions = problem.comm.any(bool((costs != np.rint(costs)).any()))
    bound = max(bound * (1 - 1e-10), 0.0) if bound > 1e-80 else 0.0
    return bound if has_fractions else float(math.ceil(bound))
