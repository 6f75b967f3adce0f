"""Where a pick serves hundreds of rows, a sample of clients and a shortlist of candidates do.

The best row for a cluster is the one nearest its mean, so the shortlist has those, beside some
drawn at random.
"""

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.problem.checkpoint import Arrays
from mpisub.problem.location import LocationProblem
from mpisub.solvers.lists.clustering import Clustering
from mpisub.solvers.lists.effort import LEAST_CLIENTS, Effort
from mpisub.solvers.lists.lists import Clients

_LEAST_OF_A_KIND = 500


def picks_by_group(constraint: Constraint, n_groups: int) -> Ints:
    """Guess how many picks each group will have."""
    if constraint.caps is None or n_groups == 1:
        return np.full(n_groups, -(-constraint.likely_picks // n_groups))
    share = min(constraint.likely_picks / max(constraint.caps.sum(), 1), 1)
    return np.ceil(constraint.caps * share).astype(np.int64)


def sampled_weights(problem: LocationProblem, importance: Floats, count: float) -> Floats:
    """Draw about so many clients, with weights that make up for the others, whose weight is 0."""
    chances = np.minimum(importance * count, 1)
    at = np.flatnonzero(
        seeds.uniform(problem.seed, "clients", problem.partition.rows.numbers) < chances
    )
    weights = np.zeros(len(chances))
    weights[at] = problem.partition.rows.client_weights[at] / chances[at]
    return weights


class Shortlist:
    def __init__(self, problem: LocationProblem, effort: Effort) -> None:
        self._problem, self._effort = problem, effort
        self._constraint = constraint = problem.constraint
        self._picks = picks_by_group(constraint, problem.location.n_groups)
        self._n_central = max(effort.central * constraint.likely_picks, _LEAST_OF_A_KIND)
        found = problem.checkpoint.by_row("shortlist", problem.partition.rows, self._first)
        at, is_client = found["at"], found["weights"] > 0
        self.clients = Clients.of(problem, at[is_client], found["weights"][is_client])
        self._standing = at[found["is_standing"]]
        self.candidates = at[found["is_standing"] | found["is_central"]]

    def _first(self) -> Arrays:
        problem, k = self._problem, self._constraint.likely_picks
        clustering = Clustering.for_picks(problem, self._picks)
        importance = clustering.importance(k)
        weights = sampled_weights(problem, importance, max(self._effort.clients * k, LEAST_CLIENTS))
        is_standing, is_root = self._on_every_list(importance), np.zeros(len(weights), bool)
        is_root[clustering.central(self._n_central)] = True
        at = np.flatnonzero((weights > 0) | is_standing | is_root)
        found = {"weights": weights, "is_standing": is_standing, "is_central": is_root}
        return {"at": at} | {name: values[at] for name, values in found.items()}

    def around(self, numbers: Ints, lloyd_steps: int, name: str) -> Ints:
        """Return another shortlist, with these picks and the rows near their clusters' means."""
        problem = self._problem

        def central() -> Arrays:
            picks = problem.partition.fetch(numbers)
            clustering = Clustering.around(problem, picks, *self.clients[:2], lloyd_steps)
            return {"at": clustering.central(self._n_central)}

        near = problem.checkpoint.by_row(name, problem.partition.rows, central)["at"]
        return np.unique(
            np.concatenate([near, self._standing, problem.partition.rows.find(numbers)])
        )

    def _on_every_list(self, importance: Floats) -> Mask:
        """Mark some rows at random, and as many of high score or low cost."""
        problem, rows, constraint = self._problem, self._problem.partition.rows, self._constraint
        count = int(max(self._effort.random * constraint.likely_picks, _LEAST_OF_A_KIND))
        chosen = seeds.uniform(problem.seed, "candidates", rows.numbers) < importance * count
        merits = [] if rows.scores is None else [rows.scores]
        if constraint.budget is not None and rows.costs is not None:
            merits.append(-rows.costs)
            merits += [] if rows.scores is None else [rows.scores / rows.costs.clip(1e-300)]
        for merit in merits:
            chosen |= self._best(merit, count)
        return chosen & problem.available

    def _best(self, merits: Floats, count: int) -> Mask:
        """Mark the rows of highest merit, with ties at random."""
        problem = self._problem
        least = problem.comm.kth_largest(merits[problem.available], count)
        chance = count / max(problem.count(np.flatnonzero(merits == least)), 1)
        is_drawn = seeds.chosen(problem.seed, "tied", problem.partition.rows.numbers, chance)
        return (merits > least) | ((merits == least) & is_drawn)
