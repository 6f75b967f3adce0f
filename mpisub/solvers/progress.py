"""What the centre tells the ranks after each pair of rounds."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Floats, Ints, offsets
from mpisub.core.notes import note
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem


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
    """Enough to go on from, on any number of ranks."""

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
    #: Whether rows that greedy would pick seem to have been left behind.
    may_gain: bool = False
    #: Exact greedy: how much of `path` is final, and the rows that the centre keeps.
    confirmed: int = 0
    held: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    #: Rounds, rows sampled and rows sent, so far.
    counts: tuple[int, ...] = (0, 0, 0)
    #: What the next pair of rounds has done so far: see `algorithms.journal`.
    steps: dict[str, Any] = field(default_factory=dict)

    def to_plain(self) -> dict[str, Any]:
        """Return what a checkpoint stores. A new field needs a default, for older files."""

        def plain(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

        return {name: plain(value) for name, value in vars(self).items()}

    @staticmethod
    def from_plain(stored: dict[str, Any]) -> "Progress":
        def picks(pair: Any) -> Picks:
            return Picks(np.array(pair[0], np.int64), np.array(pair[1], np.float64))

        arrays: dict[str, Any] = {
            "best": picks(stored["best"]),
            "path": picks(stored["path"]),
            "partials": list(map(picks, stored["partials"])),
            "held": np.array(stored["held"], np.int64),
        }
        return Progress(**stored | arrays)


def fetch(problem: OracleProblem, *wanted: Picks) -> list[Solution]:
    """Give every rank these solutions, with their rows."""
    numbers = np.concatenate([picks.numbers for picks in wanted])
    rows = problem.partition.fetch(numbers) if len(numbers) else problem.nothing.rows
    starts = offsets(np.array([len(picks.numbers) for picks in wanted]))
    return [
        Solution(rows.span(start, start + len(picks.numbers)), picks.gains)
        for start, picks in zip(starts, wanted, strict=False)
    ]


def begin(problem: OracleProblem) -> Progress:
    """Start afresh, or from the centre's checkpoint."""
    state = problem.checkpoint.state
    progress = Progress.from_plain(state) if state else Progress()
    if progress.steps:
        note(f"resuming within rounds {progress.counts[0] + 1} and {progress.counts[0] + 2}")
    elif progress.phase:
        note(f"resuming after round {progress.counts[0]}")
    if progress.phase:
        restore_counts(problem, progress)
    return progress


def restore_counts(problem: OracleProblem, progress: Progress) -> None:
    """Count as the uninterrupted run would."""
    problem.comm.rounds, problem.sample_size, problem.comm.rows_gathered = progress.counts


def announce(problem: OracleProblem, progress: Progress) -> Progress:
    """End a pair of rounds: save the centre's progress, and send it to all."""
    comm = problem.comm
    progress.counts = comm.rounds + 1, problem.sample_size, comm.rows_gathered
    if problem.checkpoint.is_enabled and comm.is_root:
        problem.checkpoint.save(progress.to_plain())
    return comm.broadcast(progress if comm.is_root else None)
