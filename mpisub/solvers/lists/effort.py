"""How hard a run on lists tries."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Ints
from mpisub.index.index import groups_of
from mpisub.problem.location import LocationProblem
from mpisub.problem.options import Method

#: A sample of clients is never smaller.
LEAST_CLIENTS = 32_000
_SPARE_PLACES = 26
# So few rows are listed in a moment, however thoroughly.
_FEW_ROWS = 1 << 14
# A shortlist pays from so many rows for each pick, if the lists would have so many entries.
_ROWS_OF_LONG_LISTS, _MOST_ENTRIES = 40, 1 << 26


@dataclass(frozen=True)
class Effort:
    #: How many picks a list should hold, were they spread evenly.
    picks_a_list: float
    cells_probed: int
    sweeps: int
    #: The share of the candidates that are tried for a swap more than once.
    retried: float
    #: Above so many rows for each pick, clients are sampled and candidates shortlisted.
    most_rows: float
    #: Then, for each pick: the clients, and the candidates near a centroid and at random.
    clients: float
    central: float
    random: float
    #: Lloyd's steps before each further shortlist, which starts from the picks.
    refinements: tuple[int, ...]
    #: Another turn of swaps follows one that saves this share of the cost.
    worth_a_turn: float

    def length(self, candidates_a_pick: float) -> int:
        return math.ceil(self.picks_a_list * candidates_a_pick) + _SPARE_PLACES

    def wants_shortlist(self, n_clients: int, candidates_a_pick: float) -> bool:
        is_bulky = n_clients * self.length(candidates_a_pick) > _MOST_ENTRIES
        return candidates_a_pick > (_ROWS_OF_LONG_LISTS if is_bulky else self.most_rows)


USUAL = Effort(1.2, 8, 4, 0.15, 160, 200, 15, 8, (4,), 0.02)
_ON_FEW_ROWS = replace(USUAL, picks_a_list=4, cells_probed=16, retried=1, worth_a_turn=0.003)
_THOROUGH = Effort(4, 16, 12, 1, 300, 400, 40, 20, (1, 3), 0.001)


def effort_for(method: Method, n: int) -> Effort:
    if method.finish == "swap":
        return _THOROUGH
    return USUAL if n > _FEW_ROWS else _ON_FEW_ROWS


def picks_by_group(constraint: Constraint, n_groups: int) -> Ints:
    """Guess how many picks each group will have."""
    if constraint.caps is None or n_groups == 1:
        return np.full(n_groups, -(-constraint.likely_picks // n_groups))
    share = min(constraint.likely_picks / max(constraint.caps.sum(), 1), 1)
    return np.ceil(constraint.caps * share).astype(np.int64)


def candidates_a_pick(problem: LocationProblem, among: Ints) -> float:
    """Return how many of these rows there are for each pick, in the group of a typical one."""
    picks = picks_by_group(problem.constraint, problem.location.n_groups)
    groups = groups_of(problem.partition.rows, among, len(picks))
    sizes = problem.comm.allreduce_sum(np.bincount(groups, minlength=len(picks)))
    return float(np.sum(sizes * (sizes / np.maximum(picks, 1))) / max(sizes.sum(), 1))
