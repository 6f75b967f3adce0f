"""What greedy ranks rows by under each constraint."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpisub.constraints.constraint import ROUNDING, Constraint
from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Floats


class Rule(NamedTuple):
    """A row's key is min(gain, what is missing to `target`) / (cost + `surcharge`).

    Keys only fall as rows are picked, just as gains do, so lazy evaluation serves every rule.
    """

    #: None to ignore costs.
    surcharge: float | None
    target: float = math.inf

    def keys(self, gains: Floats, costs: Floats | None, value: Any = 0.0) -> Floats:
        """Return a new array of keys, given the `value` of the picks so far."""
        gains = np.minimum(gains, self.target - value)
        if self.surcharge is None or costs is None:
            return gains
        return np.divide(gains, np.maximum(costs + self.surcharge, LEAST_COST), gains)

    @property
    def enough(self) -> float:
        """The value at which greedy stops: the target, with a margin for rounding."""
        return self.target * (1 - ROUNDING)


BY_GAIN = Rule(surcharge=None)
BY_GAIN_PER_COST = Rule(surcharge=0.0)


def rules_for(constraint: Constraint) -> list[Rule]:
    """Return the rules worth trying under a plain k, quotas, a budget or several of them."""
    if constraint.budget is None:
        return [BY_GAIN]
    if constraint.caps is None and not constraint.k_binds:
        return [BY_GAIN_PER_COST]
    # The budget or the cardinality constraint may bind first, or both at once.
    return [BY_GAIN_PER_COST, Rule(surcharge=constraint.budget / max(constraint.k, 1)), BY_GAIN]
