"""Guesses of OPT, and the thresholds that follow from them."""

import itertools
from dataclasses import dataclass

from mpisub.algorithms.job import Job


def ratio(t: int) -> float:
    """Return the share of OPT that t thresholds reach when OPT is known."""
    return 1 - (t / (t + 1)) ** t


def alphas(job: Job, guesses: list[float], level: int) -> list[float]:
    """Return the paper's α_ℓ = (t/(t+1))^ℓ · OPT/k for each guess. At t = 1 it is OPT/2k."""
    t = job.method.thresholds
    return [(t / (t + 1)) ** level * guess / job.k for guess in guesses]


@dataclass(frozen=True)
class Ladder:
    """Guesses that rise by factors of 1 + ε."""

    job: Job
    #: The value of a set that the finish has found. A guess that promises no more is left out.
    in_hand: float = 0.0

    def between(self, base: float, top: float) -> list[float]:
        """Return base·(1+ε)^j for j = 0, 1, ... while that is at most `top`."""
        return [guess for guess in self._rungs(base, top) if self._promises_more(guess)]

    def within_reach(self, v: float) -> list[float]:
        """Return the guesses from v up whose first threshold a row worth v can meet."""
        return self.between(v, self._highest_within_reach(v))

    def beyond_reach(self, v: float, largest: float) -> list[float]:
        """Return the guesses after `within_reach(v)`, given the largest singleton of all."""
        known = len(self._rungs(v, self._highest_within_reach(v)))
        rungs = self._rungs(v if known else largest, self.job.k * largest)[known:]
        return [guess for guess in rungs if self.is_live(guess, largest)]

    def is_live(self, guess: float, reached: float) -> bool:
        """Tell whether OPT, which is at least `reached`, can be within a step above the guess."""
        method = self.job.method
        is_near = guess * (1 + method.epsilon) >= reached * (1 - 1e-9)
        return method.opt is not None or (is_near and self._promises_more(guess))

    def _promises_more(self, guess: float) -> bool:
        return ratio(self.job.method.thresholds) * guess > self.in_hand

    def _highest_within_reach(self, v: float) -> float:
        t = self.job.method.thresholds
        return self.job.k * v * (t + 1) / t * (1 + 1e-9)

    def _rungs(self, base: float, top: float) -> list[float]:
        f, step = self.job.oracle, 1 + self.job.method.epsilon
        if base <= 0:
            return []
        if not f.is_cheap:  # a guess above OPT proves nothing, but its set may be the best
            top = max(min(top, f.supremum), base)
        rungs = (base * step**j for j in itertools.count())
        return list(itertools.takewhile(lambda guess: guess <= top, rungs))
