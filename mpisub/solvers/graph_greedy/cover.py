"""A cover on an instance: the value to reach, the picks that reach it, and those to spare."""

import math
from dataclasses import dataclass

import numpy as np

from mpisub.constraints.constraint import ROUNDING, Constraint
from mpisub.core.arrays import Mask
from mpisub.core.sums import exact_sum
from mpisub.problem.problem import Problem
from mpisub.solvers.graph_greedy.greedy import greedy
from mpisub.solvers.graph_greedy.instance import Instance
from mpisub.solvers.graph_greedy.swaps import LocalSearch
from mpisub.solvers.set_cover.target import check_reachable

# A distance or a floor is rounded down by up to this share.
_EDGE_ROUNDING = 2.0**-19


@dataclass(frozen=True)
class CoverTarget:
    """All ranks make each call."""

    constraint: Constraint
    #: The value that was asked for, and whether that is all there is.
    target: float
    is_everything: bool
    #: The value that the instance must show, so that the true one reaches the target.
    needed: float
    #: No picks reach the target for less.
    least_cost: float

    @staticmethod
    def of(problem: Problem, instance: Instance) -> "CoverTarget":
        assert problem.constraint.cover is not None and instance.candidates.costs is not None
        (amount, is_share), costs = problem.constraint.cover, instance.candidates.costs
        comm, everything = instance.comm, ~instance.nothing()
        whole = instance.value(everything)
        target = amount * whole if is_share else amount
        rounding = _EDGE_ROUNDING * (instance.edges.dtype == np.int64)
        if target > whole * (1 + rounding):
            check_reachable(target, whole, problem)
        left = instance.cost(instance.nothing()) + instance.score(everything) - target
        needed, is_everything = target + rounding * max(left, 0), target >= whole * (1 - ROUNDING)
        least = 0.0
        if target:  # it takes at least one pick
            least = float(comm.allreduce_min(np.array([costs.min(initial=np.inf)]))[0])
        if is_everything and instance.values is None:
            is_needed = LocalSearch(instance, problem.constraint, everything).losses > 0
            least = max(least, exact_sum(costs[is_needed], comm))
        needed = math.inf if is_everything else needed
        target = min(target, whole - rounding * abs(instance.cost(everything)))
        return CoverTarget(problem.constraint, target, is_everything, needed, least)

    def reached(self, instance: Instance, seed: int) -> Mask:
        start = instance.nothing()
        picks = greedy(instance, self.constraint, seed, start, self.needed)
        return self.pruned(instance, picks.added_to(start))

    def pruned(self, instance: Instance, is_picked: Mask) -> Mask:
        if instance.values is not None:
            return is_picked
        slack = max(instance.value(is_picked) - self.needed, 0.0)
        return LocalSearch(instance, self.constraint, is_picked).prune(slack)
