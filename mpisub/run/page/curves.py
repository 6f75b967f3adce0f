"""How good the first j picks are, and how good as many random rows are."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.problem.distances import Reach, TableProblem
from mpisub.problem.problem import OracleProblem, Outcome, Problem, SpreadSolution
from mpisub.result import Result
from mpisub.run.page import chance
from mpisub.run.page.chance import RowSequence
from mpisub.run.page.distances import ClientDistances
from mpisub.run.plan import Plan

_STEPS = 100


@dataclass
class Curves:
    #: "value", or the kind of distance.
    measure: str
    #: The prefixes of the picks at which the curves are known.
    counts: Ints
    #: What those cost, if random rows are matched by cost and not by number.
    costs: Floats | None
    picks: Floats
    #: A line for each run of random rows. Both curves are NaN while a row has no pick near it.
    randoms: Floats
    #: What no picks can beat.
    bound: float | None
    #: How many rows the random picks were judged on, if not on all.
    sample: int | None = None

    @property
    def is_distance(self) -> bool:
        return self.measure != "value"

    @property
    def random(self) -> Floats:
        return self.randoms.mean(axis=0)


def curves_of(plan: Plan, result: Result, picks: RowSequence, sizes: Ints) -> Curves | None:
    """All ranks make the call. Only the root has the `picks`, and gets the answer."""
    problem, comm = plan.problem, plan.problem.comm
    count = comm.broadcast(len(picks.numbers))
    is_distance = problem.location is not None or isinstance(problem, TableProblem)
    counts = _prefixes(count)
    runs = _runs(
        count, is_distance or (isinstance(problem, OracleProblem) and problem.oracle.is_cheap)
    )
    is_priced = _is_priced(problem, picks)
    costs = comm.broadcast(_from_zero(picks.costs)[counts] if is_priced and comm.is_root else None)
    if costs is None:
        randoms = chance.like_in_groups(problem, picks, sizes, runs)
        prefixes = [counts] * runs
    else:
        randoms = chance.like_in_cost(problem, picks, sizes, runs)
        prefixes = [np.searchsorted(r.costs.cumsum(), costs * (1 + 1e-9), "right") for r in randoms]
    pairs = list(zip(randoms, comm.broadcast(prefixes), strict=True))
    if not is_distance:
        along = [(_values(plan, random), at) for random, at in pairs]
        if not comm.is_root:
            return None
        values = np.array([every[at] for every, at in along])
        own = _from_zero(np.array(result.gains))[counts]
        return Curves("value", counts, costs, own, values, result.upper_bound)
    if isinstance(problem, TableProblem):
        own, *lines = (_along_table(problem, *pair) for pair in [(picks, counts), *pairs])
        measure, bound = (
            "radius" if problem.is_k_center else "mean distance",
            result.distance_lower_bound,
        )
        return Curves(measure, counts, costs, own, np.array(lines), bound or None)
    clients = ClientDistances(problem, result, picks, counts, runs)
    sampled = clients.along(picks, counts)
    others = np.array([clients.along(random, at) for random, at in pairs])
    if not comm.is_root:
        return None
    own = clients.corrected(sampled)
    if clients.sample and not clients.is_radius:
        # The sample errs alike for both, and its error for the picks is known.
        others = np.maximum(others + np.nan_to_num(own - sampled), 0)
    return Curves(clients.measure, counts, costs, own, others, clients.bound(own), clients.sample)


def _along_table(problem: TableProblem, picks: RowSequence, prefixes: Ints) -> Floats:
    """Return the measure at each prefix, or NaN while some client has no pick."""
    rows = problem.partition.fetch(problem.comm.broadcast(picks.numbers))
    reach, found = Reach(problem), np.full(len(prefixes), np.nan)
    for step, (start, stop) in enumerate(pairwise([0, *prefixes.tolist()])):
        for at in range(start, stop):
            reach.add(rows, at)
        if reach.is_whole:
            mean, radius = reach.of_reached()
            found[step] = radius if problem.is_k_center else mean
    return found


def _prefixes(count: int) -> Ints:
    """Evenly spaced, with more at the start, where the curves bend."""
    even = np.arange(_STEPS + 1) * count // _STEPS
    early = np.geomspace(1, max(count / 10, 1), _STEPS // 4).astype(np.int64)
    return np.unique(np.minimum(np.append(even, early), count))


def _runs(count: int, is_cheap: bool) -> int:
    """Many random rows vary little from run to run, and take longer."""
    scale = 100 if is_cheap else 5
    return 5 if count <= 2 * scale else 3 if count <= 10 * scale else 1


def _is_priced(problem: Problem, picks: RowSequence) -> bool:
    costs = problem.partition.rows.costs
    if costs is None or not problem.comm.any(picks.costs.any()):
        return False
    varies = problem.comm.allreduce_max(np.array([np.abs(costs - 1).max(initial=0)]))[0] > 0
    return bool(varies) and (
        problem.constraint.budget is not None or problem.constraint.cover is not None
    )


def _from_zero(amounts: Floats) -> Floats:
    return np.append(0.0, amounts.cumsum())


def _values(plan: Plan, random: RowSequence) -> Floats:
    problem = plan.problem
    picks = SpreadSolution.scatter(random.numbers, problem.partition)
    gains = plan.evaluator(problem, Outcome(problem.solution_of(picks), None, np.inf)).gains
    return _from_zero(picks.gather(problem.comm, gains))
