"""When a run of facility location goes by neighbour lists, and how it then picks."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.neighbours.instance import without_entries
from mpisub.neighbours.listed import Listed
from mpisub.neighbours.problem import Location
from mpisub.neighbours.rounds import Picked
from mpisub.neighbours.solve import ListRun
from mpisub.neighbours.space import METRICS, Space
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.geometry import Geometry
from mpisub.objectives.oracle import Solution
from mpisub.objectives.resolve import Definition
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.run.options import Request

# Up to so many rows, and rows times picks, the exact objective is about as quick.
_MOST_ROWS_EXACT, _MOST_PAIRS_EXACT = 5000, 300_000
_MOST_ROWS_IN_EXACT_COVER = 20_000


def settings_of(objective: Definition) -> dict[str, Any] | None:
    """Return facility location's settings, if f is that alone, in a form that lists can serve."""
    [term, *_] = objective.terms
    if objective.factors is not None or not isinstance(term, Builtin):
        return None
    is_served = term.name == "facility-location" and term.settings["metric"] in METRICS
    return term.settings if is_served and term.target is None else None


def settings_in(problem: OracleProblem) -> dict[str, Any] | None:
    """Do as `settings_of` does, once f is built."""
    settings = problem.oracle.settings
    is_served = problem.objective == "facility-location" and settings.get("metric") in METRICS
    return settings if is_served and "target" not in settings else None


def are_wanted(request: Request, objective: Definition, n: int, constraint: Constraint) -> bool:
    settings, method = settings_of(objective), request.method
    if settings is None:
        asked = (getattr(term, "settings", {}).get("neighbours") for term in objective.terms)
        if any(isinstance(length, int) for length in asked):
            warn(f"--neighbours has no effect: lists serve only plain {', '.join(METRICS)}")
        return False
    neighbours = settings["neighbours"]
    if neighbours is None:
        is_exact = method.algorithm not in ("auto", "threshold") or method.finish == "none"
        neighbours = "all" if is_exact or settings["clients"] or method.opt else "auto"
    if neighbours != "auto":
        return neighbours != "all"
    if constraint.cover is not None:
        return n > _MOST_ROWS_IN_EXACT_COVER
    return n > _MOST_ROWS_EXACT or n * constraint.likely_picks > _MOST_PAIRS_EXACT


def problem_of(
    settings: dict[str, Any],
    partition: Partition,
    constraint: Constraint,
    seed: int,
    weights: Floats | None,
) -> Location:
    geometry = Geometry.of(partition, settings["metric"], weights, settings.get("gamma"), seed)
    n_groups, groups = 1, partition.rows.groups
    if constraint.within_groups and groups is not None:
        n_groups = int(partition.comm.allreduce_max(np.array([groups.max(initial=0)]))[0]) + 1
        n_groups = n_groups if constraint.caps is None else len(constraint.caps)
    return Location(
        partition, Space.of(partition, geometry), seed, n_groups, partition.rows.take([])
    )


def build(
    objective: Definition,
    partition: Partition,
    constraint: Constraint,
    seed: int,
    weights: Floats | None,
) -> Listed | None:
    """Return nothing if all the rows are one point, which leaves no distance to list."""
    settings = settings_of(objective) or {}
    listed = Listed(problem_of(settings, partition, constraint, seed, weights))
    space = listed.problem.space
    listed.settings = settings | space.geometry.settings()
    listed.settings["neighbours"] = settings["neighbours"] or "auto"
    return listed if space.worst else None


def choose(problem: OracleProblem, listed: Listed, request: Request, steps: Checkpoint) -> Outcome:
    comm, asked = problem.comm, listed.settings
    if problem.method.opt is not None:
        warn("--opt is the optimum of the exact objective, and has no effect with --neighbours")
    is_default = (
        request.method.algorithm in ("auto", "threshold") and problem.method.finish != "none"
    )
    run = ListRun(
        listed.problem,
        problem.constraint,
        problem.method,
        steps,
        length=None if asked["neighbours"] == "auto" else asked["neighbours"],
        n_clients=problem.partition.n if asked["clients"] == "all" else asked["clients"],
        is_polished=is_default or problem.method.finish == "swap",
    )
    picked, listed.sampled_clients = run.select()
    comm.rounds, problem.sample_size, comm.rows_gathered = picked.counts.tolist()
    listed.steps = steps
    listed.may_estimate = not request.running.certify and problem.constraint.cover is None
    picks = bare(problem.partition, picked.numbers)
    # The ratio of the rounds holds for the lists, and so is not claimed for f.
    outcome = Outcome(Solution(picks, np.zeros(len(picks))), None, np.inf)
    if problem.constraint.cover is None:
        return outcome
    return replace(outcome, target=picked.target, cost_lower_bound=_least_cost(problem, picked))


def bare(partition: Partition, numbers: Ints) -> Rows:
    """Give every rank what these rows carry, without their entries."""
    rows = partition.rows
    shared = partition.comm.allgather_rows(without_entries(rows, rows.find(np.sort(numbers))))
    return shared.take(shared.find(numbers))


def _least_cost(problem: OracleProblem, picked: Picked) -> float:
    """Lists understate most values, so their bound on the cost holds only for the whole of f."""
    cover, costs = problem.constraint.cover, problem.partition.rows.costs
    assert cover is not None and costs is not None
    if (cover.is_share and cover.amount >= 1) or not len(picked.numbers):
        return picked.least_cost
    return float(
        problem.comm.allreduce_min(np.array([costs[problem.available].min(initial=np.inf)]))[0]
    )
