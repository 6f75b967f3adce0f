"""Local search by swaps, for any f."""

from collections.abc import Iterator

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, State

_LARGEST_GROUP = 32


def swap_steps(oracle: Oracle, size: int) -> int:
    return min(60 * size, 30_000) if oracle.is_cheap else min(4 * size, 2000)


def swaps(oracle: Oracle, held: Rows, picks: Ints, seed: int, first: int = 0) -> Iterator[Ints]:
    """Drop a random pick and add the best row, ties at random, over and over.

    The steps go in groups. Gains over the picks outside the group bound every gain within it,
    so one pass over the rows serves the whole group. The picks are yielded after each.
    """
    size = min(max(len(picks) // 8, 1), _LARGEST_GROUP)
    groups = swap_steps(oracle, len(picks)) // size
    is_free = ~held.mask(held.numbers[picks])
    with progress("swapping", groups - first) as advance:
        for group in range(first, groups):
            draws = seeds.uniform(seed, f"swap {group}", np.arange(len(picks) + size))
            picks = picks[np.argsort(draws[size:], kind="stable")]
            base = oracle.state_of(held.take(picks[size:]))
            bounds = oracle.bracket(base, held, held.positions)[1]
            for slot in range(size):
                state = oracle.copy(base)
                oracle.add(state, held, np.delete(picks[:size], slot))
                is_free[picks[slot]] = True
                equals = _best_rows(oracle, state, held, is_free, bounds, picks[slot])
                picks[slot] = equals[int(draws[slot] * len(equals))]
                is_free[picks[slot]] = False
            advance(1)
            yield picks


def _best_rows(
    oracle: Oracle, state: State, held: Rows, is_free: Mask, bounds: Floats, dropped: int
) -> Ints:
    [loss] = oracle.gains(state, held, np.array([dropped]))
    if loss <= 0:
        loss = np.finfo(float).tiny  # rows that gain nothing are no better, and may be legion
    at = np.flatnonzero((bounds >= loss) & is_free)
    low, high = oracle.bracket(state, held, at)
    at = at[high >= low.max(initial=loss)]
    gains = oracle.gains(state, held, at)
    equals = at[gains == gains.max(initial=loss)]
    return equals if len(equals) else np.array([dropped])
