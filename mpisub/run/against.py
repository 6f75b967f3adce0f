"""`--against`: rows from elsewhere that count as picked."""

from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Ints
from mpisub.errors import InputError
from mpisub.index.nearest import nearest_rows
from mpisub.objectives.location import Location
from mpisub.objectives.resolve import Definition
from mpisub.problem.location import LocationProblem
from mpisub.problem.problem import Problem


def check_applies(problem: Problem, objective: Definition) -> None:
    if problem.constraint.within_groups:
        raise InputError(
            "--within-groups: a pick serves only its own group, and the rows of --against are in "
            "none. Join them to the input with their groups, and name them in --initial."
        )
    metric = objective.precomputed_metric
    if metric or any(term.name == "graph-cut" for term in objective.terms):
        what = f"--metric {metric.name}" if metric else "graph-cut"
        raise InputError(
            f"--against: {what} knows only the input's own rows. Join the two files, and name "
            "the other one's rows in --initial."
        )


def as_radii(problem: Problem, location: Location, is_exhaustive: bool) -> LocationProblem:
    """Give each client its distance to the nearest of those rows, so that they can stay spread."""
    against = problem.against
    assert against is not None

    def measured(data: Partition) -> tuple[Partition, Ints]:
        numbers, radii = nearest_rows(
            location.geometry, against, against.rows.positions, data.rows, data.rows.positions,
            np.inf, problem.seed, is_exhaustive,
        )  # fmt: skip
        return replace(data, rows=replace(data.rows, radii=radii)), numbers

    partition, numbers = measured(problem.partition)
    target = location.target and measured(location.target)[0]
    served = replace(location, target=target, nearest_against=numbers)
    return problem.becoming(LocationProblem, partition=partition, location=served, against=None)
