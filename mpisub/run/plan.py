"""The choice of a solver, an evaluator and a bound, from the request and the sizes."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from mpisub.bounds import proof
from mpisub.bounds.distances import of_center, of_median
from mpisub.bounds.influence import sampled_bound
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.evaluators.distances import evaluate_table
from mpisub.evaluators.evaluation import Evaluation
from mpisub.evaluators.graph_cut import evaluate_cut
from mpisub.evaluators.influence import evaluate_influence
from mpisub.evaluators.kept import evaluate_kept
from mpisub.evaluators.location import evaluate_location
from mpisub.evaluators.oracle import evaluate_oracle
from mpisub.evaluators.radius import evaluate_radius
from mpisub.index.nearest import MOST_POINTS_EXACT
from mpisub.metrics.geometry import Geometry
from mpisub.metrics.table import METRICS
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.graph_cut import needs_pairs, refuse_light_rows
from mpisub.objectives.influence import Cascades
from mpisub.objectives.k_center import k_center
from mpisub.objectives.location import Location
from mpisub.objectives.resolve import Definition
from mpisub.problem.distances import TableProblem
from mpisub.problem.graph_cut import CutProblem
from mpisub.problem.graph_files import GraphFiles
from mpisub.problem.influence import InfluenceProblem
from mpisub.problem.location import LocationProblem
from mpisub.problem.options import Duplicates, Method
from mpisub.problem.problem import OracleProblem, Outcome, Problem, Solver
from mpisub.run import against, oracles
from mpisub.solvers import duration
from mpisub.solvers.dedup.solver import deduplicate
from mpisub.solvers.distances import p_center, p_median
from mpisub.solvers.graph_cut import sampled_greedy
from mpisub.solvers.graph_greedy.sparse_rows import graph_greedy, is_a_graph
from mpisub.solvers.greedy import greedy
from mpisub.solvers.greedy_order import threshold_in_greedy_order
from mpisub.solvers.influence import maximize_influence
from mpisub.solvers.k_center import farthest_first
from mpisub.solvers.lists.solver import solve_on_lists, with_swaps
from mpisub.solvers.packing import greedy_by_group, greedy_within_constraint, is_separable
from mpisub.solvers.randgreedi import randgreedi
from mpisub.solvers.sample import MOST_AT_ROOT, is_worth_filtering
from mpisub.solvers.state import saved_state
from mpisub.solvers.threshold import threshold

# Up to so many rows, and rows times picks, the exact objective is about as quick as lists.
_MOST_ROWS_EXACT, _MOST_PAIRS_EXACT = 5000, 300_000
_MOST_ROWS_IN_EXACT_COVER = 2000
# The same for a graph cut, and sampled sums.
_MOST_ROWS_IN_EXACT_CUT, _MOST_PAIRS_IN_EXACT_CUT = 10_000, 1_000_000
# Sparse rows stay on their ranks from so many entries, unless filtering would spare the root most.
_ENTRIES_WORTH_SPREADING = 1 << 22


@dataclass(frozen=True)
class Plan:
    """Each step takes `problem`, and what the steps before it returned."""

    problem: Problem
    #: The objective's settings, as they were fitted to the data.
    settings: dict[str, Any]
    solver: Callable[[Any], Outcome]
    evaluator: Callable[[Any, Outcome], Evaluation]
    bound: Callable[[Any, Outcome, Evaluation], proof.Proof]
    #: Whether a bound that was asked for comes from the solver, which `evaluate` then runs too.
    solver_proves: bool = False


Planner = Callable[[Problem], Plan]


def make_plan(
    problem: Problem, objective: Definition, certify: bool, is_selection: bool, may_list: bool,
    graph_files: GraphFiles | None = None, weighted: bool = False,
) -> Plan:  # fmt: skip
    """All ranks make the call. Unless it `is_selection`, the picks will be given."""
    constraint, is_alone = problem.constraint, problem.against is None
    if (
        objective.name == "influence"
        and is_alone
        and not (constraint.cover or constraint.within_groups)
    ):
        return _for_influence(problem, objective, certify, weighted)
    if problem.against is not None:
        against.check_applies(problem, objective)
    if objective.takes_distances:
        return _for_table(oracles.on_table(problem), certify, is_selection)
    if not objective.is_submodular:
        return _for_k_center(problem, objective, certify)
    if is_selection and (cut := _cut_to_sample(problem, objective, certify)):
        return _for_sampled_cut(problem, cut, certify)
    term = objective.location_term
    if may_list and term is not None and (graph_files or _wants_lists(problem, term)):
        context = oracles.context_of(problem, term.target)
        metric, gamma = term.settings["metric"], term.settings.get("gamma")
        location = Location.of(context, metric, gamma, problem.n_groups())
        if location.worst:  # or else all the rows are one point, and there is nothing to list
            if graph_files is not None:
                graph_files.bind(problem.partition, location, problem.weights[0])
            return _for_lists(problem, term, location, certify, is_selection, graph_files)
    elif term is None and any(isinstance(x, int) for x in objective.asked("neighbours")):
        warn("--neighbours has no effect: neighbour lists serve facility location, and no sum")
    if graph_files is not None:
        why = "all the rows are equal" if may_list else "the checkpoint is of a run without lists"
        warn(f"--graph and --save-graph have no effect: {why}")
    swaps = may_list and term is not None and _is_small_default(problem, term)
    return _for_oracle(oracles.with_oracle(problem, objective), certify, is_selection, swaps)


def plan_dedup(problem: Problem, objective: Definition, asked: Duplicates) -> Plan:
    """All ranks make the call."""
    [metric], [neighbours] = objective.asked("metric"), objective.asked("neighbours")
    data, weights = problem.partition, problem.weights[0]
    geometry = Geometry.of(data, metric, weights, None, problem.seed, problem.against)
    location = Location(geometry, math.inf, problem.n_groups())
    solver = partial(deduplicate, asked=asked, is_exhaustive=neighbours == "all")
    settings = {"metric": metric, "neighbours": neighbours} | asdict(asked)
    problem = problem.becoming(LocationProblem, location=location)
    return Plan(problem, settings, solver, evaluate_kept, proof.of_solver)


def check_graph_applies(objective: Definition) -> None:
    term, flags = objective.location_term, "--graph and --save-graph are for neighbour lists"
    if term is None:
        metric = objective.precomputed_metric
        raise InputError(
            f"{flags}, which serve facility-location, not "
            f"{f'--metric {metric.name}' if metric else objective.name}. Leave them out."
        )
    if term.settings["neighbours"] == "all":
        raise InputError(f"{flags}, and --neighbours all makes none. Leave one of the two out.")


def _for_k_center(problem: Problem, objective: Definition, certify: bool) -> Plan:
    [metric], data = objective.asked("metric"), problem.partition
    if problem.set_aside is not None:  # k-center picks none but its clients
        rows = replace(data.rows, weights=data.rows.client_weights * ~problem.set_aside)
        problem = replace(problem, partition=replace(data, rows=rows))
    location = k_center(oracles.context_of(problem), metric, problem.n_groups())
    problem = problem.becoming(LocationProblem, location=location, method=Method("greedy"))
    solver = partial(farthest_first, certify=certify)
    return Plan(problem, {"metric": metric}, solver, evaluate_radius, proof.of_solver, certify)


def _for_table(problem: TableProblem, certify: bool, is_selection: bool) -> Plan:
    settings, method, is_cover = {"metric": "distances"}, problem.method, problem.constraint.cover
    solver: Callable[[Any], Outcome] = _solve_with_oracle
    if problem.is_k_center:
        problem.method, solver = Method("greedy"), partial(p_center, certify=certify)
        return Plan(problem, settings, solver, evaluate_table, of_center, certify)
    is_default = method.algorithm == "auto" and method.finish != "none" and method.opt is None
    if not is_cover and (is_default or method.algorithm == "graph-greedy"):
        if method.thresholds != 1:
            warn("-t has no effect on graph-greedy; add --algorithm threshold")
        solver = partial(p_median, swaps=_has_swaps(method))
    bound: Any = partial(of_median, certify=certify) if is_selection or certify else proof.of_solver
    return Plan(problem, settings, solver, evaluate_table, bound, bool(is_cover))


def _for_influence(problem: Problem, objective: Definition, certify: bool, weighted: bool) -> Plan:
    settings = {name: objective.asked(name)[0] for name in ("diffusion", "probability")}
    settings["weighted"] = weighted
    if problem.method.opt is not None:
        warn("--opt has no effect on influence, whose optimum differs from sample to sample")
    cascades = Cascades.of(oracles.context_of(problem), problem.labels, **settings)
    method = replace(problem.method, opt=None)
    return Plan(
        problem.becoming(InfluenceProblem, cascades=cascades, method=method),
        settings,
        partial(maximize_influence, cover=_solve_with_oracle),
        evaluate_influence,
        partial(sampled_bound, certify=certify),
    )


def _cut_to_sample(problem: Problem, objective: Definition, certify: bool) -> Builtin | None:
    """Return the only term, if it is a graph cut that `graph-greedy` serves. All ranks call it."""
    [term, *_], method, constraint = objective.terms, problem.method, problem.constraint
    if objective.name != "graph-cut" or not isinstance(term, Builtin):
        return None
    metric, n = term.settings["metric"], problem.partition.n
    is_plain = constraint.cover is None and not constraint.within_groups
    if METRICS[metric].is_precomputed or not is_plain or method.finish != "greedy":
        return None
    if method.algorithm != "auto":
        return term if method.algorithm == "graph-greedy" else None
    # A checkpoint of the exact objective goes on as it began.
    stored = (problem.checkpoint.stored_run() or {}).get("algorithm", "graph-greedy")
    is_exact = (
        certify or method.opt or term.settings["clients"] == "all" or stored != "graph-greedy"
    )
    is_large = n > _MOST_ROWS_IN_EXACT_CUT or n * constraint.likely_picks > _MOST_PAIRS_IN_EXACT_CUT
    return term if is_large and not is_exact and needs_pairs(problem.partition, metric) else None


def _for_sampled_cut(problem: Problem, term: Builtin, certify: bool) -> Plan:
    data, asked = problem.partition, term.settings
    refuse_light_rows(data, asked["redundancy"])
    if certify:
        warn("--certify proves nothing of graph-cut with graph-greedy; leave --algorithm out")
    geometry = Geometry.of(
        data, asked["metric"], problem.weights[0], asked.get("gamma"), problem.seed
    )
    problem = problem.becoming(
        CutProblem,
        geometry=geometry,
        redundancy=asked["redundancy"],
        clients=data.n if asked["clients"] == "all" else asked["clients"],
        method=replace(problem.method, algorithm="graph-greedy"),
    )
    return Plan(problem, asked | geometry.settings(), sampled_greedy, evaluate_cut, proof.of_solver)


def _neighbours(problem: Problem, term: Builtin) -> int | str:
    """Return --neighbours, or its default."""
    method = problem.method
    if term.settings["neighbours"] is not None or method.algorithm == "graph-greedy":
        return term.settings["neighbours"] or "auto"
    is_exact = method.algorithm not in ("auto", "threshold") or method.finish == "none"
    return "all" if is_exact or term.settings["clients"] or method.opt else "auto"


def _wants_lists(problem: Problem, term: Builtin) -> bool:
    constraint, n = problem.constraint, problem.partition.n
    if (neighbours := _neighbours(problem, term)) != "auto":
        return neighbours != "all"
    if constraint.cover is not None:
        return n > _MOST_ROWS_IN_EXACT_COVER or problem.method.algorithm == "graph-greedy"
    n = max(n, 0 if term.target is None else term.target.n)
    return n > _MOST_ROWS_EXACT or n * constraint.likely_picks > _MOST_PAIRS_EXACT


def _has_swaps(method: Method) -> bool:
    is_default = method.algorithm in ("auto", "threshold", "graph-greedy")
    return method.finish == "swap" or (is_default and method.finish != "none")


def _is_small_default(problem: Problem, term: Builtin) -> bool:
    """Tell whether only its size keeps a run from lists, so that it is owed their swaps."""
    is_auto = _neighbours(problem, term) == "auto" and problem.constraint.cover is None
    return is_auto and _has_swaps(problem.method)


def _for_lists(
    problem: Problem, term: Builtin, location: Location, certify: bool, is_selection: bool,
    graph_files: GraphFiles | None,
) -> Plan:  # fmt: skip
    method = problem.method
    settings: dict[str, Any] = term.settings | location.geometry.settings()
    settings["neighbours"] = settings["neighbours"] or "auto"
    if method.opt is not None:
        warn("--opt is the optimum of the exact objective, and has no effect with --neighbours")
    if problem.constraint.cover is not None and isinstance(settings["clients"], int):
        warn("--clients has no effect with --cover, whose value must hold for every row")
    # With --finish none, `auto` stands for the paper's algorithm.
    is_spread = method.algorithm == "graph-greedy" or (
        method.algorithm == "auto" and method.finish != "none"
    )
    if is_spread and method.thresholds != 1:
        warn("-t has no effect on graph-greedy; add --algorithm threshold")
    solver = partial(
        solve_on_lists,
        by_oracle=None if is_spread else _solve_with_oracle,
        length=None if settings["neighbours"] == "auto" else settings["neighbours"],
        n_clients=problem.partition.n if settings["clients"] == "all" else settings["clients"],
        swaps=_has_swaps(method),
    )
    may_estimate = is_selection and not certify and problem.constraint.cover is None
    first = proof.trivial if is_selection or certify else proof.of_solver
    listed, has_rough_radii = problem.becoming(LocationProblem, location=location), False
    if problem.against is not None:
        has_rough_radii = may_estimate and problem.against.n > MOST_POINTS_EXACT
        listed = against.as_radii(problem, location, is_exhaustive=not has_rough_radii)
    return Plan(
        replace(listed, graph_files=graph_files),
        settings,
        solver,
        partial(evaluate_location, may_estimate=may_estimate, has_rough_radii=has_rough_radii),
        partial(proof.in_distance, first=first, certify=certify),
    )


def _for_oracle(problem: OracleProblem, certify: bool, is_selection: bool, swaps: bool) -> Plan:
    bound: Any = partial(proof.of_oracle, certify=certify)
    bound = bound if is_selection or certify else proof.of_solver
    is_cover = problem.constraint.cover is not None
    if problem.location is None:
        return Plan(
            problem, problem.oracle.settings, _solve_with_oracle, evaluate_oracle, bound, is_cover
        )

    def evaluator(problem: OracleProblem, outcome: Outcome) -> Evaluation:
        sampled = problem.oracle.sampled_clients
        return replace(evaluate_location(problem, outcome), sampled_clients=sampled)

    bound = partial(proof.in_distance, first=bound, certify=certify)
    solver = _solve_and_swap if swaps and problem.location.worst else _solve_with_oracle
    return Plan(problem, problem.oracle.settings, solver, evaluator, bound, is_cover)


def _solve_and_swap(problem: OracleProblem) -> Outcome:
    """A small input's graph is complete, so `graph-greedy` begins with greedy on f itself."""
    outcome = with_swaps(problem, _solve_with_oracle)
    return replace(outcome, algorithm="graph-greedy") if outcome.algorithm == "greedy" else outcome


def _is_worth_spreading(problem: OracleProblem) -> bool:
    """Tell whether the root would get most of a large sparse input. All ranks ask together."""
    method, constraint, rows = problem.method, problem.constraint, problem.partition.rows
    if not is_a_graph(problem.oracle) or constraint.cover is not None or method.finish != "greedy":
        return False
    if method.opt is not None or problem.checkpoint.state:
        return False
    if problem.partition.n > MOST_AT_ROOT**2 * constraint.likely_picks:
        return False
    total = problem.partition.count_nonzero()
    return _ENTRIES_WORTH_SPREADING <= total < problem.partition.n * rows.n_columns / 8


def _oracle_solver(problem: OracleProblem) -> tuple[str, Solver]:
    """Return the algorithm's name, which is never `auto`, and its solver. All ranks call it."""
    constraint, method, name = problem.constraint, problem.method, problem.method.algorithm
    if name == "graph-greedy" and problem.location is not None:
        name = "greedy"
    elif name == "graph-greedy" and not is_a_graph(problem.oracle):
        raise InputError(
            "--algorithm graph-greedy serves facility-location, coverage and graph-cut, not "
            f"{problem.objective}. Leave --algorithm out, or choose greedy."
            if problem.objective != "graph-cut"
            else "--algorithm graph-greedy serves graph-cut, but not with --metric precomputed, "
            "--cover, --within-groups or --finish. Leave --algorithm out, or choose greedy."
        )
    elif name == "graph-greedy" or (name == "auto" and _is_worth_spreading(problem)):
        return "graph-greedy", graph_greedy
    if constraint.cover is not None:
        from mpisub.solvers.set_cover.solver import cheapest_cover

        return "greedy", cheapest_cover
    if not constraint.is_cardinality:
        if is_separable(constraint) and method.finish != "swap" and not is_worth_filtering(problem):
            return "greedy", greedy_by_group
        return "greedy", greedy_within_constraint
    if name in ("greedy", "randgreedi"):
        return name, greedy if name == "greedy" else randgreedi
    if name in ("dense", "sparse"):
        return name, threshold
    if method.finish == "none" or method.opt is not None:
        return "threshold", threshold
    # A checkpoint from a release in which `auto` was always `threshold` goes on as it began.
    saved = saved_state(problem)
    has_begun = saved is not None and saved.algorithm == "threshold"
    if name == "threshold" or has_begun or is_worth_filtering(problem):
        return "threshold", threshold_in_greedy_order
    return "greedy", greedy


def _solve_with_oracle(problem: OracleProblem) -> Outcome:
    """The choice waits until now, since a checkpoint or the lists may decide it."""
    name, solver = _oracle_solver(problem)
    duration.note_for_oracle(problem)
    return replace(solver(problem), algorithm=name)
