"""A bound, over every pair, below the cost of any picks that keep the limit.

One exact pass lists all the pairs within each client's floor, for `bounds.facility_location`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.bounds.facility_location import cost_lower_bounds
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints, spans
from mpisub.neighbours.instance import Instance, without_entries
from mpisub.neighbours.lists import Clients, Probing, make_lists
from mpisub.neighbours.problem import Location
from mpisub.neighbours.space import squared_distances
from mpisub.neighbours.swap_kernels import BEST, SECOND
from mpisub.problem.checkpoint import Checkpoint

_MOST_ENTRIES, _LEAST_LENGTH, _LENGTH_A_PICK = 1 << 26, 64, 8
_PICKS_IN_REACH = 3


class Least(NamedTuple):
    #: Of Σ w_i · (client i's dissimilarity to its nearest pick), and of that less the scores.
    cost: float
    net_cost: float


def least_cost(
    problem: Location, constraint: Constraint, numbers: Ints, steps: Checkpoint
) -> Least:
    """`numbers` are some picks. The better they are, the quicker and tighter the bound."""
    problem = replace(problem, space=replace(problem.space, is_precise=True))
    comm, rows, at = problem.comm, problem.rows, problem.clients
    n, k = problem.partition.n, max(len(numbers), 1)
    reach = np.minimum(_reach(problem, numbers), problem.to_initial(at))
    length = max(min(_LENGTH_A_PICK * n // k, _MOST_ENTRIES // n), _LEAST_LENGTH)
    candidates = np.flatnonzero(problem.available)
    lists = make_lists(
        problem,
        Clients(at, problem.weights[at], reach),
        candidates[problem.are_points[candidates]],
        Probing(length, None, is_exact=True),
        steps,
        "every pair",
    )
    everyone = comm.gather_rows(without_entries(rows, candidates)).ascending()
    # Rows that are like nothing cost the most, whatever is picked.
    lost = problem.space.worst * problem.total(problem.weights[~problem.are_points])
    if not comm.is_root:
        return comm.broadcast(None)
    instance, picks = Instance(lists, everyone, problem.space.unit), everyone.find(numbers)
    served = instance.served_by(picks)[0]
    bounds = cost_lower_bounds(
        instance.rows, instance.weights, lists.floors, served[:, BEST], served[:, SECOND], picks,
        constraint,
    )  # fmt: skip
    return comm.broadcast(Least(*(lost + bound for bound in bounds)))


def _reach(problem: Location, numbers: Ints) -> Floats:
    """Return each client's squared distance to the farthest of its few nearest picks."""
    rows, at, space = problem.rows, problem.clients, problem.space
    anchors, _ = problem.anchors(problem.partition.fetch(numbers))
    counts = np.full(problem.n_groups, _PICKS_IN_REACH)
    found = anchors.several(rows, at, counts, "certifying")[:, -1]
    reach, has_one = np.full(len(at), np.inf), np.flatnonzero(found >= 0)
    for span in spans(len(has_one), 4096):
        points, labels = space.points(rows.take(at[has_one[span]])), found[has_one[span]]
        reach[has_one[span]] = squared_distances(
            points, points.positions, anchors.points, labels.astype(np.int64)
        )
    return reach
