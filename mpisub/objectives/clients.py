"""Which rows stand for all as clients."""

from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core import seeds
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import draw

_LEAST_CLIENTS, _CLIENTS_A_PICK = 20_000, 20


def choose_clients(
    data: Partition, k: int, seed: int, wanted: int | str | None
) -> tuple[Rows, bool]:
    """Give every rank the same clients, and tell whether they are only a sample.

    A row of weight 0 is no client.
    """
    wanted = wanted or max(_LEAST_CLIENTS, _CLIENTS_A_PICK * k)
    count, rows = data.n if isinstance(wanted, str) else min(wanted, data.n), data.rows
    if rows.weights is None:
        return draw(data, count, seed, "clients"), count < data.n
    [total] = data.comm.allreduce_sum(np.array([np.count_nonzero(rows.weights)]))
    if not total:  # one of several groups may count for nothing
        return replace(draw(data, 1, seed, "clients"), weights=np.array([1e-100])), False
    if total <= count:
        return data.comm.allgather_rows(rows.take(rows.weights > 0)), False
    # Priority sampling (Duffield, Lund and Thorup, 2007): heavy rows are sure to be drawn, and a
    # light one stands in for those like it that were not.
    priorities = rows.weights / (seeds.uniform(seed, "clients", rows.numbers) + 2.0**-54)
    cut = data.comm.kth_largest(priorities, count + 1)
    at = priorities > cut
    return data.comm.allgather_rows(
        replace(rows.take(at), weights=np.maximum(rows.weights[at], cut))
    ), True
