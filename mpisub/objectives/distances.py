"""A table of distances, from a candidate in each row to a client in each column.

It is held as `precomputed` similarities: the distances negated, which rounds none of them. The rows
are sparse, and lack the pairs that are far. A client that nothing serves is at a large constant.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Mask
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives import precomputed
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.definition import Context

#: `far` is at most so many times the largest distance, so that gains keep most of their digits.
_FARTHEST = 2.0**24


def as_similarities(block: Rows) -> Rows:
    kept = block.keep_entries(block.entries() < np.inf)
    return replace(kept, values=-kept.entries())


@dataclass(frozen=True)
class TableClients:
    """Every rank has all of them."""

    #: As the user gave them, if at all.
    given_weights: Floats | None
    #: Each one's distance to its nearest row, which is infinite if none reaches it.
    nearest: Floats
    #: The largest distance in the table.
    largest: float
    #: Whether every row reaches every client that any does.
    is_complete: bool

    @staticmethod
    def of(context: Context) -> "TableClients":
        """All ranks make the call."""
        data, rows = context.data, context.data.rows
        best = np.full(rows.n_columns, -np.inf)
        Columnwise("maximum", best, None).add(best, rows, rows.positions)
        nearest = 0.0 - data.comm.allreduce_max(best)
        [largest] = data.comm.allreduce_max(np.array([0.0 - rows.entries().min(initial=0)], float))
        is_complete = data.count_nonzero() == data.n * np.count_nonzero(nearest < np.inf)
        weights = precomputed.client_weights(context, "distances")
        clients = TableClients(weights, nearest, float(largest), is_complete)
        if not clients.weights.any():
            raise InputError(
                "--metric distances: no row is at a finite distance from a client that counts. "
                "Check the entries, and the weights."
            )
        return clients

    @property
    def is_wanted(self) -> Mask:
        """Those that count, whether or not a row reaches them."""
        weights = self.given_weights
        return np.ones(len(self.nearest), bool) if weights is None else weights > 0

    @property
    def weights(self) -> Floats:
        """One that no row reaches has no say in the picks."""
        given = self.given_weights
        return np.where(self.nearest < np.inf, 1.0 if given is None else given, 0.0)

    @property
    def far(self) -> float:
        """What an unserved client costs: more than serving all the others could."""
        weights = self.weights
        ratio = 1.0 if self.is_complete else weights.sum() / weights[weights > 0].min()
        return (self.largest or 1.0) * min(2 * float(ratio), _FARTHEST)

    def oracle(self, far: float) -> Columnwise:
        """Return facility location, whose state is minus each client's distance to the picks."""
        weights = self.weights
        f = Columnwise("maximum", np.full(len(weights), -far), weights)
        f.supremum = float(np.sum(weights * np.maximum(far - self.nearest, 0)))
        return f


def is_among_points(data: Partition, clients: TableClients) -> bool:
    """Tell whether the rows are the clients, and have every distance between them."""
    if not (clients.is_complete and precomputed.is_square(data)):
        return False
    return not data.comm.any(any(precomputed.diagonal(x, 1.0).any() for x in data.rows.blocks()))
