"""The cheapest picks whose value reaches a target.

Greedy by gain for cost on min(f, T) costs at most 1 + ln(T / what was missing before its last pick)
times the least (Wolsey, 1982). The centre then drops needless picks. For coverage it also prices
the items: the ranks send the sets that look cheap at those prices, and check the bound.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mpisub.bounds.subgradient import dot
from mpisub.constraints.constraint import ROUNDING
from mpisub.constraints.relaxation import exact_sum, top
from mpisub.constraints.rule import Rule
from mpisub.constraints.usage import cost_of, prefix_sums
from mpisub.core.arrays import Floats
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.sequential.table import search_for
from mpisub.solvers.candidates import rows_per_pass
from mpisub.solvers.local_search import in_greedy_order, local_search, pruned
from mpisub.solvers.passes import Passes
from mpisub.solvers.set_cover import lagrangian
from mpisub.solvers.set_cover.instance import Demand, SetCover
from mpisub.solvers.set_cover.local_search import local_search as row_weighting_search
from mpisub.solvers.set_cover.total_value import coverable, value_of_all
from mpisub.solvers.state import CompactSolution, RoundState, fetch, load_state

_MOST_PRICINGS = 4
_CLOSE_ENOUGH = 0.998
#: Entries that the local search may read, for each entry of the cover, and at most.
_SEARCH_WORK = {"greedy": (3e4, 1e8), "swap": (5e5, 1e9)}


@dataclass
class _Priced(RoundState):
    """How things stand once greedy's picks are final."""

    guarantee: float = 1.0
    target: float = 0.0
    least_cost: float = 0.0
    #: The items' prices, the bound that they give on the centre's rows, and the passes they took.
    prices: Floats = field(default_factory=lambda: np.empty(0))
    promised: float = 0.0
    pricings: int = 0


def cheapest_cover(problem: OracleProblem) -> Outcome:
    if problem.oracle.is_estimate:
        raise InputError("--cover needs the true value, not a sample's; give --clients all.")
    cover, progress = _Cover(problem), _begin(problem)
    progress = cover.passes.run(progress, cover.after_greedy)
    assert isinstance(progress, _Priced)
    while not progress.done:
        progress = cover.price_all_rows(progress)
    [solution] = fetch(problem, progress.best)
    least = min(whole_cost(problem, progress.least_cost), cost_of(solution.rows))
    return Outcome(solution, progress.guarantee, math.inf, progress.target, least)


def whole_cost(problem: OracleProblem, bound: float) -> float:
    """Allow for rounding in a bound, and round it up if every cost is a whole number."""
    costs = problem.partition.rows.costs
    assert costs is not None
    has_fractions = problem.comm.any(bool((costs != np.rint(costs)).any()))
    bound = max(bound * (1 - 1e-10), 0.0) if bound > 1e-80 else 0.0
    return bound if has_fractions else float(math.ceil(bound))


def _begin(problem: OracleProblem) -> RoundState:
    saved, names = problem.checkpoint.state, vars(_Priced()).keys() - vars(RoundState()).keys()
    own = problem.comm.broadcast({name: saved.pop(name) for name in names & saved.keys()})
    if not own:
        return load_state(problem)
    own["prices"] = np.array(own["prices"], np.float64)
    return _Priced(**vars(load_state(problem)), **own)


def _target(problem: OracleProblem) -> float:
    """Return the value to reach, or infinity for all that there is."""
    assert problem.constraint.cover is not None
    amount, is_share = problem.constraint.cover
    if is_share:
        return math.inf if amount == 1 else amount * value_of_all(problem)
    if isinstance(problem.oracle, Columnwise):  # otherwise greedy finds out as soon
        _check_reach(amount, whole := value_of_all(problem), problem)
        return math.inf if amount >= whole * (1 - ROUNDING) else amount
    return amount


def _check_reach(target: float, whole: float, problem: OracleProblem) -> None:
    if whole < target * (1 - 1e-9):
        worth = "add {} to the initial ones" if len(problem.initial) else "are worth {}"
        raise InputError(
            f"--cover {target:.12g} cannot be reached: all the rows together "
            f"{worth.format(f'{whole:.12g}')}. Give at most that, or a share such as 100%."
        )


class _Cover:
    def __init__(self, problem: OracleProblem) -> None:
        self.problem, self.rule = problem, Rule(0.0, _target(problem))
        self.search = search_for(problem.oracle, problem.constraint, self.rule)
        self.passes, self.need = Passes(problem, [self.search]), self._need()

    def _need(self) -> Demand | None:
        """Return the items to price, if this is set cover."""
        f, problem = self.problem.oracle, self.problem
        is_coverage = isinstance(f, Columnwise) and f.formula == "coverage"
        if (
            not is_coverage
            or problem.partition.rows.scores is not None
            or problem.method.finish == "none"
        ):
            return None
        weights = coverable(problem, f)
        columns, amount = np.flatnonzero(weights), self.rule.enough
        if amount < math.inf and (weights == np.rint(weights)).all():
            amount = float(math.ceil(amount))
        is_all = self.rule.target > weights.sum() - weights[columns].min(initial=np.inf) * 0.999
        return Demand(columns, weights[columns], None if is_all else amount)

    def after_greedy(self, pool: Rows, paths: list[Solution]) -> RoundState:
        [path], finish = paths, self.problem.method.finish
        if self.rule.target < math.inf:
            _check_reach(self.rule.target, path.value, self.problem)
        target = min(self.rule.target, path.value)
        # Summed from the end, what is missing keeps its digits however large the target is.
        missing = prefix_sums(path.gains[::-1])[:0:-1] - (path.value - target)
        # No row gained more for its cost than each pick did, so what was missing costs as much.
        least = float(np.max(missing / self.search.steps(path).keys[: len(path)], initial=0))
        ratio = 1 + math.log(target / missing[-1]) if len(path) > 1 else 1.0
        progress = _Priced(
            done=True,
            best=CompactSolution.of(path),
            guarantee=1 / ratio,
            target=target,
            least_cost=least,
        )
        if finish == "none" or not cost_of(path.rows):
            return progress if finish == "none" else self._with(progress, pruned(self.search, path))
        if self.need is None:
            path = pruned(self.search, path)
            found = local_search(
                [self.search], pool, path, self.problem.seed, thorough=finish == "swap"
            )
            return self._with(progress, path if found is path else pruned(self.search, found))
        return self._at_centre(progress, is_last=self.passes.sends_everything)

    @staticmethod
    def _with(progress: _Priced, solution: Solution) -> _Priced:
        return replace(progress, best=CompactSolution.of(solution))

    def price_all_rows(self, progress: _Priced) -> _Priced:
        """Prove the centre's bound on all the rows, and send it those that look cheapest."""
        problem, comm, rows, need = (
            self.problem,
            self.problem.comm,
            self.problem.partition.rows,
            self.need,
        )
        assert need is not None and rows.costs is not None
        with comm.round("price"):
            self.passes.restore(progress)
            worth = self._priced(progress.prices).gains(problem.oracle.origin, rows, rows.positions)
            excess = exact_sum((worth - rows.costs)[worth > rows.costs], comm)
            bound = comm.broadcast(dot(progress.prices, need.cheapest(progress.prices))) - excess
            worth[rows.find(progress.root_rows)] = 0
            count = rows_per_pass(problem, len(progress.best.numbers))
            self.passes.send(
                rows.take(top(Rule(0.0).keys(worth, rows.costs), rows.numbers, count, comm))
            )
        with comm.round("cover"), comm.others_waiting():
            is_last = bound >= _CLOSE_ENOUGH * progress.promised
            progress.least_cost = max(progress.least_cost, bound)
            progress.pricings += 1
            if comm.is_root:
                progress = self._at_centre(progress, is_last or progress.pricings == _MOST_PRICINGS)
            announced = self.passes.end_pass(progress, progress.phase + 1)
        assert isinstance(announced, _Priced)
        return announced

    def _priced(self, prices: Floats) -> Columnwise:
        """Return coverage with the prices for weights."""
        assert self.need is not None
        weights = np.zeros(self.problem.partition.rows.n_columns)
        weights[self.need.columns] = prices
        return Columnwise("coverage", np.ones(len(weights), np.uint8), weights)

    def _at_centre(self, progress: _Priced, is_last: bool) -> _Priced:
        pool, need, finish = self.passes.received, self.need, self.problem.method.finish
        assert pool is not None and need is not None
        sets, picks = SetCover.of(pool, need), pool.find(progress.best.numbers)
        prices = progress.prices if len(progress.prices) else lagrangian.first_prices(sets)
        prices, promised, picks = lagrangian.tune(
            sets, prices, sets.pruned(picks), 8 if is_last else 2
        )
        if self.passes.sends_everything:
            progress.least_cost = max(progress.least_cost, promised)
        if (
            is_last
            and need.amount is None
            and sets.cost(picks) > (least := sets.rounded_up(promised))
        ):
            each, most = _SEARCH_WORK[finish]
            work = min(each * sets.sets.row_nnz[picks].sum(), most)
            reduced = lagrangian.lower_bound(sets, prices)[2]
            picks = row_weighting_search(sets, reduced, picks, least, self.problem.seed, work)
        solution = in_greedy_order(self.search, pool.take(np.sort(picks)))
        if is_last and need.amount is not None:
            solution = local_search(
                [self.search], pool, solution, self.problem.seed, finish == "swap"
            )
        prices = np.empty(0) if is_last else prices
        return replace(
            self._with(progress, solution), done=is_last, prices=prices, promised=promised
        )
