"""The most valuable picks within quotas, a budget or both.

Under quotas, greedy over the groups with room is within ½ of the best (Fisher, Nemhauser and
Wolsey, 1978). Under a budget so is Greedy+Max (Yaroslavtsev, Zhou and Avdiukhin, 2020): greedy by
gain for cost, where each prefix also tries the one best row that still fits.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from mpisub.algorithms.job import Job, Outcome, best
from mpisub.algorithms.limited.passes import Passes
from mpisub.algorithms.progress import Picks, Progress, announce, begin, fetch
from mpisub.core.arrays import Ints, Mask, offsets
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.objectives.within_groups import whole_groups
from mpisub.search.limit import Limit
from mpisub.search.limit_search import LimitSearch, rules_for
from mpisub.search.limit_swap import swap
from mpisub.search.limit_table import limit_search, merged

Searches = list[LimitSearch[Any]]


def best_within_limit(job: Job) -> Outcome:
    limit, costs = job.limit, job.partition.rows.costs
    searches = [limit_search(job.oracle, limit, rule) for rule in rules_for(limit)]
    passes, progress, dearest = Passes(job, searches), begin(job), 0.0
    if limit.budget is not None and costs is not None:
        mine = costs.max(initial=0.0, where=costs <= limit.allowance)
        dearest = float(job.machines.maximum(np.array([mine]))[0])
    if _is_separable(limit) and passes.sends_everything and job.method.finish != "swap":
        progress = progress if progress.done else _side_by_side(job, searches[0])
    else:
        also = None if limit.budget is None else partial(_best_additions, job, searches)
        progress = passes.run(progress, partial(_finish, job, searches, dearest), also)
    [solution] = fetch(job, progress.best)
    return Outcome(solution, _guarantee(limit), progress.upper_bound)


def _is_separable(limit: Limit) -> bool:
    return limit.within_groups and limit.budget is None and not limit.k_binds


def _guarantee(limit: Limit) -> float | None:
    if _is_separable(limit):
        return 1 - 1 / math.e
    return 0.5 if len(rules_for(limit)) == 1 else None


def _side_by_side(job: Job, search: LimitSearch[Any]) -> Progress:
    """Give each machine whole groups to solve, and merge their picks into greedy's order."""
    machines, rows, caps = job.machines, job.partition.rows, job.limit.caps
    assert rows.groups is not None and caps is not None
    with machines.round("greedy on each group"):
        sizes = machines.total(np.bincount(rows.groups, minlength=len(caps)))
        mine = whole_groups(job.partition, np.flatnonzero(job.available), sizes * caps)
        path = search.greedy(mine, job.nothing)
        picks = machines.gather(path.rows)
        [gains] = machines.shuffle(np.zeros(len(path), np.uint8), path.gains)
    with machines.round("merge"):
        path = merged(Solution(picks, gains))
        bound = _bound(job, search, path, 0.0) if machines.is_central else math.inf
        return announce(job, Progress(1, True, Picks.of(path), bound))


def _finish(
    job: Job, searches: Searches, dearest: float, pool: Rows, paths: list[Solution]
) -> Progress:
    pairs, finish = list(zip(searches, paths, strict=True)), job.method.finish
    found = list(paths)
    for search, path in pairs if job.limit.budget is not None else ():
        _, at, step = _best_addition(search, path, pool, ~pool.mask(path.rows.numbers))
        if at >= 0:
            prefix = path.first(step)
            gain = job.oracle.gains(job.oracle.state_of(prefix.rows), pool, np.array([at]))
            augmented = prefix.plus(pool, [at], gain)
            found.append(augmented if finish == "none" else search.greedy(pool, augmented))
    winner = best(*found)
    bound = min(_bound(job, search, path, dearest) for search, path in pairs)
    is_wanted = finish == "swap" or (finish == "greedy" and job.limit.budget is not None)
    if is_wanted and winner.value < bound:
        winner = swap(searches, pool, winner, job.seed, thorough=finish == "swap")
    return Progress(done=True, best=Picks.of(winner), upper_bound=bound)


def _best_addition(
    search: LimitSearch[Any], path: Solution, rows: Rows, eligible: Mask
) -> tuple[float, int, int]:
    """Return the value, row and prefix of the best "prefix and one row", if it beats the path.

    As f is monotone, each row need only be tried after the longest prefix that it fits with.
    """
    f, steps, ceilings = search.f, search.steps(path), search.f.ceilings(rows)
    found = float(steps.values[-1]), -1, 0
    at = np.flatnonzero(eligible & (ceilings > path.gains[-1:].sum()))
    last = np.minimum(search.last_open(steps, rows, at), len(path) - 1)
    hopeful = (last >= 0) & (steps.values[last] + ceilings[at] > found[0])
    at, last = at[hopeful], last[hopeful]
    order = np.argsort(last, kind="stable")
    prefixes, starts = np.unique(last[order], return_index=True)
    states = f.states_along(path.rows, prefixes.tolist())
    for step, state, tried in zip(prefixes, states, np.split(at[order], starts[1:]), strict=False):
        low, high = (steps.values[step] + gains for gains in f.bracket(state, rows, tried))
        if len(tried := tried[high >= low.max(initial=found[0])]):
            values = steps.values[step] + f.gains(state, rows, tried)
            top = int(values.argmax())
            if (values[top], -tried[top]) > (found[0], -found[1]):
                found = float(values[top]), int(tried[top]), int(step)
    return found


def _best_additions(job: Job, searches: Searches, paths: list[Solution]) -> Ints:
    """Return the number of each path's best addition among all machines' rows."""
    rows, numbers = job.partition.rows, []
    for search, path in zip(searches, paths, strict=True):
        eligible = job.available & ~rows.mask(path.rows.numbers)
        value, at, _ = _best_addition(search, path, rows, eligible)
        is_best = job.machines.maximum(np.array([value]))[0] == value and at >= 0
        mine = -rows.numbers[at] if is_best else -np.iinfo(np.int64).max
        numbers.append(-job.machines.maximum(np.array([mine]))[0])
    return np.array(numbers)


def _bound(job: Job, search: LimitSearch[Any], path: Solution, dearest: float) -> float:
    """Bound OPT by what the path proves: no row with room had a better key than each pick."""
    limit, steps, surcharge = job.limit, search.steps(path), search.rule.surcharge
    if not limit.k:
        return 0.0
    keys = steps.keys[: len(path) + 1]
    is_open = steps.spent[: len(keys)] + dearest <= limit.allowance
    if steps.closes is not None and limit.caps is not None:
        is_open[steps.closes[limit.caps > 0].min() + 1 :] = False
    most = limit.k if surcharge is None else limit.allowance + (surcharge + 1e-100) * limit.k
    with np.errstate(over="ignore"):
        bound = float((steps.values[: len(keys)] + most * keys)[is_open].min(initial=np.inf))
    if limit.budget is None and steps.closes is not None and limit.caps is not None:
        # In the end, a group's rows gain no more than the last pick that they lost to.
        gains = np.append(path.gains, path.gains[-1] if len(path) == limit.k else 0.0)
        order = np.argsort(-gains[steps.closes], kind="stable")
        taken = np.diff(np.minimum(offsets(limit.caps[order]), limit.k))
        bound = min(bound, path.value + math.fsum(taken * gains[steps.closes][order]))
    return bound
