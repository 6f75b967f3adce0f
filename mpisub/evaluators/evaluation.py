"""What every evaluator returns, and the way from clients to the ranks of their picks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.cluster.route import Directory
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.sums import ExactSums, exact_sum
from mpisub.graph.placement import bound_of
from mpisub.index.nearest import distances_to
from mpisub.problem.problem import Problem, SpreadSolution


@dataclass(frozen=True)
class Evaluation:
    """`gains` and `counts` are of this rank's picks, in ascending row number."""

    #: Each pick's marginal gain, with its score.
    gains: Floats
    #: The sum of all ranks' gains, which `with_value` sets.
    value: float = math.nan
    is_exact: bool = True
    #: Where picks serve clients: the number, or the weight, of those that each serves.
    counts: Array | None = None
    #: The clients' weighted cost and their weight, in all.
    cost: float | None = None
    weight: float | None = None
    mean_distance: float | None = None
    is_squared: bool = False
    #: How many groups `mean_distance` leaves out, because they have no pick.
    groups_left_out: int = 0
    radius: float | None = None
    #: Finds, for each of this rank's rows, the number of the pick or initial row that serves it,
    #: or -1. All ranks call it together.
    assignments: Callable[[], Ints] | None = None
    #: Of a table of distances: the clients that count but that no pick reaches, and which
    #: `mean_distance` and `radius` leave out.
    unreached: Ints | None = None
    #: There too, on the root: the other clients, the row that serves each, and its distance.
    by_column: tuple[Ints, Ints, Floats] | None = None
    #: How many clients the search drew, if the objective was only estimated from them.
    sampled_clients: int | None = None

    def with_value(self, comm: Communicator) -> "Evaluation":
        return replace(self, value=exact_sum(self.gains, comm))


def totals_by_place(
    comm: Communicator, places: Ints, terms: Floats | None, size: int, wanted: Ints
) -> Array:
    """Add up all ranks' terms by their places, and return the totals at the `wanted` places.

    Places are below `size`, and -1 is none. Without `terms`, count them.
    """
    is_placed = places >= 0
    distinct, slots = np.unique(places[is_placed], return_inverse=True)
    directory = Directory(comm, distinct, size)
    if terms is None:
        totals = directory.reduce(np.add, np.bincount(slots), np.zeros(directory.n_owned, np.int64))
    else:
        [limbs] = directory.route.there(ExactSums(len(distinct)).add(terms[is_placed], slots).limbs)
        totals = ExactSums(directory.n_owned).merge(limbs, directory.slots).values()
    return Directory(comm, wanted, size).get(totals)


def numbers_of_owners(data: Partition, initial: Ints, picks: SpreadSolution, owners: Ints) -> Ints:
    """Turn places among the initial rows and then the picks into row numbers. -1 stays -1."""
    is_pick = owners >= len(initial)
    distinct, slots = np.unique(owners[is_pick] - len(initial), return_inverse=True)
    owned = Directory(data.comm, picks.places, len(picks)).put(data.rows.numbers[picks.at], -1)
    numbers = np.append(initial, -1)[np.where(is_pick, -1, owners)]
    numbers[is_pick] = Directory(data.comm, distinct, len(picks)).get(owned)[slots]
    return numbers


def distances_to_picks(problem: Problem, picks: Ints) -> Floats:
    """Measure each of this rank's rows against the pick that serves it. All ranks make the call.

    The unit is that of `mean_distance`. It is NaN where there is no pick, or no one metric.
    """
    data, location = problem.partition, problem.location
    if location is None:
        return np.full(len(picks), np.nan)
    geometry, rows = location.geometry, data.rows
    is_own = picks < bound_of(data.comm, rows.numbers)
    found = distances_to(geometry, data, rows, rows.positions, np.where(is_own, picks, -1))
    if problem.against is not None:
        at = np.flatnonzero(~is_own)
        found[at] = distances_to(geometry, problem.against, rows, at, picks[at])
    elif rows.radii is not None:
        found[~is_own] = rows.radii[~is_own]
    return np.where(picks < 0, np.nan, geometry.costs(found))
