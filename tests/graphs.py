"""Checks of a spread graph against SciPy and plain Python, for any number of ranks."""

import numpy as np
from scipy import sparse

from mpisub.graph.graph import Graph, edges_to
from mpisub.graph.halo import Halo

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
    whole, mine = whole_and_mine(comm)
    found, right = mine.transpose(comm, N), sparse.csr_array(whole.T)[comm.rank :: comm.size]
    assert found.numbers.tolist() == list(range(comm.rank, N, comm.size))
    assert found.indptr.tolist() == right.indptr.tolist()
    assert found.neighbours().tolist() == right.indices.tolist()
    assert found.distances().tolist() == right.data.tolist()


def check_halo(comm):
    _, mine = whole_and_mine(comm)
    neighbours, distances = mine.neighbours(), mine.distances()
    halo = Halo(comm, mine.edges, N)
    assert halo.vertices[mine.neighbours()].tolist() == neighbours.tolist()
    assert mine.distances().tolist() == distances.tolist() and len(halo) == len(set(neighbours))
    assert (halo.broadcast(3 * np.arange(comm.rank, N, comm.size)) == 3 * halo.vertices).all()

    random = np.random.default_rng(comm.rank)
    for _ in range(2):  # the second exchange must see nothing of the first
        ghosts = np.flatnonzero(random.random(len(halo)) < 0.3)
        firsts = random.integers(0, 4, len(ghosts))
        records = np.column_stack([firsts, np.full(len(ghosts), comm.rank), firsts + 2.0])
        sent = {}
        for part in comm.allgather(list(zip(halo.vertices[ghosts], records.tolist(), strict=True))):
            for vertex, record in part:
                sent.setdefault(vertex, []).append(record)
        right = {
            vertex: [*min(some)[:2], sorted(x for r in some for x in (r[0], r[2]))[1]]
            for vertex, some in sent.items()
            if vertex in halo.vertices
        }
        ghosts, records = halo.allreduce_min(ghosts, records, keeps_second=True)
        assert dict(zip(halo.vertices[ghosts], records.tolist(), strict=True)) == right
