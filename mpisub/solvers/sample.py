"""The shared sample from which greedy in passes starts, and how many rows a pass deals with."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpisub.cluster.selection import top
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.search import Search

#: Under k alone, the most rows that the root keeps between passes, in units of √(nk).
MOST_AT_ROOT = 12.0
#: With this many nonzero entries in the input, filtering saves memory even where k is large.
_ENTRIES_WORTH_FILTERING = 1 << 27
#: So many rows with cheap gains cost the root less than another pass costs.
_FEW_CHEAP_ROWS = 8000
# In units. On sets of Zipf's law, greedy's picks are among the 12k largest.
_LARGEST, _LARGEST_BY_RULE = 2.0, 4.0


class Sample(NamedTuple):
    """Rows that every rank has."""

    rows: Rows
    #: Which of this rank's own rows are not among them, and may be picked.
    others: Mask
    #: The positions of those that were drawn at random, and so stand for all rows.
    drawn: Ints
    #: Every row that is worth more than this alone is among them.
    cut: float = math.inf

    @staticmethod
    def of(rows: Rows, others: Mask) -> "Sample":
        return Sample(rows, others, rows.positions)

    def picks_within_top_singletons(self, problem: OracleProblem, path: Solution) -> bool:
        """Tell whether greedy took only the largest rows, so that few others can matter."""
        if self.cut == math.inf or len(path) < problem.k:
            return False
        return bool(problem.oracle.singleton_bounds(path.rows).min() > self.cut)


def paper_samples_every_row(problem: OracleProblem) -> bool:
    """Tell whether Algorithm 3's p = 4√(k/n) has reached 1."""
    return 16 * max(problem.constraint.likely_picks, 1) >= problem.partition.n


def is_worth_filtering(problem: OracleProblem) -> bool:
    """Tell whether filtering would spare the root most of the rows. All ranks ask together."""
    n = problem.partition.n
    if paper_samples_every_row(problem):
        return False
    if not problem.constraint.is_cardinality:
        return not problem.oracle.is_cheap or n > 4 * _FEW_CHEAP_ROWS
    if n > MOST_AT_ROOT * problem.sqrt_nk:
        return True
    return problem.partition.count_nonzero() >= _ENTRIES_WORTH_FILTERING


def unit(problem: OracleProblem, picks: int = 0) -> float:
    """Return the unit of rows to send: √(nk), or less where gains are cheap and so are passes."""
    picks = max(picks or problem.constraint.likely_picks, 1)
    sqrt_nk = math.sqrt(problem.partition.n * picks)
    if not problem.oracle.is_cheap:
        return sqrt_nk
    capped = max(min(sqrt_nk, 16 * picks), _FEW_CHEAP_ROWS)
    return min(capped, sqrt_nk) if problem.constraint.is_cardinality else capped


def affordable(problem: OracleProblem) -> Mask:
    """Mark this rank's rows that may be picked, and fit the budget if there is one."""
    costs = problem.partition.rows.costs
    if problem.constraint.budget is None or costs is None:
        return problem.available
    return problem.available & (costs <= problem.constraint.allowance)


def share_sample(problem: OracleProblem, searches: Sequence[Search[Any]]) -> Sample:
    """Give all ranks some random rows and, where gains are cheap, the best rows to begin with.

    Other objectives' singletons are only bounds, whose last bits may depend on the ranks.
    """
    comm, rows, f = problem.comm, problem.partition.rows, problem.oracle
    eligible, rates, cut = affordable(problem), _sampling_rates(problem), math.inf
    is_shared = _is_drawn(problem, rows, rates)
    if f.is_cheap and problem.constraint.is_cardinality:
        cut = comm.kth_largest(f.singleton_bounds(rows), math.ceil(_LARGEST * unit(problem)))
        is_shared |= f.singleton_bounds(rows) > cut
    elif f.is_cheap:
        for search in searches:
            keys = search.rule.keys(f.singleton_bounds(rows), rows.costs)
            keys *= eligible
            is_shared |= top(keys, rows.numbers, math.ceil(_LARGEST_BY_RULE * unit(problem)), comm)
    shared = comm.allgather_rows(rows.take(is_shared & eligible))
    problem.sample_size += len(shared)
    drawn = np.flatnonzero(_is_drawn(problem, shared, rates))
    return Sample(shared, eligible & ~is_shared, drawn, cut)


def _sampling_rates(problem: OracleProblem) -> Floats:
    """Return one rate, or one for each group: higher where its cap is a larger share of it."""
    constraint, n, groups = problem.constraint, problem.partition.n, problem.partition.rows.groups
    if constraint.is_cardinality:
        return np.array([problem.sqrt_nk / n])
    rate = np.array([unit(problem) * (0.5 if problem.oracle.is_cheap else 2.0) / n])
    caps = constraint.caps
    if caps is None or groups is None or constraint.k_binds or constraint.budget is not None:
        return rate
    sizes = problem.comm.allreduce_sum(np.bincount(groups, minlength=len(caps)))
    return rate * np.sqrt(caps / np.maximum(sizes, 1) * n / max(problem.k, 1))


def _is_drawn(problem: OracleProblem, rows: Rows, rates: Floats) -> Mask:
    stream = "sample 0" if problem.constraint.is_cardinality else "limits"
    is_drawn = seeds.chosen(problem.seed, stream, rows.numbers, rates.max())
    if len(rates) > 1 and rows.groups is not None:
        at = np.flatnonzero(is_drawn)
        draws = seeds.uniform(problem.seed, stream, rows.numbers[at])
        is_drawn[at] = draws < rates[rows.groups[at]]
    return is_drawn
