"""An objective as a user states it, before there is data."""

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats
from mpisub.core.options import factor
from mpisub.objectives.oracle import Oracle


@dataclass(frozen=True)
class Context:
    """What an oracle is built for."""

    data: Partition
    k: int
    seed: int
    #: One a column, if the user gave any.
    weights: Floats | None
    #: The clients, if they are not the input's rows.
    target: Partition | None = None
    #: Rows from elsewhere that f will be given as picked.
    against: Partition | None = None


class Domain(NamedTuple):
    """The entries for which f is monotone and submodular."""

    # Squares and products of entries must not overflow.
    low: float = -1e100
    high: float = 1e100
    #: If not, sparse rows keep just their columns.
    needs_values: bool = True


class Term(Protocol):
    """One objective, built in or a user's."""

    name: str
    domain: Domain
    #: As the user gave them.
    weights: Any
    target: Any

    @property
    def has_clients(self) -> bool:
        """Whether the input's rows are its clients, which `--row-weights` can weigh."""

    def build(self, context: Context) -> Oracle: ...


class Summable:
    """What users may scale and add. They subclass it, so it reserves no name but operators."""

    __array_ufunc__ = None  # so that a NumPy number times an objective comes to __rmul__

    def __add__(self, other: "Summable") -> "WeightedSum":
        if not isinstance(other, Summable):
            return NotImplemented
        return WeightedSum(terms_of(self) + terms_of(other))

    def __radd__(self, other: int) -> "Summable":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __mul__(self, times: float) -> "WeightedSum":
        if not isinstance(times, numbers.Real):
            return NotImplemented
        scale = factor("an objective's weight", times)
        return WeightedSum([(scale * weight, term) for weight, term in terms_of(self)])

    __rmul__ = __mul__


@dataclass
class WeightedSum(Summable):
    terms: list[tuple[float, Summable]]


def terms_of(objective: Summable) -> list[tuple[float, Summable]]:
    return objective.terms if isinstance(objective, WeightedSum) else [(1.0, objective)]
