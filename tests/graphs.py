"""Checks of a spread graph against SciPy and plain Python, for any number of ranks."""

import numpy as np
from scipy import sparse

from mpisub.cluster import scan
from mpisub.core.rows import Rows
from mpisub.graph.graph import Graph, distances_of, edges_to, neighbours_of
from mpisub.graph.halo import Halo
from mpisub.graph.placement import Placement

N = 700


def whole_and_mine(comm):
    """One column has every row. The last rank has no rows, unless it is alone."""
    random = np.random.default_rng(0)
    table = random.integers(1, 999, (300, N)) * (random.random((300, N)) < 0.05)
    table[:, 13], table[:, 14], table[7] = 5, 0, 0
    whole = sparse.csr_array(table.astype(float))
    owners, order = random.integers(0, max(comm.size - 1, 1), 300), random.permutation(300)
    numbers = order[owners[order] == comm.rank]
    part = whole[numbers]
    return whole, Graph(numbers, part.indptr.astype(np.int64), edges_to(part.indices, part.data))


def check_transpose(comm):
    """Every ninth column is no candidate. Cell c has the columns that leave c, divided by 5."""
    whole, mine = whole_and_mine(comm)
    numbers = np.arange(N)[np.arange(N) // 3 % comm.size == comm.rank]
    rows, at = Rows.dense(numbers, np.zeros((len(numbers), 1))), np.flatnonzero(numbers % 9)
    placement = Placement(comm, rows, at, numbers[at] % 5, mine)
    indptr, edges, clients = placement.transpose(mine)
    placed, edges = placement.candidates.numbers, edges[: indptr[-1]]
    assert sorted(np.concatenate(comm.allgather(placed))) == [v for v in range(N) if v % 9]
    assert placement.by_row(placed).tolist() == np.where(numbers % 9, numbers, 0).tolist()
    assert placement.by_candidate(numbers).tolist() == placed.tolist()
    found = distances_of(edges), clients[neighbours_of(edges)], indptr
    assert (
        sparse.csr_array(found, (len(placed), 300)).toarray() == whole.toarray().T[placed]
    ).all()
    assert len(set(clients)) == len(clients)
    # On any ranks, a row has its clients by the cell of their first column, and then by number.
    first = (whole.toarray() > 0).argmax(axis=1)
    keys = 300 * np.where(first % 9, first % 5, 0) + np.arange(300)
    for line in np.split(keys[found[1]], indptr[1:-1]):
        assert (np.diff(line) > 0).all()


def check_halo(comm):
    _, mine = whole_and_mine(comm)
    neighbours, distances = mine.neighbours(), mine.distances()
    halo = Halo(comm, mine.edges, N)
    assert halo.vertices[mine.neighbours()].tolist() == neighbours.tolist()
    assert mine.distances().tolist() == distances.tolist() and len(halo) == len(set(neighbours))
    assert (halo.get(3 * np.arange(comm.rank, N, comm.size)) == 3 * halo.vertices).all()
    copies = np.bincount(np.concatenate(comm.allgather(halo.vertices)), minlength=N)
    counted = halo.reduce(np.add, np.ones(len(halo), int), np.zeros(halo.n_owned, int))
    assert counted.tolist() == copies[comm.rank :: comm.size].tolist()

    random = np.random.default_rng(comm.rank)
    for _ in range(2):  # the second exchange must see nothing of the first
        ghosts = np.flatnonzero(random.random(len(halo)) < 0.3)
        keys = random.integers(0, 3, len(halo)).astype(float)
        mine = list(zip(halo.vertices[ghosts].tolist(), keys[ghosts].tolist(), strict=True))
        bids = [(*bid, rank) for rank, part in enumerate(comm.allgather(mine)) for bid in part]
        others = [bid for bid in bids if bid[2] != comm.rank and bid[0] in halo.vertices]
        reached, values = halo.exchange(ghosts, keys)
        assert sorted(zip(halo.vertices[reached], values, strict=True)) == sorted(
            bid[:2] for bid in others
        )
        assert halo.outbid(ghosts, keys[ghosts], np.full(len(ghosts), comm.rank)).tolist() == [
            any(v == vertex and (k, -rank) > (key, -comm.rank) for v, k, rank in others)
            for vertex, key in mine
        ]


def check_scan(comm):
    random = np.random.default_rng(0)
    for n in 0, 3, 2000:
        groups, keys, amounts = random.integers(0, 4, n), random.integers(0, 9, n), random.random(n)
        mine = random.integers(0, max(comm.size - 1, 1), n) == comm.rank
        order = sorted(range(n), key=lambda i: (groups[i], keys[i], i))
        own = groups[mine], keys[mine], np.flatnonzero(mine)
        places = np.argsort(order)
        assert scan.places(comm, *own).tolist() == places[mine].tolist()
        lower = (groups[:, None] > groups).sum(axis=1)
        found = scan.places_in_groups(comm, own[0], 4, *own[1:])
        assert found.tolist() == (places - lower)[mine].tolist()
        before = (places[:, None] > places) @ amounts / 7
        assert np.allclose(scan.shares_before(comm, amounts[mine], 7, *own), before[mine], 1e-13, 0)
