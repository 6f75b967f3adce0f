"""Algorithms 1 to 3. The first two serve many thresholds, one solution each, in one pass."""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Mask
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.filters import Filter, Threshold


class Pool(NamedTuple):
    """A set of rows: the marked ones of a block."""

    rows: Rows
    marked: Mask

    @staticmethod
    def of(rows: Rows) -> "Pool":
        return Pool(rows, np.ones(len(rows), bool))


class Sending(NamedTuple):
    """Each machine sends the centre those of its rows, V_i, that pass one of these filters."""

    filters: list[Filter]
    #: Each G0. A checksum of them goes along, to show that every machine has found the same.
    agreed: Sequence[Solution] = ()


class Run(NamedTuple):
    """What one guess of OPT came to."""

    guess: float
    tau: float
    solution: Solution


Found = TypeVar("Found")
#: Yields what to send. The centre gets back all that it holds, with the rows sent marked.
TwoRounds = Generator[Sending, Pool, Found]


def second_round(rounds: TwoRounds[Found], received: Pool) -> Found:
    """Hand an algorithm what the central machine received, and return its result."""
    try:
        rounds.send(received)
    except StopIteration as end:
        return end.value
    raise AssertionError("an algorithm of the paper sends rows once")


def largest_singleton(problem: OracleProblem, pool: Pool) -> float:
    """Return the paper's v: the most that one row of the pool is worth alone."""
    return problem.search.largest_singleton(*pool)


def threshold_greedy(
    problem: OracleProblem, pool: Pool, solutions: Sequence[Solution], taus: Sequence[float]
) -> list[Solution]:
    """Algorithm 1: add each row, in ascending row number, that gains τ while there is room."""
    return problem.search.scan(pool.rows, pool.marked, solutions, taus)


def threshold_filter(
    problem: OracleProblem, solutions: Sequence[Solution], taus: Sequence[float]
) -> Sending:
    """Algorithm 2: keep the rows e of V_i with f_G(e) ≥ τ. As in the boxes, none if |G| = k.

    It returns that test for each G. `solvers.threshold` then makes one pass over V_i, for the
    tests of all the algorithms.
    """
    pairs = zip(solutions, taus, strict=True)
    filters = [Filter.after(g.rows, Threshold(tau)) for g, tau in pairs if len(g) < problem.k]
    return Sending(filters, solutions)


def partition_and_sample(problem: OracleProblem, phase: int) -> tuple[Rows, Mask]:
    """Algorithm 3: give every machine a sample S at the rate p = 4√(k/n), and mark V_i less S.

    Each `phase` draws afresh, and no `--initial` row is drawn. The partition itself is made once,
    while loading: no answer depends on it.
    """
    rows = problem.partition.rows
    p = 4 * problem.sqrt_nk / max(problem.partition.n, 1)
    sampled = seeds.chosen(problem.seed, f"sample {phase}", rows.numbers, p)
    sample = problem.comm.allgather_rows(rows.take(sampled & problem.available))
    problem.sample_size += len(sample)
    return sample, ~sampled & problem.available
