"""The searches for objectives that are summed over groups."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.constraints.usage import Usage
from mpisub.core.arrays import Floats, Mask
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.facility_in_groups import SmallGroups
from mpisub.objectives.oracle import Solution, State
from mpisub.objectives.within_groups import WithinGroups, by_group
from mpisub.sequential.batched import BatchedSearch
from mpisub.sequential.columns import ColumnSearch
from mpisub.sequential.lazy_greedy import Picked
from mpisub.sequential.path_check import PathCheck


class SmallGroupsSearch(BatchedSearch[SmallGroups]):
    """The compiled loops, on each row's line of the table of similarities."""

    @cached_property
    def _on_lines(self) -> ColumnSearch:
        return ColumnSearch(self.f.columns, self.constraint, self.rule)

    def pick_lazily(self, rows: Rows, keys: Floats, state: State, usage: Usage) -> Iterator[Picked]:
        yield from self._on_lines.pick_lazily(self.f.lines(rows), keys, state, usage)

    def check_path(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> PathCheck:
        path = Solution(self.f.lines(path.rows), path.gains)
        return self._on_lines.check_path(self.f.lines(rows), eligible, path, start)


class GroupSearch(BatchedSearch[WithinGroups]):
    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        """Where only the caps bind, each group gets its objective's own search."""
        from mpisub.sequential.table import search_for  # which lists this class

        caps = self.constraint.caps
        if caps is None or self.constraint.k_binds or self.constraint.budget is not None:
            return super().greedy(rows, solution)
        done, found = dict(by_group(solution.rows, solution.rows.positions)), [solution.first(0)]
        for group, at in by_group(rows, rows.positions):
            own = done.get(group, np.empty(0, np.int64))
            start = Solution(solution.rows.take(own), solution.gains[own])
            with self.f.counting(self.f.alone(group)) as part:
                path = search_for(part, Constraint(int(caps[group]))).greedy(rows.take(at), start)
            found.append(Solution(path.rows.span(len(own), len(path)), path.gains[len(own) :]))
        picks = concatenate(each.rows for each in found)
        new = merged(Solution(picks, np.concatenate([each.gains for each in found])))
        return solution.plus(new.rows, new.rows.positions, new.gains)


def merged(picks: Solution) -> Solution:
    """Put independent groups' greedy paths in the order of one greedy over them all."""
    gains = picks.gains.copy()
    for _, at in by_group(picks.rows, picks.rows.positions):
        gains[at] = np.minimum.accumulate(gains[at])  # rounding must not reorder a group
    order = np.lexsort((picks.rows.numbers, -gains))
    return Solution(picks.rows.take(order), picks.gains[order])
