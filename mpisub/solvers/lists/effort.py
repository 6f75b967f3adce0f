"""How hard a run on lists tries."""

import math
from dataclasses import dataclass, replace

from mpisub.problem.options import Method

#: A sample of clients is never smaller.
LEAST_CLIENTS = 20_000
_SPARE_PLACES = 22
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
    #: Above so many rows for each pick, clients are sampled and candidates shortlisted.
    most_rows: float
    #: Then, for each pick: the clients, and the candidates near a centre and at random.
    clients: float
    central: float
    random: float
    #: Lloyd's steps before each further shortlist, which starts from the picks.
    refinements: tuple[int, ...]

    def length(self, candidates_a_pick: float) -> int:
        return math.ceil(self.picks_a_list * candidates_a_pick) + _SPARE_PLACES

    def wants_shortlist(self, n: int, k: int) -> bool:
        is_bulky = n > _ROWS_OF_LONG_LISTS * k and n * self.length(n / k) > _MOST_ENTRIES
        return is_bulky or n > max(self.most_rows * k, LEAST_CLIENTS / 2)


_USUAL = Effort(1.8, 8, 3, 160, 200, 20, 10, (2,))
_THOROUGH = Effort(4, 16, 12, 300, 400, 40, 20, (1, 3))


def effort_for(method: Method, n: int) -> Effort:
    if method.finish == "swap":
        return _THOROUGH
    return _USUAL if n > _FEW_ROWS else replace(_USUAL, picks_a_list=4, cells_probed=16)
