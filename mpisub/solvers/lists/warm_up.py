"""A first run compiles the search's kernels on one rank of a node, and the graph's on another."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.constraints.constraint import Constraint
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph, edges_to
from mpisub.graph.halo import Halo
from mpisub.graph.placement import Placement
from mpisub.index.flat import FlatIndex
from mpisub.jit import cache
from mpisub.problem.location import LocationProblem
from mpisub.problem.problem import Work
from mpisub.solvers.graph_greedy.greedy import greedy
from mpisub.solvers.graph_greedy.instance import Instance
from mpisub.solvers.graph_greedy.swaps import LocalSearch


def compile_side_by_side(problem: LocationProblem) -> None:
    """Each runs its half on a few rows. All ranks make the call."""
    comm, few = problem.comm, problem.partition.rows.span(0, 2)
    if comm.size == 1 or not comm.any(cache.has_compiled()):
        return
    if comm.node.is_leader:
        FlatIndex(problem.location.geometry, few).search(few, few.positions, 1, is_exact=True)
        return
    with cache.without_leader():
        _pick_and_swap()


def _pick_and_swap() -> None:
    alone, at = Communicator.single(), np.arange(2)
    rows = Rows.dense(at, np.zeros((2, 1), np.float32))

    def lists() -> Graph:
        return Graph.from_lists(at, edges_to(np.array([[0, 1], [1, 0]]), np.array([0.0, 1.0])))

    placement = Placement(alone, rows, at, at, lists())
    indptr, edges, ghosts = placement.transpose(lists())
    halo, floors = Halo(alone, ghosts, 2), np.full(2, 2.0)
    instance = Instance(
        alone, Work(), placement.candidates, indptr, edges, None, halo, 2, floors, floors
    )
    instance = instance.extended(placement.transpose(lists()))
    is_picked = greedy(instance, Constraint(1), 0, instance.nothing()).added_to(instance.nothing())
    LocalSearch(instance, Constraint(1), is_picked).swap(1)
