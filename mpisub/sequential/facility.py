"""The search for exact facility location, which makes the most of each matrix product."""

from typing import Any

import numpy as np

from mpisub.core.arrays import Ints, Mask
from mpisub.core.rows import Rows
from mpisub.objectives.facility import Facility
from mpisub.objectives.oracle import Solution, with_scores
from mpisub.sequential.batched import BatchedSearch, Test
from mpisub.sequential.facility_kernels import might_pass


class FacilitySearch(BatchedSearch[Facility]):
    _swept: tuple[Any, ...] = (None,)

    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        # It will need nearly all of them, and large products are quicker than lazy small ones.
        if self.constraint.k - len(solution) > 1:
            self.f.prefetch_all(rows)
        return super().greedy(rows, solution)

    def _pass_chunk(self, rows: Rows, at: Ints, tests: list[Test], passed: Mask) -> None:
        """Rule most rows out in one compiled sweep, and leave the rest to the careful loop."""
        cheap = [test for test in tests if self.f.is_closed_form(test.state)]
        super()._pass_chunk(rows, at, cheap, passed)
        if self._swept[0] is not tests:
            rest = [test for test in tests if not self.f.is_closed_form(test.state)]
            paths = np.array([id(test.bounds) for test in rest])
            floors = np.array([test.state.floors for test in rest])
            thresholds = np.array([test.threshold.gain for test in rest], np.float64)
            self._swept = tests, rest, (floors, thresholds, np.diff(paths, prepend=0) != 0)
        _, rest, arrays = self._swept
        if rest and len(at := at[~passed[at]]):
            scores, might = with_scores(np.zeros(len(at)), rows, at), np.empty(len(at), bool)
            might_pass(*self.f.table_for(rows, at), scores, *arrays, might)
            super()._pass_chunk(rows, at[might], rest, passed)
