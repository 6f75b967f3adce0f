"""An order of the picks in which every prefix is a good selection of its size.

Lists see nothing far off, so greedy's order on them would begin no better than random rows.
Instead, solve the same problem on the picks, weighted by the clients that they serve, at a tenth
of the size. Those come first, in an order found the same way, and greedy orders the rest.
"""

from dataclasses import replace

import numpy as np

from mpisub.cluster import scan
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.location import LocationProblem
from mpisub.problem.options import Method
from mpisub.problem.problem import Work
from mpisub.solvers.graph_greedy.greedy import greedy
from mpisub.solvers.lists.effort import USUAL
from mpisub.solvers.lists.selection import Selection

_SHRINK = 10
# So few picks have complete lists, and greedy orders them all.
_FEW_PICKS = 64
# So few are not worth the messages: every rank orders them by itself.
_ORDERED_ALONE = 2048


def places_of_picks(problem: LocationProblem, at: Ints, weights: Floats) -> Ints:
    """Return the place in the order of each of this rank's picks, which are the rows `at`."""
    comm, size = problem.comm, problem.count(at)
    if not size:
        return at
    small = _on_picks(problem, at, weights, size)
    if size <= _ORDERED_ALONE and comm.size > 1:
        return _places_alone(small)
    places = np.full(len(at), -1)
    if size <= _FEW_PICKS:
        selection = Selection.prepare(small, length=size)
    else:
        selection = Selection.prepare(small, effort=USUAL if size > _ORDERED_ALONE else None)
        selection.pick()
        selection.improve()
        first = selection.at
        places[first] = places_of_picks(small, first, selection.served()[first])
    lists, n_first = selection.lists, problem.count(np.flatnonzero(places >= 0))
    rest = greedy(lists.instance, Constraint(size), problem.seed, selection.is_picked)
    later = lists.places_of(rest)
    places = np.where(later >= 0, n_first + later, places)
    # Picks that add nothing here come last.
    idle, n_placed = np.flatnonzero(places < 0), problem.count(np.flatnonzero(places >= 0))
    places[idle] = n_placed + scan.places(comm, problem.partition.rows.numbers[at[idle]])
    return places


def _places_alone(small: LocationProblem) -> Ints:
    mine, work = small.partition.rows, Work()
    rows = small.comm.allgather_rows(mine)
    partition = Partition(Communicator.single(), rows, len(rows))
    alone = small.becoming(LocationProblem, partition=partition, work=work)
    alone.initial_rows = small.initial_rows
    places = places_of_picks(alone, rows.positions, rows.client_weights)
    small.work.supersteps += work.supersteps
    small.work.gains += work.gains * small.comm.is_root
    return places[mine.numbers]


def _on_picks(problem: LocationProblem, at: Ints, weights: Floats, size: int) -> LocationProblem:
    """The picks are numbered afresh, so that nothing has the size of the input."""
    comm, rows = problem.comm, problem.partition.rows.take(at)
    rows = replace(rows, numbers=scan.places(comm, rows.numbers), weights=weights, costs=None)
    small = problem.becoming(
        LocationProblem,
        partition=Partition(comm, rows, size),
        location=replace(problem.location, target=None),
        constraint=Constraint(
            max(size // _SHRINK, 1), within_groups=problem.constraint.within_groups
        ),
        method=Method(),
        initial=problem.initial[:0],
        set_aside=None,
        checkpoint=Checkpoint(comm),
    )
    small.initial_rows = problem.initial_rows
    return small
