"""Exact copies, found by hash, so that a thousand of one row make no million edges."""

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.cluster.route import Route
from mpisub.core.arrays import Ints
from mpisub.index.index import groups_of
from mpisub.index.ivf import hashes_of
from mpisub.index.nearest import distances_to
from mpisub.metrics.geometry import Geometry


def first_copies(geometry: Geometry, data: Partition, at: Ints, n_groups: int) -> Ints:
    """For each row `at`, return the lowest number of a copy in its group, or -1 if it is its own.

    All ranks make the call.
    """
    rows, comm = data.rows, data.comm
    hashes, groups, numbers = hashes_of(rows)[at], groups_of(rows, at, n_groups), rows.numbers[at]
    leaders = _firsts(hashes, groups, numbers)
    sent = np.flatnonzero(leaders == np.arange(len(at)))
    route = Route(comm, (hashes[sent] >> 16) % comm.size)
    arrived = route.there(hashes[sent], groups[sent], numbers[sent])
    firsts = np.empty(len(at), np.int64)
    firsts[sent] = route.back(arrived[2][_firsts(*arrived)])
    firsts = np.where(firsts[leaders] == numbers, -1, firsts[leaders])
    return np.where(distances_to(geometry, data, rows, at, firsts) == 0, firsts, -1)


def _firsts(hashes: Ints, groups: Ints, numbers: Ints) -> Ints:
    """Return, for each item, the position of the lowest number with its hash and group."""
    order = np.argsort(hashes)
    is_repeat = np.diff(hashes[order]) == 0
    if len(order):  # only repeated hashes need the full sort
        order = order[np.append(is_repeat, False) | np.append(False, is_repeat)]
    order = order[np.lexsort((numbers[order], groups[order], hashes[order]))]
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(hashes[order]) != 0) | (np.diff(groups[order]) != 0)
    firsts = np.arange(len(hashes))
    firsts[order] = order[is_first][np.cumsum(is_first) - 1]
    return firsts
