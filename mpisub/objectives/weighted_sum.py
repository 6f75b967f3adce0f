"""A weighted sum of objectives."""

from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, State, with_scores


class Sum(Oracle):
    def __init__(self, parts: list[tuple[float, Oracle]]) -> None:
        self.parts = parts
        super().__init__(self.copy([part.initial_state for _, part in parts]))
        self.chunk_rows = min(part.chunk_rows for _, part in parts)
        self.states_at_once = min(part.states_at_once for _, part in parts)
        self.sampled_clients = max((part.sampled_clients or 0 for _, part in parts)) or None
        self.settings = {"terms": [part.settings for _, part in parts]}

    @property
    def calls(self) -> int:  # type: ignore[override]
        """A gain of the sum asks each term once."""
        return max(part.calls for _, part in self.parts)

    def _with(self, state: list[State]) -> list[tuple[float, Oracle, State]]:
        return [(*part, own) for part, own in zip(self.parts, state, strict=True)]

    def copy(self, state: list[State]) -> list[State]:
        return [part.copy(own) for _, part, own in self._with(state)]

    def start_from(self, initial: Rows) -> None:
        for _, part in self.parts:
            part.start_from(initial)
        self.initial_state = self.copy([part.initial_state for _, part in self.parts])

    def prefetch(self, rows: Rows, at: Ints) -> None:
        for _, part in self.parts:
            part.prefetch(rows, at)

    def add(self, state: list[State], rows: Rows, at: Ints) -> None:
        for _, part, own in self._with(state):
            part.add(own, rows, at)

    def gains(self, state: list[State], rows: Rows, at: Ints) -> Floats:
        plain, total = replace(rows, scores=None), np.zeros(len(at))
        for weight, part, own in self._with(state):
            total += weight * part.gains(own, plain, at)
        return with_scores(total, rows, at)

    def gain_bounds(self, state: list[State], rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        plain, both = replace(rows, scores=None), np.zeros((2, len(at)))
        for weight, part, own in self._with(state):
            both += weight * np.array(part.gain_bounds(own, plain, at))
        return with_scores(both[0], rows, at), with_scores(both[1], rows, at)
