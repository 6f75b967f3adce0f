"""Location problems, in which each client is served by its nearest pick."""

from dataclasses import dataclass

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Ints
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import Geometry
from mpisub.objectives.definition import Context


@dataclass(frozen=True)
class Location:
    """Facility location adds the clients' costs up, and k-center takes the largest."""

    geometry: Geometry
    #: What a client costs while nothing serves it. No pair costs more.
    worst: float
    #: The number of groups if a pick serves only its own, or else 1.
    n_groups: int = 1
    #: The clients, if they are not the input's rows.
    target: Partition | None = None
    #: Where rows carry `radii`: for each of the input's, the number of its nearest in --against.
    nearest_against: Ints | None = None

    @staticmethod
    def of(context: Context, metric: str, gamma: float | None, n_groups: int = 1) -> "Location":
        """Define facility location on some data. All ranks make the call."""
        data, target = context.data, context.target
        geometry = Geometry.of(
            data, metric, context.weights, gamma, context.seed, target, context.against
        )
        farthest = geometry.spread(data, target)[1] if geometry.metric.is_unbounded else 1.0
        return Location.with_spread(geometry, farthest, n_groups, target)

    @staticmethod
    def with_spread(
        geometry: Geometry, farthest: float, n_groups: int = 1, target: Partition | None = None
    ) -> "Location":
        """Take the largest squared distance of a row from the mean."""
        worst = 4 * farthest if geometry.metric.is_unbounded else 1.0
        return Location(geometry, worst, n_groups, target)

    @property
    def floor(self) -> float:
        """The similarity, under the geometry's `ranking`, at which a pick stops helping."""
        return -np.inf if self.geometry.metric.has_gamma else self.geometry.offset - self.worst

    def clients(self, data: Partition) -> Rows:
        """Return this rank's share of the clients."""
        return (data if self.target is None else self.target).rows
