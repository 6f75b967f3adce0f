"""Guesses of OPT, and the thresholds that follow from them."""

import itertools

from mpisub.problem.problem import OracleProblem


def ratio(t: int) -> float:
    """Return the share of OPT that t thresholds reach when OPT is known."""
    return 1 - (t / (t + 1)) ** t


def alphas(problem: OracleProblem, guesses: list[float], level: int) -> list[float]:
    """Return the paper's α_ℓ = (t/(t+1))^ℓ · OPT/k for each guess. At t = 1 it is OPT/2k."""
    t = problem.method.thresholds
    return [(t / (t + 1)) ** level * guess / problem.k for guess in guesses]


def between(problem: OracleProblem, base: float, top: float) -> list[float]:
    """Return the guesses base·(1+ε)^j, for j = 0, 1, ... while they are at most `top`."""
    if base <= 0:
        return []
    if not problem.oracle.is_cheap:  # where a rung is costly, skip those that OPT cannot reach
        top = max(min(top, problem.oracle.supremum), base)
    rungs = (base * (1 + problem.method.epsilon) ** j for j in itertools.count())
    return list(itertools.takewhile(lambda guess: guess <= top, rungs))


def guesses_of_opt(problem: OracleProblem, v: float) -> list[float]:
    """Return the guesses from v up whose first threshold a row worth v can meet."""
    t = problem.method.thresholds
    return between(problem, v, problem.k * v * (t + 1) / t * (1 + 1e-9))


def beyond_reach(problem: OracleProblem, v: float, largest: float) -> list[float]:
    """Return the guesses after `guesses_of_opt(v)`, given the largest singleton of all."""
    known = len(guesses_of_opt(problem, v))
    rungs = between(problem, v if known else largest, problem.k * largest)[known:]
    return [guess for guess in rungs if is_live(problem, guess, largest)]


def is_live(problem: OracleProblem, guess: float, reached: float) -> bool:
    """Tell whether OPT, which is at least `reached`, can be within a step above the guess."""
    next_guess = guess * (1 + problem.method.epsilon)
    return problem.method.opt is not None or next_guess >= reached * (1 - 1e-9)
