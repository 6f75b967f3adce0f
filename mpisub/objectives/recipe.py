"""An objective as a user states it, before there is data; and weighted sums of them."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpisub.arrays import Floats, Ints
from mpisub.objectives.batched import Batched
from mpisub.objectives.oracle import Data, Oracle, Solution, State, with_scores
from mpisub.options import factor
from mpisub.rows import Rows

#: Squares and products of entries must not overflow.
LARGEST_ENTRY = 1e100


@dataclass(frozen=True)
class Context:
    """What an oracle is built for."""

    data: Data
    k: int
    seed: int
    #: The column weights of each term, by its `id`.
    weights: dict[int, Floats | None]


@dataclass(frozen=True)
class Domain:
    """The entries for which f is monotone and submodular."""

    low: float = -LARGEST_ENTRY
    high: float = LARGEST_ENTRY
    needs_values: bool = True


class Recipe:
    """Users subclass this through `Objective`, so every name here is private."""

    __array_ufunc__ = None  # so that a NumPy number times an objective comes to __rmul__

    def _name(self) -> str:
        raise NotImplementedError

    def _domain(self) -> Domain:
        return Domain()

    def _weights(self) -> Any:
        return None

    def _build(self, context: Context) -> Oracle:
        raise NotImplementedError

    def _terms(self) -> list[tuple[float, "Recipe"]]:
        return [(1.0, self)]

    def __add__(self, other: "Recipe") -> "WeightedSum":
        if not isinstance(other, Recipe):
            return NotImplemented
        return WeightedSum(self._terms() + other._terms())

    def __radd__(self, other: int) -> "Recipe":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __mul__(self, times: float) -> "WeightedSum":
        if not isinstance(times, numbers.Real):
            return NotImplemented
        scale = factor("an objective's weight", times)
        return WeightedSum([(scale * weight, term) for weight, term in self._terms()])

    __rmul__ = __mul__


@dataclass
class WeightedSum(Recipe):
    terms: list[tuple[float, Recipe]]

    def _terms(self) -> list[tuple[float, Recipe]]:
        return self.terms

    def _name(self) -> str:
        return " + ".join(f"{weight:g} * {term._name()}" for weight, term in self.terms)

    def _domain(self) -> Domain:
        domains = [term._domain() for _, term in self.terms]
        low, high = max(d.low for d in domains), min(d.high for d in domains)
        return Domain(low, high, any(d.needs_values for d in domains))

    def _build(self, context: Context) -> Oracle:
        return _Sum([(weight, term._build(context)) for weight, term in self.terms])


class _Sum(Batched):
    def __init__(self, parts: list[tuple[float, Oracle]]) -> None:
        self.parts = parts
        super().__init__(self.copy([part.origin for _, part in parts]))
        batched = [part for _, part in parts if isinstance(part, Batched)]
        self.chunk_rows = min([self.chunk_rows, *(part.chunk_rows for part in batched)])
        self.states_at_once = min((part.states_at_once for part in batched), default=32)
        self.is_estimate = any(part.is_estimate for _, part in parts)
        self.settings = {"terms": [part.settings for _, part in parts]}

    def _with(self, state: list[State]) -> list[tuple[float, Oracle, State]]:
        return [(*part, own) for part, own in zip(self.parts, state, strict=True)]

    def copy(self, state: list[State]) -> list[State]:
        return [part.copy(own) for _, part, own in self._with(state)]

    def start_from(self, initial: Rows) -> None:
        for _, part in self.parts:
            part.start_from(initial)
        self.origin = self.copy([part.origin for _, part in self.parts])

    def prefetch(self, rows: Rows, at: Ints) -> None:
        for _, part in self.parts:
            if isinstance(part, Batched):
                part.prefetch(rows, at)

    def add(self, state: list[State], rows: Rows, at: Ints) -> None:
        for _, part, own in self._with(state):
            part.add(own, rows, at)

    def gains(self, state: list[State], rows: Rows, at: Ints) -> Floats:
        plain, total = replace(rows, scores=None), np.zeros(len(at))
        for weight, part, own in self._with(state):
            total += weight * part.gains(own, plain, at)
        return with_scores(total, rows, at)

    def bracket(self, state: list[State], rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        plain, both = replace(rows, scores=None), np.zeros((2, len(at)))
        for weight, part, own in self._with(state):
            both += weight * np.array(part.bracket(own, plain, at))
        return with_scores(both[0], rows, at), with_scores(both[1], rows, at)

    def report(self, solution: Solution, data: Data) -> tuple[Floats, dict[str, Any]]:
        picks = solution.rows
        plain, total, facts = replace(picks, scores=None), np.zeros(len(picks)), {}
        for weight, part in self.parts:
            gains, more = part.report(part.replay(plain), data)
            total += weight * gains
            facts.update({name: fact for name, fact in more.items() if fact is not None})
        return with_scores(total, picks, picks.everywhere), facts
