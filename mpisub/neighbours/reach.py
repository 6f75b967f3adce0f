"""Lists that reach far enough for the picks that will be made on them."""

from dataclasses import dataclass, replace

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints
from mpisub.neighbours.anchors import groups_of
from mpisub.neighbours.effort import Effort
from mpisub.neighbours.instance import Instance, without_entries
from mpisub.neighbours.lists import Clients, Lists, Probing, joined, make_lists
from mpisub.neighbours.problem import Location
from mpisub.neighbours.shortlist import picks_by_group
from mpisub.problem.checkpoint import Checkpoint

#: The share of the cost that the lists may hide, before they are made to reach farther.
_MOST_HIDDEN = 0.015
_THINNING, _LENGTH_A_LEVEL, _LENGTH_FOR_COVER = 8, 12, 64


@dataclass
class Lister:
    """Makes instances for the same clients and candidates."""

    problem: Location
    constraint: Constraint
    effort: Effort
    steps: Checkpoint
    clients: Clients
    candidates: Ints
    #: Tells its steps from those of the run's other listers.
    name: str

    def _lists(self, clients: Clients, among: Ints, length: int, name: str) -> Lists:
        problem = self.problem
        probing = Probing(
            length, self.effort.cells_probed, is_exact=self.constraint.cover is not None
        )
        among = among[problem.are_points[among]]
        return make_lists(problem, clients, among, probing, self.steps, f"{self.name} {name}")

    def instance(self, length: int | None) -> Instance:
        """`length` is that of a list, if the user gave one."""
        problem, constraint = self.problem, self.constraint
        picks = np.array([constraint.likely_picks])
        if problem.n_groups > 1:
            picks = picks_by_group(constraint, problem.n_groups)
        groups = groups_of(problem.rows, self.candidates, problem.n_groups)
        sizes = problem.comm.allreduce_sum(np.bincount(groups, minlength=len(picks)))
        if length is None:
            a_pick = np.sum(sizes * (sizes / np.maximum(picks, 1))) / max(sizes.sum(), 1)
            length = self.effort.length(a_pick) if constraint.cover is None else _LENGTH_FOR_COVER
        with problem.comm.stage("lists"):
            lists = self._lists(self.clients, self.candidates, min(length, int(sizes.max())), "")
            if constraint.cover is not None:
                lists = joined([lists, *self._far(self.clients, "far")], self._unserved(lists))
        return self.transposed(lists)

    def transposed(self, lists: Lists) -> Instance:
        problem = self.problem
        with problem.comm.stage("transpose"):
            rows = replace(without_entries(problem.rows, self.candidates), weights=None)
            return Instance(lists, problem.comm.gather_rows(rows).ascending(), problem.space.unit)

    def mended(self, instance: Instance, numbers: Ints, turn: int) -> Lists | None:
        """Return lists that reach farther, if these hide how ill the picks serve some clients.

        In a tight cluster of more rows than a list holds, every floor is low, and no pick seems
        worth making. So look up the nearest pick of each client that has none in its list.
        """
        problem, comm, lists = self.problem, self.problem.comm, instance.lists
        with comm.stage("check"):
            picks = instance.rows.find(numbers)
            unserved = np.sort(lists.table.numbers[instance.served_by(picks)[1][:, 0] < 0])
            unserved = comm.broadcast_array(unserved if comm.is_root else None)
            if not len(unserved):
                return None
            clients = self.clients.part(problem.rows.mask(unserved)[self.clients.at])
            near = self._lists(clients, problem.rows.find(np.sort(numbers)), 2, f"check {turn}")
            floors, places = lists.floors.copy(), lists.places_of(near)
            floors[places] = np.maximum(floors[places], near.least())
            hidden = np.sum((floors - lists.floors) * instance.weights)
            if not comm.broadcast(hidden > _MOST_HIDDEN * instance.cost(picks)):
                return None
            floors[places] = np.maximum(floors[places], near.floors)
            return joined([lists, near, *self._far(clients, f"far {turn}")], floors)

    def _far(self, clients: Clients, name: str) -> list[Lists]:
        """Return lists among ever fewer candidates. One holds a few of a cluster of any size."""
        problem, at = self.problem, self.candidates
        found: list[Lists] = []
        while problem.count(at) > _LENGTH_A_LEVEL:
            level = f"{name} {len(found)}"
            at = at[seeds.chosen(problem.seed, level, problem.rows.numbers[at], 1 / _THINNING)]
            found.append(self._lists(clients, at, _LENGTH_A_LEVEL, level))
        return found

    def _unserved(self, lists: Lists) -> Floats:
        """Return how ill each client of the centre's lists is served before any pick is made."""
        problem, space, clients = self.problem, self.problem.space, self.clients
        lengths = np.minimum(space.dissimilarities(clients.reach), space.worst) * space.unit
        numbers, floors = problem.comm.alltoall(
            np.zeros(len(lengths), np.int64), problem.rows.numbers[clients.at], lengths
        )
        order = np.argsort(numbers)
        return floors[order[np.searchsorted(numbers, lists.table.numbers, sorter=order)]]
