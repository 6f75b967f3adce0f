"""Where a pick serves hundreds of rows, a sample of clients and a shortlist of candidates do.

The best row for a cluster is the one nearest its mean, so the shortlist has those, beside some
drawn at random.
"""

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.sums import ExactSums
from mpisub.graph.placement import rows_named
from mpisub.index.index import groups_of
from mpisub.problem.checkpoint import Arrays
from mpisub.problem.location import LocationProblem
from mpisub.solvers.lists.clients import Clients, Searcher
from mpisub.solvers.lists.clustering import Clustering
from mpisub.solvers.lists.effort import LEAST_CLIENTS, Effort, picks_by_group

# With few picks, each kind of candidate has so many for each pick, up to so many in all.
_A_PICK_IF_FEW, _MOST_IF_FEW = 80, 500
_NEAREST_TO_TARGET = 2


def sampled_weights(problem: LocationProblem, importance: Floats, count: float) -> Floats:
    """Draw about so many clients, with weights that make up for the others, whose weight is 0."""
    clients = problem.location.clients(problem.partition)
    chances = np.minimum(importance * count, 1)
    at = np.flatnonzero(seeds.uniform(problem.seed, "clients", clients.numbers) < chances)
    weights = np.zeros(len(chances))
    weights[at] = clients.client_weights[at] / chances[at]
    return weights


class Shortlist:
    """All ranks make each call."""

    def __init__(self, problem: LocationProblem, effort: Effort, searcher: Searcher) -> None:
        self._problem, self._effort, self._searcher = problem, effort, searcher
        self._picks = picks_by_group(problem.constraint, problem.location.n_groups)
        self._n_central = self._sizes(effort.central).sum()
        k, clustering = problem.constraint.likely_picks, Clustering.for_picks(problem, self._picks)
        importance = clustering.importance(k)
        weights = sampled_weights(problem, importance, max(effort.clients * k, LEAST_CLIENTS))
        self.clients = Clients.weighing(problem, weights)
        #: The candidates that every shortlist has.
        self._lasting = np.flatnonzero(
            (self._random(importance) | self._best_or_cheapest()) & problem.eligible
        )
        self.candidates = np.union1d(self._lasting, clustering.central(self._n_central))

    def around(self, at: Ints, lloyd_steps: int, name: str) -> Ints:
        """Return another shortlist, with these picks and the rows near their clusters' means."""
        problem, rows, clients = self._problem, self._problem.partition.rows, self.clients

        def central() -> Arrays:
            clustering = Clustering.around(problem, at, clients.at, clients.weights, lloyd_steps)
            return {"at": clustering.central(self._n_central)}

        near = problem.checkpoint.by_row(name, rows, central)["at"]
        return np.unique(np.concatenate([near, self._lasting, at]))

    def _sizes(self, a_pick: float) -> Floats:
        """Return how many candidates of one kind each group gets."""
        return np.maximum(
            a_pick * self._picks, np.minimum(_A_PICK_IF_FEW * self._picks, _MOST_IF_FEW)
        )

    def _random(self, importance: Floats) -> Mask:
        """Mark rows drawn as clients are, or else the nearest to such clients of a target."""
        problem, rows, clients = self._problem, self._problem.partition.rows, self.clients.rows
        sizes, marks = self._sizes(self._effort.random), np.zeros(len(rows), bool)
        draws = seeds.uniform(problem.seed, "candidates", clients.numbers)
        if len(sizes) > 1:
            groups = groups_of(clients, clients.positions, len(sizes))
            # One far outlier must not take all of its group's draws.
            shares = np.minimum(importance, 1 / sizes.sum())
            totals = ExactSums(len(sizes)).add(shares, groups).allreduce(problem.comm).values()
            return draws * totals[groups] < importance * sizes[groups]
        if problem.location.target is None:
            marks = draws < importance * sizes[0]
        else:
            drawn = Clients.weighing(problem, 1.0 * (draws < importance * sizes[0]))
            among = np.flatnonzero(problem.eligible)
            near = self._searcher.nearest(drawn, among, _NEAREST_TO_TARGET, "near the target")
            marks[rows_named(problem.comm, rows, near.neighbours())] = True
        if (caps := problem.constraint.caps) is not None:  # every quota must find some rows
            groups = groups_of(rows, rows.positions, len(caps))
            picks = picks_by_group(problem.constraint, len(caps))
            wanted = self._effort.random * (picks + 1) * (picks > 0)
            mine = np.bincount(groups[problem.eligible], minlength=len(caps))
            draws = seeds.uniform(problem.seed, "quotas", rows.numbers)
            marks |= draws * problem.comm.allreduce_sum(mine)[groups] < wanted[groups]
        return marks

    def _best_or_cheapest(self) -> Mask:
        """Mark the rows of highest score or least cost."""
        rows, count = self._problem.partition.rows, int(self._sizes(self._effort.random).sum())
        merits, marks = [] if rows.scores is None else [rows.scores], np.zeros(len(rows), bool)
        if self._problem.constraint.budget is not None and rows.costs is not None:
            merits.append(-rows.costs)
            merits += [] if rows.scores is None else [rows.scores / rows.costs.clip(1e-300)]
        for merit in merits:
            marks |= self._best(merit, count)
        return marks

    def _best(self, merits: Floats, count: int) -> Mask:
        """Mark the rows of highest merit, with ties at random."""
        problem = self._problem
        least = problem.comm.kth_largest(merits[problem.eligible], count)
        chance = count / max(problem.count(np.flatnonzero(merits == least)), 1)
        is_drawn = seeds.chosen(problem.seed, "tied", problem.partition.rows.numbers, chance)
        return (merits > least) | ((merits == least) & is_drawn)
