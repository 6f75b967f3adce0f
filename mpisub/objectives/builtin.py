"""The objectives that come with mpisub: their settings, their domains and their oracles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisub.arrays import Floats
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Data, Oracle
from mpisub.options import CONCAVE, OBJECTIVES, one_of


@dataclass
class Builtin:
    name: str
    concave: str | None = None
    weights: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        one_of("--objective", self.name, OBJECTIVES)
        if self.name == "feature-based":
            self.concave = one_of("--concave", self.concave or "sqrt", CONCAVE)

    @property
    def needs_values(self) -> bool:
        return self.name != "coverage"

    @property
    def domain(self) -> tuple[float, float]:
        """The least and the greatest entry for which f is monotone and submodular."""
        return (-np.inf, np.inf) if self.name == "coverage" else (0, np.inf)

    def settings(self) -> dict[str, Any]:
        return {"concave": self.concave} if self.concave else {}

    def build(self, data: Data, weights: Floats | None, k: int, seed: int) -> Oracle:
        width = data.rows.n_columns
        if self.name == "coverage":
            return Columnwise("coverage", np.ones(width, np.uint8), weights)
        return Columnwise(str(self.concave), np.zeros(width), weights)
