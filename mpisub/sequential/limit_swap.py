"""Local search under a limit, for any f: drop a few picks, and let greedy use what they free."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpisub.constraints.usage import Usage, cost_of
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, largest
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.sequential.search import Search, joined

_MOST_DROPPED, _STEPS_A_TURN, _STEPS_IN_SHORT_SEARCH = 3, 32, 256
#: Picks that a turn may drop, and other rows that it may add where gains are cheap.
_LOOSE, _RIVALS = 24, 1024
#: Entries read in all the turns' passes over the pool.
_MOST_WORK = 2e9
#: A short search finds nothing worth having among more picks than this.
_FEW_PICKS = 256


def swap(
    searches: Sequence[Search[Any]], pool: Rows, solution: Solution, seed: int, thorough: bool
) -> Solution:
    """Return picks that are worth no less or, in a cover, cost no more."""
    f, size = searches[0].f, len(solution)
    if not 0 < size < len(pool) or not (thorough or (f.is_cheap and size <= _FEW_PICKS)):
        return solution
    steps = min(60 * size, 8000) if f.is_cheap else min(4 * size, 600)
    steps = min(steps if thorough else _STEPS_IN_SHORT_SEARCH, size * (len(pool) - size))
    work_a_turn = pool.n_entries + _STEPS_A_TURN * pool.n_columns + 1
    turns = math.ceil(min(steps / _STEPS_A_TURN, _MOST_WORK / work_a_turn))
    picks, value = pool.find(solution.rows.numbers), solution.value
    with progress("swapping", turns) as advance:
        for turn in range(turns):
            draws = seeds.uniform(seed, f"limited swap {turn}", np.arange(len(picks) + 1))
            picks = picks[np.argsort(draws[1:], kind="stable")]
            search = searches[turn % len(searches)]
            picks, value = _turn(search, pool, picks, value, int(draws[0] * 2**53))
            advance(1)
    found = in_greedy_order(searches[0], pool.take(np.sort(picks)))
    if searches[0].constraint.cover is None:
        found = searches[0].greedy(pool, found)
        return found if found.value > solution.value else solution
    reaches = found.value >= min(searches[0].rule.enough, solution.value * (1 - 1e-9))
    return found if reaches and cost_of(found.rows) < cost_of(solution.rows) else solution


def in_greedy_order(search: Search[Any], picks: Rows) -> Solution:
    """Order ascending rows, and leave out any that then add nothing."""
    return search.greedy(picks, Solution.empty(picks))


def _turn(
    search: Search[Any], pool: Rows, picks: Ints, value: float, seed: int
) -> tuple[Ints, float]:
    """Change the first few picks. Gains over the others bound all gains, so one pass serves."""
    f, constraint = search.f, search.constraint
    size = min(len(picks), _LOOSE)
    fixed = pool.take(picks[size:])
    base, used = f.state_of(fixed), Usage.of(constraint, fixed, 0.0)
    at = np.flatnonzero(used.admits(pool) & ~pool.mask(fixed.numbers))
    bounds = np.zeros(len(pool))
    bounds[at] = f.bracket(base, pool, at)[1]
    if f.is_cheap:
        at = largest(search.rule.keys(bounds, pool.costs), _RIVALS)
    at = np.union1d(at[bounds[at] > 0], picks[:size])
    rows, loose = pool.take(at), np.searchsorted(at, picks[:size])
    for step in range(_STEPS_A_TURN if len(loose) else 0):
        draws = seeds.uniform(seed, f"step {step}", np.arange(len(loose) + 1))
        loose, count = loose[np.argsort(draws[1:])], 1 + int(draws[0] ** 2 * _MOST_DROPPED)
        dropped, kept = loose[:count], loose[count:]
        state = f.copy(base)
        f.add(state, rows, kept)
        loss = _added(f, f.copy(state), rows, dropped)
        left = used.plus(rows, kept, value - loss)
        # Greedy would often put the same rows back, so one of them must stay out.
        keys = search.rule.keys(bounds[at], rows.costs)
        keys[kept] = keys[dropped[:1]] = -np.inf
        added, gains = joined(search.pick_lazily(rows, keys, state, left))
        if _is_no_worse(search, rows, state, dropped, added, value - loss, loss, gains):
            loose, value = np.append(kept, added), value - loss + float(gains.sum())
    return np.append(picks[size:], at[loose]), value


def _added(f: Oracle, state: State, rows: Rows, at: Ints) -> float:
    """Add rows to a state, and return what they gain."""
    total = 0.0
    for row in at[:, None]:
        total += f.gains(state, rows, row)[0]
        f.add(state, rows, row)
    return total


def _is_no_worse(
    search: Search[Any], rows: Rows, state: State, dropped: Ints, added: Ints, rest: float,
    loss: float, gains: Floats,
) -> bool:  # fmt: skip
    if search.constraint.cover is None:
        return bool(gains.sum() >= loss)
    assert rows.costs is not None
    if rows.costs[added].sum() > rows.costs[dropped].sum():
        return False
    if search.rule.target < math.inf:
        return bool(rest + gains.sum() >= search.rule.enough)
    return not search.f.gains(state, rows, dropped[:1]).any()


def pruned(search: Search[Any], solution: Solution) -> Solution:
    """Drop each pick that a cover can do without, the dearest first.

    Halving the picks again and again gives each one the state of all the others in k log k adds.
    """
    f, picks, is_whole = search.f, solution.rows, search.rule.target == math.inf
    assert picks.costs is not None
    spare = 0.0 if is_whole else max(solution.value - search.rule.enough, 0.0)

    def needed(state: State, at: Ints) -> Ints:
        """`state` has all the picks but these, and may be changed."""
        nonlocal spare
        if len(at) == 1:
            loss = float(f.gains(state, picks, at)[0])
            if loss > spare:
                return at
            spare -= loss
            return at[:0]
        first, second = at[: len(at) // 2], at[len(at) // 2 :]
        with search.borrowing(state, picks, at) as other:
            f.add(other, picks, second)
            first = needed(other, first)
        f.add(state, picks, first)
        return np.append(first, needed(state, second))

    if len(picks) < 2:
        return solution
    kept = needed(f.copy(f.origin), np.lexsort((-picks.positions, -picks.costs)))
    if len(kept) == len(picks):
        return solution
    return in_greedy_order(search, picks.take(kept).ascending())
