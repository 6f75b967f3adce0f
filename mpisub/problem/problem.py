"""What every algorithm is given, and what it returns."""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.cluster.route import Directory
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.location import Location
from mpisub.objectives.oracle import Oracle, Solution
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.options import Method
from mpisub.sequential.search import Search
from mpisub.sequential.table import search_for

Kind = TypeVar("Kind", bound="Problem")


@dataclass
class Work:
    #: The marginal gains that this rank worked out without an oracle.
    gains: int = 0
    supersteps: int = 0


@dataclass(kw_only=True)
class Problem:
    """What every solver is given. Each rank has its own rows, and the same of everything else."""

    partition: Partition
    objective: str
    constraint: Constraint
    method: Method
    seed: int
    #: The numbers of the rows that were chosen beforehand.
    initial: Ints
    #: The column weights of each of the objective's terms.
    weights: list[Floats | None]
    checkpoint: Checkpoint
    #: Set for facility location with a metric, and for k-center.
    location: Location | None = None
    #: Rows from elsewhere that count as picked too. They are numbered after the input's.
    against: Partition | None = None
    #: Which of this rank's rows may not be picked, though they do not count as picked.
    set_aside: Mask | None = None
    #: Returns some rows' labels on the root, if they have any. All ranks call it together.
    labels: Callable[[Ints], list[str] | None] = lambda _: None
    sample_size: int = field(default=0, init=False)
    work: Work = field(default_factory=Work)

    def becoming(self, kind: type[Kind], **changes: Any) -> Kind:
        """Return the same problem, as a subclass that needs more fields."""
        return kind(**{f.name: getattr(self, f.name) for f in fields(Problem) if f.init} | changes)

    @property
    def k(self) -> int:
        return self.constraint.k

    @property
    def comm(self) -> Communicator:
        return self.partition.comm

    @cached_property
    def available(self) -> Mask:
        """Which of this rank's rows may be picked."""
        is_initial = self.partition.rows.mask(self.initial)
        return ~(is_initial if self.set_aside is None else is_initial | self.set_aside)

    @cached_property
    def initial_rows(self) -> Rows:
        """Those of `against` follow. All ranks must first ask for them together."""
        rows = self.partition.fetch(self.initial)
        if self.against is None:
            return rows
        others = self.against.rows
        sides: Any = {x: np.zeros(len(others), side.dtype) for x, side in rows.sides().items()}
        if (rows.values is None) != (others.values is None):
            rows, sides["values"] = replace(rows, values=rows.entries()), others.entries()
        return concatenate([rows, self.comm.allgather_rows(replace(others, **sides))])

    @property
    def oracle_calls(self) -> int:
        return self.work.gains

    @property
    def supremum(self) -> float:
        """No set is worth more."""
        return math.inf

    def solution_of(self, picks: "SpreadSolution") -> "Solution | SpreadSolution":
        """Return given picks as a solver would. Without an oracle, gains await the evaluator."""
        return picks

    def spread(self, solution: "Solution | SpreadSolution") -> "SpreadSolution":
        """Return this rank's part of a solution. It does not communicate."""
        if isinstance(solution, SpreadSolution):
            return solution
        mine = SpreadSolution.of(solution.rows.numbers, self.partition.rows)
        return replace(mine, gains=solution.gains[mine.places])

    def replicated(self, solution: "Solution | SpreadSolution") -> Solution:
        """Give every rank all the picks' rows, as an oracle needs them. All ranks make the call."""
        if isinstance(solution, Solution):
            return solution
        gains = np.zeros(len(solution.at)) if solution.gains is None else solution.gains
        rows = self.partition.fetch(solution.numbers(self.partition))
        return Solution(rows, solution.allgather(self.comm, gains))

    def count(self, at: Ints) -> int:
        """Return how many positions the ranks have in all."""
        return int(self.comm.allreduce_sum(np.array([len(at)]))[0])

    def n_groups(self) -> int:
        """Return the number of groups if a pick serves only its own, or else 1."""
        groups, caps = self.partition.rows.groups, self.constraint.caps
        if not self.constraint.within_groups or groups is None:
            return 1
        [last] = self.comm.allreduce_max(np.array([groups.max(initial=0)]))
        return int(last) + 1 if caps is None else len(caps)


@dataclass(kw_only=True)
class OracleProblem(Problem):
    """A problem whose objective answers for the gain of any row, on any rank."""

    oracle: Oracle

    @property
    def oracle_calls(self) -> int:
        return self.oracle.calls + self.work.gains

    @property
    def supremum(self) -> float:
        return self.oracle.supremum

    def start_from_initial(self) -> None:
        """Measure a new oracle from the initial rows, and allow for scores. All ranks call it."""
        if len(self.initial) or self.against is not None:
            self.oracle.start_from(self.initial_rows)
        if (scores := self.partition.rows.scores) is not None:
            [highest] = self.comm.allreduce_max(np.array([scores.max(initial=0)]))
            self.oracle.supremum += self.k * highest

    def solution_of(self, picks: "SpreadSolution") -> Solution:
        return self.oracle.replay(self.partition.fetch(picks.numbers(self.partition)))

    @cached_property
    def search(self) -> Search[Any]:
        return search_for(self.oracle, self.constraint)

    @property
    def sqrt_nk(self) -> float:
        """The paper's unit of memory, in rows."""
        return math.sqrt(self.partition.n * self.k)

    @cached_property
    def nothing(self) -> Solution:
        return Solution.empty(self.partition.rows)


@dataclass(frozen=True)
class SpreadSolution:
    """The picks among this rank's rows. No rank need hold them all."""

    #: Ascending positions in the partition's rows.
    at: Ints
    #: Each one's place in the order of all ranks' picks.
    places: Ints
    #: How many picks the ranks have in all.
    size: int
    #: Each one's marginal gain, unless that awaits the evaluator.
    gains: Floats | None = None

    @staticmethod
    def of(numbers: Ints, rows: Rows) -> "SpreadSolution":
        """Find, among this rank's rows, the picks that have these numbers in this order."""
        order = np.argsort(numbers)
        at = rows.find(numbers[order])
        places = order[np.searchsorted(numbers[order], rows.numbers[at])]
        return SpreadSolution(at, places, len(numbers))

    @staticmethod
    def scatter(numbers: Ints, data: Partition) -> "SpreadSolution":
        """Do as `of` does, with numbers that only the root has. The others pass none."""
        comm, mine = data.comm, data.rows.numbers
        highest = max(mine.max(initial=0), numbers.max(initial=0))
        size, n = comm.allreduce_max(np.array([len(numbers), highest + 1])).tolist()
        owned = Directory(comm, numbers, n).put(np.arange(len(numbers)), -1)
        places = Directory(comm, mine, n).get(owned)
        return SpreadSolution(np.flatnonzero(places >= 0), places[places >= 0], size)

    def __len__(self) -> int:
        return self.size

    def span(self, start: int, stop: int) -> "SpreadSolution":
        """Return the picks at consecutive places, counted afresh from 0."""
        is_inside = (start <= self.places) & (self.places < stop)
        return SpreadSolution(self.at[is_inside], self.places[is_inside] - start, stop - start)

    def numbers(self, data: Partition) -> Ints:
        """Give every rank all the picks' row numbers, in order."""
        return self.allgather(data.comm, data.rows.numbers[self.at])

    def allgather(self, comm: Communicator, values: Array) -> Array:
        """Take a value for each of this rank's picks. Give every rank all of them, in order."""
        whole = np.zeros(self.size, values.dtype)
        whole[self.places] = values
        return comm.allreduce_sum(whole)

    def gather(self, comm: Communicator, values: Array) -> Array:
        """Do as `allgather` does, but for the root alone. The others get an empty array."""
        places, values = comm.alltoall(np.zeros(len(self.at), np.uint8), self.places, values)
        whole = np.empty_like(values)
        whole[places] = values
        return whole


@dataclass(frozen=True)
class Outcome:
    solution: Solution | SpreadSolution
    guarantee: float | None
    upper_bound: float
    #: Of a cover: the value to reach, and a cost below which no picks reach it.
    target: float | None = None
    cost_lower_bound: float | None = None
    #: Of k-center: a radius that no feasible picks get below.
    radius_lower_bound: float | None = None
    #: How many clients a run on lists drew, if not all.
    sampled_clients: int | None = None
    #: Of a run on lists, as `Result` has them.
    estimated_recall: float | None = None
    estimated_random_distance: float | None = None
    #: Of `dedup`, as `Result` has them.
    missed: float | None = None
    other_thresholds: list[list[float]] | None = None
    #: Options that the solver settled, for the result's `parameters`.
    settings: dict[str, Any] = field(default_factory=dict)
    #: Whether more rounds, as `greedy` takes them, are likely to find more value.
    greedy_may_gain: bool = False
    #: The algorithm that ran, as `--algorithm` names it. The communicator counts the rounds.
    algorithm: str | None = None


#: All ranks call a solver together, and get the same outcome, or each its part of the picks.
Solver = Callable[[OracleProblem], Outcome]


def best(*solutions: Solution) -> Solution:
    """Return the most valuable solution, the first among equals."""
    return max(solutions, key=lambda solution: solution.value)


def checksum(sample: Rows, solutions: Iterable[Solution]) -> int:
    """Digest what each rank works out for itself, and all must agree on."""
    digest = zlib.crc32(np.ascontiguousarray(sample.numbers).data)
    for solution in solutions:
        digest = zlib.crc32(np.append(solution.rows.numbers, -1).data, digest)
    return digest
