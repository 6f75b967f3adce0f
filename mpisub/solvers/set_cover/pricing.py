"""The Lagrangian heuristic over every rank's sets, by column generation.

The root prices the items on the sets that it has. The ranks evaluate the bound at those prices on
all the sets, and send those whose items are worth most for their cost.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpisub.bounds.subgradient import dot
from mpisub.cluster.selection import top
from mpisub.constraints.rule import BY_GAIN_PER_COST, Rule
from mpisub.core.arrays import Floats, Ints
from mpisub.core.sums import exact_sum
from mpisub.objectives.columnwise import Columnwise
from mpisub.problem.problem import OracleProblem
from mpisub.solvers.candidates import rows_per_pass
from mpisub.solvers.local_search import in_greedy_order, local_search
from mpisub.solvers.passes import Passes
from mpisub.solvers.set_cover import lagrangian
from mpisub.solvers.set_cover.instance import Demand, SetCover
from mpisub.solvers.set_cover.row_weighting import row_weighting_search
from mpisub.solvers.set_cover.state import CoverState
from mpisub.solvers.set_cover.target import coverable
from mpisub.solvers.state import CompactSolution

_MOST_PRICINGS = 4
_CLOSE_ENOUGH = 0.998
#: Entries that row weighting may read, for each entry of the cover, and at most.
_SEARCH_WORK = {"greedy": (3e4, 1e8), "swap": (5e5, 1e9)}


def demand_of(problem: OracleProblem, rule: Rule) -> Demand | None:
    """Return the items to price, or None if this is not set cover."""
    f, has_scores = problem.oracle, problem.partition.rows.scores is not None
    if not isinstance(f, Columnwise) or f.formula != "coverage" or has_scores:
        return None
    weights = coverable(problem, f)
    columns, amount = np.flatnonzero(weights), rule.enough
    if amount < math.inf and (weights == np.rint(weights)).all():
        amount = float(math.ceil(amount))
    is_all = rule.target > weights.sum() - weights[columns].min(initial=np.inf) * 0.999
    return Demand(columns, weights[columns], None if is_all else amount)


@dataclass
class Pricing:
    problem: OracleProblem
    passes: Passes
    demand: Demand

    def run_pass(self, state: CoverState) -> CoverState:
        """Run two rounds: the ranks price their sets, and the root improves the cover."""
        problem, comm, rows = self.problem, self.problem.comm, self.problem.partition.rows
        assert rows.costs is not None
        with comm.round("price"):
            self.passes.restore(state)
            worth = self._worth(state.prices)
            excess = exact_sum((worth - rows.costs)[worth > rows.costs], comm)
            bound = comm.broadcast(dot(state.prices, self.demand.cheapest(state.prices))) - excess
            worth[rows.find(state.root_rows)] = 0
            keys = BY_GAIN_PER_COST.keys(worth, rows.costs)
            count = rows_per_pass(problem, len(state.best.numbers))
            self.passes.send(rows.take(top(keys, rows.numbers, count, comm)))
        with comm.round("cover"), comm.others_waiting():
            state.least_cost = max(state.least_cost, bound)
            state.pricings += 1
            is_last = bound >= _CLOSE_ENOUGH * state.root_bound or state.pricings == _MOST_PRICINGS
            if comm.is_root:
                state = self.improve(state, is_last)
            shared = self.passes.end_pass(state, state.phase + 1)
        assert isinstance(shared, CoverState)
        return shared

    def _worth(self, prices: Floats) -> Floats:
        """Return the total price of the items of each of this rank's sets."""
        rows = self.problem.partition.rows
        weights = np.zeros(rows.n_columns)
        weights[self.demand.columns] = prices
        priced = Columnwise("coverage", np.ones(rows.n_columns, np.uint8), weights)
        return priced.gains(self.problem.oracle.initial_state, rows, rows.positions)

    def improve(self, state: CoverState, is_last: bool) -> CoverState:
        """On the root: tune the prices and look for a cheaper cover, harder in the last pass."""
        pool, [search] = self.passes.received, self.passes.searches
        assert pool is not None
        cover = SetCover.of(pool, self.demand)
        prices = state.prices if len(state.prices) else lagrangian.first_prices(cover)
        picks = cover.pruned(pool.find(state.best.numbers))
        prices, bound, picks = lagrangian.tune(cover, prices, picks, tries=8 if is_last else 2)
        if self.passes.sends_everything:
            state.least_cost = max(state.least_cost, bound)
        if is_last and self.demand.amount is None:
            picks = self._search(cover, prices, picks, cover.rounded_up(bound))
        solution = in_greedy_order(search, pool.take(np.sort(picks)))
        if is_last and self.demand.amount is not None:  # row weighting needs a full cover
            is_thorough = self.problem.method.finish == "swap"
            solution = local_search([search], pool, solution, self.problem.seed, is_thorough)
        best, prices = CompactSolution.of(solution), np.empty(0) if is_last else prices
        return replace(state, done=is_last, best=best, prices=prices, root_bound=bound)

    def _search(self, cover: SetCover, prices: Floats, picks: Ints, least: float) -> Ints:
        if cover.cost(picks) <= least:
            return picks
        per_entry, most = _SEARCH_WORK[self.problem.method.finish]
        work = min(per_entry * cover.sets.row_nnz[picks].sum(), most)
        _, _, reduced_costs = lagrangian.lower_bound(cover, prices)
        return row_weighting_search(cover, reduced_costs, picks, least, self.problem.seed, work)
