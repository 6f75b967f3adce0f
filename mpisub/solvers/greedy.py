"""Sequential greedy's picks under k alone, by `Passes`, and the bounds that they prove."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from mpisub.core.arrays import Floats, kth_largest, largest, sum_of_largest
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.solvers.candidates import lowest_threshold
from mpisub.solvers.finish import polish
from mpisub.solvers.passes import Passes
from mpisub.solvers.state import CompactSolution, RoundState, fetch, load_state


def greedy(problem: OracleProblem) -> Outcome:
    passes = Passes(problem)
    state = passes.run(load_state(problem), partial(_finish, passes))
    [solution] = fetch(problem, state.best)
    return Outcome(solution, 1 - 1 / math.e, state.upper_bound)


def _finish(passes: Passes, pool: Rows, paths: list[Solution]) -> RoundState:
    bound = bound_of_final(passes, paths[0])
    best = CompactSolution.of(polish(passes.problem, pool, paths[0]))
    return RoundState(done=True, best=best, upper_bound=bound)


def bound_of_final(passes: Passes, path: Solution) -> float:
    """Bound OPT, given sequential greedy's path: no row gains more than its next pick."""
    k = passes.problem.k
    next_gains = path.gains if len(path) == k else np.append(path.gains, 0.0)
    values = np.append(0.0, np.cumsum(path.gains))[: len(next_gains)]
    return min(float(np.min(values + k * next_gains)), bound_by_gains(passes, path, [0]))


def bound_by_gains(
    passes: Passes, tested: Solution, prefixes: Iterable[int], enough: float = 0.0
) -> float:
    """Return the least f(P) + the k largest gains over P, for some prefixes P of the tested path.

    A row that the root lacks gains no more than the thresholds that it failed. The search stops
    at a bound as low as `enough`.
    """
    f, k, rows, least = passes.problem.oracle, passes.problem.k, passes.received, math.inf
    assert rows is not None
    floors = {prefix: lowest_threshold(passes.filters, prefix).gain for prefix in sorted(prefixes)}
    floors = {prefix: floor for prefix, floor in floors.items() if floor < math.inf}
    if not floors:
        return least
    bounds = f.singleton_bounds(rows).copy()
    states = f.states_along(tested.rows, list(floors))
    for (prefix, floor), state in zip(floors.items(), states, strict=True):
        bounds[rows.find(tested.rows.numbers[:prefix])] = 0
        # A cheap objective's singleton bounds are its gains over the empty set.
        is_exact = prefix == 0 and f.is_cheap
        gains = bounds if is_exact else _leading_gains(f, state, rows, bounds, k, floor)
        total = k * floor + sum_of_largest(np.maximum(gains - floor, 0), k)
        least = min(least, tested.first(prefix).value + total)
        if least <= enough:
            break
    return float(least)


def _leading_gains(
    f: Oracle, state: State, rows: Rows, bounds: Floats, k: int, floor: float
) -> Floats:
    """Return some rows' gains, among them the k largest above `floor`. Tighten `bounds`."""
    low = np.full(len(rows), -np.inf)
    # Where k rows gain much, those that can only gain less need not be evaluated.
    at = largest(bounds, 2 * k)
    for _ in range(2):
        if len(at := at[bounds[at] > floor]):
            low[at], bounds[at] = f.gain_bounds(state, rows, at)
        is_leading = (bounds > floor) & (bounds >= kth_largest(low, k) if len(rows) >= k else True)
        at = np.flatnonzero(is_leading & (low == -np.inf))
    if len(at := np.flatnonzero(is_leading & (low < bounds))):
        bounds[at] = f.gains(state, rows, at)
    return bounds[is_leading]
