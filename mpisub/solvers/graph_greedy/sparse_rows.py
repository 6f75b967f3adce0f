"""`graph-greedy` on rows that are a graph already: coverage, and precomputed comparisons."""

import math

import numpy as np

from mpisub.cluster import scan
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Mask
from mpisub.graph.halo import Halo
from mpisub.objectives.column_kernels import unpacked
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Oracle
from mpisub.problem.checkpoint import Arrays
from mpisub.problem.problem import OracleProblem, Outcome, SpreadSolution
from mpisub.solvers.graph_greedy.cover import CoverTarget
from mpisub.solvers.graph_greedy.greedy import RATIO, Picks, greedy
from mpisub.solvers.graph_greedy.instance import Instance
from mpisub.solvers.graph_greedy.restarts import FEW_PICKS, restarted
from mpisub.solvers.graph_greedy.swaps import LocalSearch

_SWEEPS = 12
_FIGURES = "guarantee", "upper_bound", "target", "cost_lower_bound", "supersteps"


def is_a_graph(f: Oracle) -> bool:
    """Tell whether each column counts only for its best pick."""
    return type(f) is Columnwise and f.formula in ("coverage", "maximum")


def graph_greedy(problem: OracleProblem, swaps: bool = False, restarts: bool = False) -> Outcome:
    swaps |= problem.method.finish == "swap"
    with problem.comm.stage("greedy"):
        rows = problem.partition.rows
        done = problem.checkpoint.by_row(
            "graph-greedy", rows, lambda: _solved(problem, swaps, restarts), ("figures",)
        )
    guarantee, bound, target, least, supersteps = (
        None if math.isnan(figure) else figure for figure in done["figures"].tolist()
    )
    problem.work.supersteps, size = int(supersteps or 0), problem.count(done["at"])
    solution = SpreadSolution(done["at"], done["places"], size, done["gains"])
    return Outcome(solution, guarantee, math.inf if bound is None else bound, target, least)


def _solved(problem: OracleProblem, swaps: bool, restarts: bool) -> Arrays:
    """Return this rank's picks, and the figures that all ranks share."""
    instance, constraint, comm = _instance(problem), problem.constraint, problem.comm
    nothing, figures = instance.nothing(), dict.fromkeys(_FIGURES, math.nan)
    if constraint.cover is not None:
        goal = CoverTarget.of(problem, instance)
        chosen = goal.reached(instance, problem.seed)
        figures |= {"target": goal.target, "cost_lower_bound": goal.least_cost}
    else:
        picks = greedy(instance, constraint, problem.seed, nothing)
        chosen, figures["upper_bound"] = picks.added_to(nothing), _bound(problem, instance, picks)
        figures["guarantee"] = _ratio(constraint, picks.is_sequential)
    if constraint.cover is not None or swaps:
        if constraint.cover is None:
            chosen = _swapped(problem, instance.with_distances(), chosen, restarts)
        picks = greedy(
            instance, Constraint(problem.partition.n), problem.seed, nothing, among=chosen
        )
    at, order = np.flatnonzero(problem.available)[picks.at], scan.places(comm, *picks.order)
    figures["supersteps"] = problem.work.supersteps
    return {
        "at": at,
        "places": order,
        "gains": picks.gains,
        "figures": np.array([*figures.values()], float),
    }


def _swapped(problem: OracleProblem, instance: Instance, chosen: Mask, restarts: bool) -> Mask:
    constraint, seed = problem.constraint, problem.seed

    def better_of(best: Mask, kept: Mask) -> Mask:
        start = greedy(instance, constraint, seed, kept, among=~best).added_to(kept)
        found = LocalSearch(instance, constraint, start).swap(_SWEEPS)
        return min(best, found, key=lambda picks: instance.cost(picks) - instance.score(picks))

    chosen = LocalSearch(instance, constraint, chosen).swap(_SWEEPS)
    if restarts and problem.count(np.flatnonzero(chosen)) <= FEW_PICKS:
        return restarted(instance, seed, chosen, better_of)
    return chosen


def _instance(problem: OracleProblem) -> Instance:
    """The rows stay where they are, and the columns are the clients."""
    f, comm = problem.oracle, problem.comm
    assert isinstance(f, Columnwise)
    rows = problem.partition.rows.view_or_take(np.flatnonzero(problem.available)).sparse()
    owned, edges = slice(comm.rank, None, comm.size), rows.columns().copy()
    state = unpacked(f.formula, f.initial_state, f.n_columns)[owned]
    weights = None if f.weights is None else f.weights[owned].copy()
    # An item costs 1 until it is covered, and a byte for that stays in the processor's cache.
    # A similarity is minus a cost.
    floors, values = (
        (state.astype(np.uint8), None) if f.formula == "coverage" else (-state, rows.entries())
    )
    halo = Halo(comm, edges, f.n_columns)
    return Instance(
        comm, problem.work, rows, rows.indptr, edges, values, halo, f.n_columns, floors, weights
    )


def _bound(problem: OracleProblem, instance: Instance, picks: Picks) -> float:
    """OPT is at most some picks' value, and the best total of the gains over them."""
    constraint, comm, rows = problem.constraint, problem.comm, instance.candidates
    singletons = problem.oracle.singleton_bounds(problem.partition.rows)[problem.available]
    gains = instance.gains(instance.ghost_costs(picks.added_to(instance.nothing())), rows.positions)
    gains[picks.at] = 0
    bound = constraint.best_total_of_all(singletons, rows, comm)
    bound = min(bound, picks.value + constraint.best_total_of_all(gains, rows, comm))
    if not (constraint.is_cardinality and picks.is_sequential):
        return bound
    # No row gained more than the next pick. The sums are rounded down by up to 2⁻⁶⁰ a term.
    shares = scan.shares_before(comm, picks.gains, picks.value, *picks.order)
    bounds = (shares + constraint.k * 2.0**-59) * picks.value + constraint.k * picks.gains
    return float(comm.allreduce_min(np.array([bounds.min(initial=bound)]))[0])


def _ratio(constraint: Constraint, is_sequential: bool) -> float:
    """Return the share of the optimum that is promised. Each pick gains `share` of the most."""
    share = 1.0 if is_sequential else RATIO
    if constraint.budget is None:
        return 1 - math.exp(-share) if constraint.caps is None else share / (1 + share)
    is_alone = constraint.caps is None and not constraint.k_binds
    return (1 - math.exp(-share)) / 2 if is_alone else math.nan
