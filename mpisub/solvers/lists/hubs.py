"""Candidates for the clients whose nearest pick is far beyond the ends of their lists.

No row of a large, tight cluster is on more than a few lists, so none seems worth picking, and
none better than another. A hub is a row that is put on the lists of a whole cluster.
"""

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints
from mpisub.core.sums import exact_sum
from mpisub.graph.placement import rows_named
from mpisub.problem.location import LocationProblem
from mpisub.solvers.lists.clients import Clients
from mpisub.solvers.lists.clustering import Clustering

_PICKS_A_HUB, _LEAST_HUBS = 8, 8
# A cluster's mean is taken from a sample of the clients, if that has enough of its members.
_SAMPLED, _LEAST_MEMBERS = 1 << 13, 24
CENTRAL_A_CLUSTER = 4


def random_hubs(
    problem: LocationProblem, clients: Clients, hidden: Floats, nearest: Ints, n_picks: int,
    purpose: str,
) -> Ints:  # fmt: skip
    """Draw clients by their `hidden` cost, as k-means++ would. Return their `nearest` rows."""
    chances = hidden / exact_sum(hidden, problem.comm) * (n_picks / _PICKS_A_HUB + _LEAST_HUBS)
    is_drawn = seeds.uniform(problem.seed, purpose, clients.numbers) < chances
    return rows_named(problem.comm, problem.partition.rows, nearest[is_drawn])


def central_hubs(problem: LocationProblem, clients: Clients, picks: Ints, purpose: str) -> Ints:
    """Take the pick that serves each client. Return the rows near the largest clusters' means."""
    comm, chance = problem.comm, _SAMPLED / max(problem.count(clients.at), 1)
    is_drawn = seeds.chosen(problem.seed, purpose, clients.numbers, chance)
    numbers, counts = np.unique(np.concatenate(comm.allgather(picks[is_drawn])), return_counts=True)
    if not len(numbers := numbers[counts >= _LEAST_MEMBERS]):
        return numbers
    members = clients.part(is_drawn & np.isin(picks, numbers))
    centroids = problem.partition.rows.find(numbers)
    clustering = Clustering.around(problem, centroids, members.at, members.weights, 1)
    return clustering.central(CENTRAL_A_CLUSTER * len(numbers))
