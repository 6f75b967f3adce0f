"""A run of k-center, which has an algorithm and a bound of its own."""

import numpy as np

from mpisub.bounds import radius as radius_bounds
from mpisub.cluster.partition import Partition
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.objectives.definition import Context
from mpisub.objectives.k_center import KCenter
from mpisub.objectives.resolve import Definition
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.solvers.k_center import farthest_first


def check_request(given: Input, request: Request) -> None:
    """Refuse what would void the factor of 2, before the rows are loaded."""
    asked, method, anywhere = request.limiting, request.method, given.comm.any
    unfit = {
        "--budget": asked.budget is not None,
        "--cover": asked.cover is not None,
        "--scores": anywhere(request.goal.scores is not None),
        f"--algorithm {method.algorithm}": method.algorithm not in ("auto", "greedy"),
    }
    for flag in (flag for flag, is_given in unfit.items() if is_given):
        raise InputError(
            f"k-center picks the farthest row each time, and cannot honour {flag}. "
            "Leave it out, or choose --objective facility-location."
        )
    has_quotas = anywhere(request.columns.groups is not None or asked.quota is not None)
    if has_quotas and not asked.within_groups:
        raise InputError(
            "k-center has no guarantee under quotas while a pick may serve other groups. "
            "Add --within-groups, or choose --objective facility-location."
        )
    if method.finish != "greedy" or method.thresholds != 1 or method.opt is not None:
        warn("--finish, -t and --opt have no effect on k-center")


def build(
    objective: Definition,
    partition: Partition,
    constraint: Constraint,
    seed: int,
    weights: Floats | None,
) -> KCenter:
    f = objective.build([Context(partition, constraint.k, seed, weights)])
    assert isinstance(f, KCenter)
    if constraint.within_groups:
        f.keep_groups_apart()
    return f


def choose(problem: OracleProblem, f: KCenter, is_certified: bool) -> Outcome:
    """Traverse the rows, and leave f the bound that the traversal proves."""
    picks, reaches = farthest_first(problem, f)
    own = [picks.take(f.places_in(group, picks)) for group in f.groups()]
    gaps = [
        np.append(reach.before, reach.widest())[len(kept)]
        for reach, kept in zip(reaches, own, strict=True)
    ]
    widest = max((gap for gap in gaps if gap < np.inf), default=reaches[0].no_gap)
    f.least_radius = radius_bounds.by_triangle(f, float(f.distances(widest)), reaches)
    # Where -k leaves the groups' shares open, no group's witnesses need outnumber its picks.
    if is_certified and (problem.constraint.is_plain or not problem.constraint.k_binds):
        with problem.comm.stage("certify"):
            for reach, kept in zip(reaches, own, strict=True):
                bound = radius_bounds.by_second_nearest(f, reach, kept)
                f.least_radius = max(f.least_radius, bound)
    return Outcome(f.replay(picks), None, np.inf)
