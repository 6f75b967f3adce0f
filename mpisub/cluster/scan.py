"""Prefix sums over items that are spread over the ranks, in the order of their keys."""

from collections.abc import Sequence

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Route
from mpisub.core.arrays import Array, Floats, Ints, offsets

_SPLITTERS_A_RANK = 16
_LIMB = 2.0**30


def exclusive_scan(comm: Communicator, keys: Sequence[Array], amounts: Ints) -> Ints:
    """Return, for each item, the total amount of those before it, by a sample sort.

    Items are compared by their first key, then their second, and so on. No two may tie.
    """
    table = np.column_stack(keys).astype(np.float64)
    route = Route(comm, _buckets(comm, table))
    table, amounts = route.there(table, amounts)
    order, before = _sorted(table), np.empty_like(amounts)
    before[order] = np.cumsum(amounts[order], axis=0) - amounts[order]
    totals = np.zeros((comm.size, *amounts.shape[1:]), np.int64)
    totals[comm.rank] = amounts.sum(axis=0)
    return route.back(before + comm.allreduce_sum(totals)[: comm.rank].sum(axis=0))


def places(comm: Communicator, *keys: Array) -> Ints:
    """Return each item's place in the order of all ranks' items."""
    return exclusive_scan(comm, keys, np.ones(len(keys[0]), np.int64))


def places_in_groups(comm: Communicator, groups: Ints, n_groups: int, *keys: Array) -> Ints:
    """Return each item's place among those of its group."""
    starts = offsets(comm.allreduce_sum(np.bincount(groups, minlength=n_groups)))
    return places(comm, groups, *keys) - starts[groups]


def shares_before(comm: Communicator, amounts: Floats, whole: float, *keys: Array) -> Floats:
    """Return the share of `whole` that the items before each one take, summed in fixed point.

    No amount may be negative. A share above 1 may be understated, but stays above 1.
    """
    shares = np.minimum(amounts, 2 * whole) / whole if whole > 0 else 2.0 * (amounts > 0)
    high, low = np.divmod(shares * _LIMB, 1)
    before = exclusive_scan(comm, keys, np.column_stack([high, low * _LIMB]).astype(np.int64))
    return (before[:, 0] + before[:, 1] / _LIMB) / _LIMB


def _sorted(table: Floats) -> Ints:
    return np.lexsort(table.T[::-1])


def _buckets(comm: Communicator, table: Floats) -> Ints:
    """Cut the order into a run for each rank, of about equal lengths."""
    buckets = np.zeros(len(table), np.int64)
    if comm.size == 1:
        return buckets
    [total] = comm.allreduce_sum(np.array([len(table)]))
    step = total // (_SPLITTERS_A_RANK * comm.size) + 1
    sample = np.concatenate(comm.allgather(table[::step]))
    if not len(sample):
        return buckets
    splitters = sample[_sorted(sample)[np.arange(1, comm.size) * len(sample) // comm.size]]
    order = _sorted(np.concatenate([table, splitters]))
    is_item = order < len(table)
    buckets[order[is_item]] = np.cumsum(~is_item)[is_item]
    return buckets
