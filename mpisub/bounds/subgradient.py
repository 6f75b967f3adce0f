"""The projected subgradient method, which tunes every piecewise linear dual."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Floats

_MOMENTUM = 0.8
# The steps shrink by this factor after so many in a row that found no lower value.
_SHRINK, _PATIENCE = 0.7, 10
# A function of only some of the rows can fall below the target, and must still take steps.
_LEAST_GAP = 1e-4


class Iterate(NamedTuple):
    value: float
    point: Floats


def lowest(iterates: Iterable[Iterate]) -> Iterate:
    return min(iterates, key=lambda iterate: iterate.value)


def dot(a: Floats, b: Floats) -> float:
    """Unlike `np.dot`, it gives the same bits on every processor."""
    return float((a * b).sum())


@dataclass
class SubgradientMethod:
    """Minimizes a convex function on the box [low, high], by Polyak's steps with momentum."""

    point: Floats
    low: Floats | float
    high: Floats | float
    #: A diagonal one: each coordinate moves in proportion to its entry.
    preconditioner: Floats | float = 1.0
    #: Subgradients are taken in this inner product. It is the only sum over coordinates, so with
    #: an Allreduce in it each rank may keep just a part of the point.
    inner: Callable[[Floats, Floats], float] = dot
    step_scale: float = 1.0

    def __post_init__(self) -> None:
        self._direction = np.zeros(len(self.point))
        self._record, self._stalled = np.inf, 0

    def steps(
        self, function: Callable[[Floats], tuple[float, Floats]], target: float, count: int
    ) -> Iterator[Iterate]:
        """Take `count` steps, and yield each point that `function` was evaluated at.

        `function` returns its value and a subgradient. `target` estimates the minimum from below.
        A later call goes on from where this one ended, and may bring a refined function.
        """
        for _ in range(count):
            value, subgradient = function(self.point)
            yield Iterate(value, self.point)
            self._adapt_step_scale(value)
            direction = self._direction = _MOMENTUM * self._direction - subgradient
            direction[np.where(direction > 0, self.point >= self.high, self.point <= self.low)] = 0
            move = self.preconditioner * direction
            if squared_norm := self.inner(direction, move):
                gap = max(value - target, _LEAST_GAP * abs(target))
                move *= self.step_scale * gap / squared_norm
                self.point = np.minimum(np.maximum(self.point + move, self.low), self.high)

    def _adapt_step_scale(self, value: float) -> None:
        self._stalled += 1
        if self._stalled == _PATIENCE and value >= self._record:
            self.step_scale *= _SHRINK
        if self._stalled == _PATIENCE or value < self._record:
            self._record, self._stalled = value, 0
