"""What the centre tells the machines after each pair of rounds."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpisub.algorithms.job import Job
from mpisub.arrays import Floats, Ints, offsets
from mpisub.objectives.oracle import Solution


class Picks(NamedTuple):
    """A solution without its rows' data."""

    numbers: Ints
    gains: Floats

    @staticmethod
    def of(solution: Solution) -> "Picks":
        return Picks(solution.rows.numbers, solution.gains)


NO_PICKS = Picks(np.empty(0, np.int64), np.empty(0))


@dataclass
class Progress:
    """Enough to go on from, on any number of machines."""

    phase: int = 0
    done: bool = False
    #: The best solution so far, and the least upper bound on OPT.
    best: Picks = NO_PICKS
    upper_bound: float = math.inf
    #: Greedy's picks from the rows at the centre.
    path: Picks = NO_PICKS
    #: Thresholding: the live guesses of OPT, and a partial solution for each.
    guesses: list[float] = field(default_factory=list)
    partials: list[Picks] = field(default_factory=list)
    #: Exact greedy: how much of `path` is final, and the rows that the centre keeps.
    confirmed: int = 0
    held: Ints = field(default_factory=lambda: np.empty(0, np.int64))


def fetch(job: Job, *wanted: Picks) -> list[Solution]:
    """Give every machine these solutions, with their rows."""
    numbers = np.concatenate([picks.numbers for picks in wanted])
    rows = job.partition.fetch(numbers) if len(numbers) else job.nothing.rows
    starts = offsets(np.array([len(picks.numbers) for picks in wanted]))
    return [
        Solution(rows.span(start, start + len(picks.numbers)), picks.gains)
        for start, picks in zip(starts, wanted, strict=False)
    ]


def begin(job: Job) -> Progress:
    return Progress()


def announce(job: Job, progress: Progress) -> Progress:
    """Send the centre's progress to all."""
    return job.machines.broadcast(progress if job.machines.is_central else None)
