"""A way out of a local optimum: drop some picks at random and search again, keeping the better."""

from collections.abc import Callable

from mpisub.core import seeds
from mpisub.core.arrays import Mask
from mpisub.solvers.graph_greedy.instance import Instance

#: Restarts help only up to so many picks: over more, good and bad local optima average out.
FEW_PICKS = 128
_RESTARTS, _DROPPED = 6, 0.25


def restarted(
    instance: Instance, seed: int, best: Mask, better_of: Callable[[Mask, Mask], Mask]
) -> Mask:
    """`better_of` takes the best picks so far, and those of them to search on from."""
    for turn in range(_RESTARTS):
        is_dropped = seeds.chosen(seed, f"restart {turn}", instance.candidates.numbers, _DROPPED)
        best = better_of(best, best & ~is_dropped)
    return best
