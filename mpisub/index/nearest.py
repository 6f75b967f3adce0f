"""Each query's one nearest row on any rank, and its distance in full. All ranks make each call."""

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.cluster.route import Directory
from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.graph.graph import padded_neighbours_of
from mpisub.graph.placement import bound_of
from mpisub.index.flat import FlatIndex, search_in_blocks
from mpisub.index.index import Index
from mpisub.index.ivf import IVFIndex
from mpisub.metrics.geometry import Geometry

#: Up to so many points, or queries, every pair is compared.
MOST_POINTS_EXACT, _MOST_QUERIES_EXACT = 20_000, 2048
_CELLS_PROBED = 16


def nearest_rows(
    geometry: Geometry, points: Partition, among: Ints, queries: Rows, at: Ints, radius: float,
    seed: int, is_exhaustive: bool, n_groups: int = 1, only_earlier: bool = False,
) -> tuple[Ints, Floats]:  # fmt: skip
    """For the queries `at`, find the nearest of the rows `among` within the radius.

    Return its number and its distance, or -1 and infinity.
    """
    comm, rows, radii = points.comm, points.rows, np.full(len(at), radius)
    n_points, n_queries = comm.allreduce_sum(np.array([len(among), len(at)]))
    if not n_points or not n_queries:
        return np.full(len(at), -1), np.full(len(at), np.inf)
    if n_queries <= _MOST_QUERIES_EXACT:
        few = comm.allgather_rows(queries.take(at))
        radii = np.full(len(few), radius)
        found = search_in_blocks(geometry, rows, among, n_groups, few, radii, 1, only_earlier)
        edges = comm.allreduce_min(found[:, 0])[few.find(queries.numbers[at])]
    else:
        index: Index
        if n_points <= MOST_POINTS_EXACT and not only_earlier:
            index = FlatIndex(geometry, comm.allgather_rows(rows.take(among)), n_groups)
        else:
            n_probes = None if is_exhaustive else _CELLS_PROBED
            index = IVFIndex(
                geometry, comm, rows, among, seed, n_groups, n_probes, None, only_earlier
            )
        edges = index.range_search(queries, at, radii, 1, is_exact=True).nth(0)
    numbers = padded_neighbours_of(edges)
    distances = distances_to(geometry, points, queries, at, numbers)
    is_near = distances <= radius
    return np.where(is_near, numbers, -1), np.where(is_near, distances, np.inf)


def distances_to(
    geometry: Geometry, points: Partition, queries: Rows, at: Ints, numbers: Ints
) -> Floats:
    """Measure each query `at` against the row of its number, which is fetched. -1 gets inf."""
    comm, rows, geometry = points.comm, points.rows, geometry.ranking
    found, places = np.full(len(at), np.inf), np.flatnonzero(numbers >= 0)
    places = places[np.argsort(numbers[places], kind="stable")]
    count, width = comm.allreduce_max(np.array([len(places), queries.mean_nnz + 8]))
    if not count:
        return found
    n = bound_of(comm, rows.numbers)
    addresses = Directory(comm, rows.numbers, n).put(rows.positions | comm.rank << 32, -1)
    for span in spans(count, BLOCK_ENTRIES // width):
        wanted, slots = np.unique(numbers[mine := places[span]], return_inverse=True)
        holders, there = np.divmod(Directory(comm, wanted, n).get(addresses), 1 << 32)
        there, askers = comm.alltoall(holders, there, np.full(len(wanted), comm.rank))
        fetched = comm.alltoall_rows(rows.without_sides(), there, askers)
        theirs, own = geometry.points(fetched), geometry.points(queries.take(at[mine]))
        similarities = geometry.listed(
            theirs, np.argsort(fetched.numbers)[slots], own, own.rows.positions
        )
        found[mine] = geometry.offset - similarities
    return found
