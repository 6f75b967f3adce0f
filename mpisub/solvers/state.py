"""The state that the root saves and broadcasts after each pair of rounds."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Floats, Ints, offsets
from mpisub.core.notes import note
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem


class CompactSolution(NamedTuple):
    """A solution without its rows' data."""

    numbers: Ints
    gains: Floats

    @staticmethod
    def of(solution: Solution) -> "CompactSolution":
        return CompactSolution(solution.rows.numbers, solution.gains)


NO_PICKS = CompactSolution(np.empty(0, np.int64), np.empty(0))


@dataclass
class RoundState:
    """Enough to resume from, on any number of ranks."""

    #: How many pairs of rounds have run.
    phase: int = 0
    done: bool = False
    #: The best solution so far, and the least upper bound on OPT.
    best: CompactSolution = NO_PICKS
    upper_bound: float = math.inf
    #: Whose state this is: `threshold`'s or `greedy`'s.
    algorithm: str = "greedy"
    #: Greedy's picks from the rows at the root, by each rule, and how many of them are final.
    paths: list[CompactSolution] = field(default_factory=list)
    confirmed: int = 0
    #: The numbers of the rows that the root keeps.
    root_rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    #: Thresholding: the live guesses of OPT, and a partial solution for each.
    guesses: list[float] = field(default_factory=list)
    partials: list[CompactSolution] = field(default_factory=list)
    #: Whether rows that greedy would pick seem to have been left behind.
    may_gain: bool = False
    #: Rounds, rows sampled and rows sent, so far.
    counts: tuple[int, ...] = (0, 0, 0)

    def to_plain(self) -> dict[str, Any]:
        """Return what a checkpoint stores. A new field needs a default, for older files."""

        def plain(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

        return {name: plain(value) for name, value in vars(self).items()}

    @staticmethod
    def from_plain(stored: dict[str, Any]) -> "RoundState":
        def picks(pair: Any) -> CompactSolution:
            return CompactSolution(np.array(pair[0], np.int64), np.array(pair[1], np.float64))

        arrays: dict[str, Any] = {
            "best": picks(stored["best"]),
            "paths": list(map(picks, stored["paths"])),
            "partials": list(map(picks, stored["partials"])),
            "root_rows": np.array(stored["root_rows"], np.int64),
        }
        return RoundState(**stored | arrays)


def fetch(problem: OracleProblem, *wanted: CompactSolution) -> list[Solution]:
    """Give every rank these solutions, with their rows."""
    numbers = np.concatenate([picks.numbers for picks in wanted])
    rows = problem.partition.fetch(numbers) if len(numbers) else problem.nothing.rows
    starts = offsets(np.array([len(picks.numbers) for picks in wanted]))
    return [
        Solution(rows.span(start, start + len(picks.numbers)), picks.gains)
        for start, picks in zip(starts, wanted, strict=False)
    ]


def saved_state(problem: OracleProblem) -> RoundState | None:
    """Return the checkpoint's state, if it has one."""
    stored = problem.checkpoint.state
    if not stored:
        return None
    return RoundState.from_plain(stored if "paths" in stored else _upgraded(problem, stored))


def _upgraded(problem: OracleProblem, stored: dict[str, Any]) -> dict[str, Any]:
    """Convert a state that an earlier release saved. Work within a pair of rounds is redone."""
    state = {name: value for name, value in stored.items() if name != "steps"}
    path, state["root_rows"] = state.pop("path"), state.pop("held")
    if not problem.constraint.is_cardinality:
        return state | {"paths": state["partials"], "partials": []}
    algorithm = "greedy" if problem.method.algorithm == "greedy" else "threshold"
    return state | {"paths": [path] if state["phase"] else [], "algorithm": algorithm}


def load_state(problem: OracleProblem, algorithm: str = "greedy") -> RoundState:
    """Start from the checkpoint, if this algorithm saved it, or else afresh."""
    state = saved_state(problem)
    if state is None or state.algorithm != algorithm:
        return RoundState(algorithm=algorithm)
    if state.phase:
        note(f"resuming after round {state.counts[0]}")
        restore_counts(problem, state)
    else:
        note("resuming at round 1")
    return state


def restore_counts(problem: OracleProblem, state: RoundState) -> None:
    """Count as the uninterrupted run would."""
    problem.comm.rounds, problem.sample_size, problem.comm.rows_gathered = state.counts


def save_and_broadcast(problem: OracleProblem, state: RoundState) -> RoundState:
    """End a pair of rounds: save the root's state, and send it to all ranks."""
    comm = problem.comm
    state.counts = comm.rounds + 1, problem.sample_size, comm.rows_gathered
    if problem.checkpoint.is_enabled and comm.is_root:
        problem.checkpoint.save(state.to_plain())
    return comm.broadcast(state if comm.is_root else None)
