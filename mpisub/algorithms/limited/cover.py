"""The cheapest picks whose value reaches a target.

Greedy by gain for cost on min(f, T) costs at most 1 + ln(T / what was missing before its last pick)
times the least (Wolsey, 1982). Then picks that the others make needless are dropped.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from mpisub.algorithms.job import Job, Outcome
from mpisub.algorithms.limited.passes import Passes
from mpisub.algorithms.progress import Picks, Progress, begin, fetch
from mpisub.core.arrays import spans
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.oracle import Solution
from mpisub.search.limit_search import LimitSearch, Rule, limit_search, running

_ROWS_SHARED_AT_ONCE = 1 << 14


def cheapest_cover(job: Job) -> Outcome:
    assert job.limit.cover is not None
    amount, is_share = job.limit.cover
    target = math.inf if is_share and amount == 1 else amount * (_whole(job) if is_share else 1)
    search = limit_search(job.oracle, job.limit, Rule(0.0, target))
    progress = Passes(job, [search]).run(begin(job), partial(_finish, job, search))
    [solution] = fetch(job, progress.best)
    target = min(target, solution.value)
    return Outcome(solution, None, math.inf, target, progress.upper_bound)


def _whole(job: Job) -> float:
    f, rows, value = job.oracle, job.partition.rows, 0.0
    state, stop = f.copy(f.origin), job.machines.maximum(rows.numbers.max(initial=0, keepdims=True))
    for span in spans(int(stop[0]) + 1, _ROWS_SHARED_AT_ONCE):
        inside = (span.start <= rows.numbers) & (rows.numbers < span.stop)
        block = job.machines.share(rows.take(inside & job.available))
        for at in block.everywhere[:, None]:
            value += f.gains(state, block, at)[0]
            f.add(state, block, at)
    return value


def _finish(job: Job, search: LimitSearch[Any], pool: Rows, paths: list[Solution]) -> Progress:
    [path] = paths
    if math.inf > search.rule.enough > path.value:
        raise InputError(f"--cover is out of reach: all the rows are worth {path.value:,.12g}.")
    target = min(search.rule.target, path.value)
    bounds = (target - running(path.gains)[:-1]) / search.steps(path).keys[: len(path)]
    return Progress(done=True, best=Picks.of(path), upper_bound=float(np.max(bounds, initial=0)))
