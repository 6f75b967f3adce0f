"""Guesses of OPT, and the thresholds that follow from them."""

import itertools

from mpisub.algorithms.job import Job


def ratio(t: int) -> float:
    """Return the share of OPT that t thresholds reach when OPT is known."""
    return 1 - (t / (t + 1)) ** t


def alphas(job: Job, guesses: list[float], level: int) -> list[float]:
    """Return the paper's α_ℓ = (t/(t+1))^ℓ · OPT/k for each guess. At t = 1 it is OPT/2k."""
    t = job.method.thresholds
    return [(t / (t + 1)) ** level * guess / job.k for guess in guesses]


def between(job: Job, base: float, top: float) -> list[float]:
    """Return the guesses base·(1+ε)^j, for j = 0, 1, ... while they are at most `top`."""
    if base <= 0:
        return []
    if not job.oracle.is_cheap:  # where a rung is dear, skip those that OPT cannot reach
        top = max(min(top, job.oracle.supremum), base)
    rungs = (base * (1 + job.method.epsilon) ** j for j in itertools.count())
    return list(itertools.takewhile(lambda guess: guess <= top, rungs))


def within_reach(job: Job, v: float) -> list[float]:
    """Return the guesses from v up whose first threshold a row worth v can meet."""
    t = job.method.thresholds
    return between(job, v, job.k * v * (t + 1) / t * (1 + 1e-9))


def beyond_reach(job: Job, v: float, largest: float) -> list[float]:
    """Return the guesses after `within_reach(v)`, given the largest singleton of all."""
    known = len(within_reach(job, v))
    rungs = between(job, v if known else largest, job.k * largest)[known:]
    return [guess for guess in rungs if is_live(job, guess, largest)]


def is_live(job: Job, guess: float, reached: float) -> bool:
    """Tell whether OPT, which is at least `reached`, can be within a step above the guess."""
    return job.method.opt is not None or guess * (1 + job.method.epsilon) >= reached * (1 - 1e-9)
