"""Local search under a limit."""

from collections.abc import Sequence
from typing import Any

from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.search.limit_search import LimitSearch


def swap(
    searches: Sequence[LimitSearch[Any]], pool: Rows, solution: Solution, seed: int, thorough: bool
) -> Solution:
    return solution
