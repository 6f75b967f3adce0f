"""Local search under any constraint: drop a few picks, and let greedy use the room that they free.

The steps go in turns, each of which may change only a few picks. Gains over the other picks bound
every gain within the turn, so one pass over the rows serves it. Under a plain k, a step is a swap
of one row for another, and the turns sweep over all the picks.
A change that is no worse is kept, so the search wanders over plateaus. `--algorithm greedy` under a
budget ends with a short search, so its draws decide picks that every release must repeat.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mpisub.constraints.usage import Usage, cost_of
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, Mask, kth_largest, largest
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.sequential.lazy_greedy import Picked
from mpisub.sequential.search import Search, joined

#: Picks dropped in a step, steps in a turn, and the picks that a turn of several drops may change.
_MOST_DROPPED, _MOST_IN_TURN, _LOOSE = 3, 32, 24
#: Where gains are cheap, a turn may add only this many of the rows with the highest bounds.
_CANDIDATES_FOR_ONE, _CANDIDATES_FOR_SEVERAL = 256, 1024
#: A short search finds nothing worth having among more picks than this.
_FEW_PICKS, _STEPS_IN_SHORT_SEARCH = 256, 256
#: Entries read in all the turns' passes over the pool.
_MOST_WORK = 2e9


class _Effort(NamedTuple):
    turns: int
    #: How many picks a turn may drop, in how many steps, and how many in one step.
    loose: int
    steps: int
    most_dropped: int
    candidates: int


def local_search(
    searches: Sequence[Search[Any]], pool: Rows, solution: Solution, seed: int,
    thorough: bool = True,
) -> Solution:  # fmt: skip
    """Return picks from `pool` that are worth no less or, in a cover, cost no more.

    The searches differ in their rules, and take turns. Better picks come in greedy's order.
    """
    search, size = searches[0], len(solution)
    if not 0 < size < len(pool) or not (thorough or (search.f.is_cheap and size <= _FEW_PICKS)):
        return solution
    picks = pool.find(solution.rows.numbers)
    run = partial(_turns, searches, pool, seed, _effort(search, pool, size, thorough))
    start = picks, np.array([solution.value]), np.zeros(2, np.int64)
    picks, *_ = search.iterate(("local search", pool.numbers, picks), start, run)
    found = in_greedy_order(search, pool.take(np.sort(picks)))
    if search.constraint.cover is None:
        found = search.greedy(pool, found)
        return found if found.value > solution.value else solution
    reaches = found.value >= min(search.rule.enough, solution.value * (1 - 1e-9))
    return found if reaches and cost_of(found.rows) < cost_of(solution.rows) else solution


def in_greedy_order(search: Search[Any], picks: Rows) -> Solution:
    """Order ascending rows, and leave out any that then add nothing."""
    return search.greedy(picks, Solution.empty(picks))


def _effort(search: Search[Any], pool: Rows, size: int, thorough: bool) -> _Effort:
    is_cheap = search.f.is_cheap
    if search.constraint.is_cardinality:  # any row can replace any pick, so single swaps will do
        loose = min(max(size // 8, 1), _MOST_IN_TURN)
        steps = min(60 * size, 30_000) if is_cheap else min(20 * size, 2000)
        steps = steps if thorough else _STEPS_IN_SHORT_SEARCH
        return _Effort(math.ceil(steps / loose), loose, loose, 1, _CANDIDATES_FOR_ONE)
    steps = min(60 * size, 8000) if is_cheap else min(4 * size, 600)
    steps = min(steps if thorough else _STEPS_IN_SHORT_SEARCH, size * (len(pool) - size))
    work_a_turn = pool.n_entries + _MOST_IN_TURN * pool.n_columns + 1
    turns = math.ceil(min(steps / _MOST_IN_TURN, _MOST_WORK / work_a_turn))
    return _Effort(turns, _LOOSE, _MOST_IN_TURN, _MOST_DROPPED, _CANDIDATES_FOR_SEVERAL)


def _turns(
    searches: Sequence[Search[Any]], pool: Rows, seed: int, effort: _Effort, start: Sequence[Array]
) -> Iterator[Sequence[Array]]:
    """After each turn, yield all that it takes to go on from there."""
    picks, [value], (first, last_change) = start[0], start[1].tolist(), start[2].tolist()
    turns_in_sweep = math.ceil(len(picks) / effort.loose) if effort.most_dropped == 1 else 1
    # Where gains are costly, ties are too rare for a sweep that changed nothing to be repeated.
    stops_early = effort.most_dropped == 1 and not searches[0].f.is_cheap
    with progress("swapping", effort.turns - first) as advance:
        for turn in range(first, effort.turns):
            draws = seeds.uniform(seed, f"limited swap {turn}", np.arange(len(picks) + 1))
            if turn % turns_in_sweep == 0:
                if stops_early and turn - last_change >= turns_in_sweep:
                    return
                picks = picks[np.argsort(draws[1:], kind="stable")]
            search, before = searches[turn % len(searches)], value
            picks, value = _turn(search, pool, picks, value, effort, int(draws[0] * 2**53))
            last_change = last_change if value == before else turn + 1
            advance(1)
            yield picks, np.array([value]), np.array([turn + 1, last_change])


def _turn(
    search: Search[Any], pool: Rows, picks: Ints, value: float, effort: _Effort, seed: int
) -> tuple[Ints, float]:
    """Change the first few picks, and move them to the end."""
    f, size = search.f, min(effort.loose, len(picks))
    fixed = pool.take(picks[size:])
    base, usage = f.state_of(fixed), Usage.of(search.constraint, fixed, 0.0)
    is_open = usage.admits(pool) & ~pool.mask(fixed.numbers)
    at, bounds, loose = _candidates(search, pool, base, picks[:size], is_open, effort, seed)
    rows = pool.take(at)
    for step in range(effort.steps):
        count = 1  # one at a time, the picks go in turn
        if effort.most_dropped > 1:
            draws = seeds.uniform(seed, f"step {step}", np.arange(len(loose) + 1))
            loose = loose[np.argsort(draws[1:])]
            count = 1 + int(draws[0] ** 2 * effort.most_dropped)
        if not len(loose):
            break
        dropped, kept = loose[:count], loose[count:]
        state = f.copy(base)
        f.add(state, rows, kept)
        loss = _joint_gain(f, state, rows, dropped)
        # Greedy would often put the same rows back, so one of them must stay out.
        keys = bounds.copy()
        keys[kept] = keys[dropped[0]] = -np.inf
        if search.constraint.is_cardinality:
            added, gains = _best_row(f, state, rows, keys, loss)
        else:
            left = usage.plus(rows, kept, value - loss)
            added, gains = joined(search.pick_lazily(rows, keys, state, left))
        if _is_no_worse(search, rows, state, dropped, added, value - loss, loss, gains):
            loose, value = np.append(kept, added), value + (float(gains.sum()) - loss)
        elif effort.most_dropped == 1:
            loose = np.append(kept, dropped)
    return np.append(picks[size:], at[loose]), value


def _candidates(
    search: Search[Any], pool: Rows, base: State, loose: Ints, is_open: Mask, effort: _Effort,
    seed: int,
) -> tuple[Ints, Floats, Ints]:  # fmt: skip
    """Return the rows of a turn, bounds on their keys, and the loose picks' places among them.

    Greedy takes the first among equals. For single swaps the rows are shuffled, to break ties.
    """
    at, bounds = np.flatnonzero(is_open), np.zeros(len(pool))
    bounds[at] = search.f.gain_bounds(base, pool, at)[1]
    keys, is_single = search.rule.keys(bounds, pool.costs), effort.most_dropped == 1
    if search.f.is_cheap and len(at) > effort.candidates:
        at = np.flatnonzero(keys >= kth_largest(keys, effort.candidates))
        at = _shuffled(at, seed, "ties") if is_single else at
        at = at[largest(keys[at], effort.candidates)]
    at = np.union1d(at[keys[at] > 0], loose)
    order = _shuffled(np.arange(len(at)), seed, "rows") if is_single else np.arange(len(at))
    return at[order], keys[at[order]], np.argsort(order)[np.searchsorted(at, loose)]


def _best_row(f: Oracle, state: State, rows: Rows, bounds: Floats, least: float) -> Picked:
    """Return the best row, if it gains `least`. For a single pick, a heap would only cost time."""
    least = max(least, math.ulp(0.0))
    if len(at := (bounds >= least).nonzero()[0]):
        low, gains = f.gain_bounds(state, rows, at)
        if low is not gains:
            at = at[gains >= low.max(initial=least)]
            gains = f.gains(state, rows, at)
        if len(at) and gains[top := gains.argmax()] >= least:
            return at[top : top + 1], gains[top : top + 1]
    return at[:0], bounds[:0]


def _shuffled(items: Ints, seed: int, purpose: str) -> Ints:
    return items[np.argsort(seeds.uniform(seed, purpose, np.arange(len(items))))]


def _joint_gain(f: Oracle, state: State, rows: Rows, at: Ints) -> float:
    """Return what some rows would gain together."""
    total = float(f.gains(state, rows, at[:1])[0])
    state = f.copy(state) if len(at) > 1 else state
    for place in range(1, len(at)):
        f.add(state, rows, at[place - 1 : place])
        total += f.gains(state, rows, at[place : place + 1])[0]
    return total


def _is_no_worse(
    search: Search[Any], rows: Rows, state: State, dropped: Ints, added: Ints, rest: float,
    loss: float, gains: Floats,
) -> bool:  # fmt: skip
    if search.constraint.cover is None:
        only_drops = search.constraint.is_cardinality and not len(added)
        return not only_drops and bool(gains.sum() >= loss)
    assert rows.costs is not None
    if rows.costs[added].sum() > rows.costs[dropped].sum():
        return False
    if search.rule.target < math.inf:
        return bool(rest + gains.sum() >= search.rule.enough)
    return not search.f.gains(state, rows, dropped[:1]).any()


def pruned(search: Search[Any], solution: Solution) -> Solution:
    """Drop each pick that a cover can do without, the costliest first.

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
    kept = needed(f.copy(f.initial_state), np.lexsort((-picks.positions, -picks.costs)))
    if len(kept) == len(picks):
        return solution
    return in_greedy_order(search, picks.take(kept).ascending())
