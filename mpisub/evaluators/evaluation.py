"""What every evaluator returns."""

from dataclasses import dataclass

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.sums import ExactSums


@dataclass(frozen=True)
class Evaluation:
    #: Each pick's marginal gain, in order, with its score.
    gains: Floats
    is_exact: bool = True
    #: Where picks serve clients: the number, or the weight, of those that each serves.
    counts: Array | None = None
    #: The clients' weighted cost and their weight, in all.
    cost: float | None = None
    weight: float | None = None
    mean_distance: float | None = None
    is_squared: bool = False
    radius: float | None = None
    #: For each of this rank's rows, the number of the pick or initial row that serves it, or -1.
    assignments: Ints | None = None
    #: How many clients the search drew, if the objective was only estimated from them.
    sampled_clients: int | None = None

    @property
    def value(self) -> float:
        return float(self.gains.sum())


def served_counts(owners: Ints, weights: Floats | None, size: int, comm: Communicator) -> Array:
    """Count, or weigh, all ranks' clients by their owners, of which -1 is none."""
    if weights is None:
        return comm.allreduce_sum(np.bincount(owners + 1, minlength=size + 1))[1:]
    return ExactSums(size + 1).add(weights, owners + 1).allreduce(comm).values()[1:]
