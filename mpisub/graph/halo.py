"""Ghost copies of the vertices that a rank's edges point to, and their exchange."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.route import Directory, Route
from mpisub.core.arrays import Array, Floats, Ints, Mask, offsets
from mpisub.graph import kernels


class Halo(Directory):
    """A communication pattern that is set up once, and used at every superstep.

    A vertex has a ghost on every rank whose edges point to it, and its owner in the directory
    knows where they all are. Only ghosts that change, and have copies elsewhere, are exchanged.
    """

    def __init__(self, comm: Communicator, edges: Array, n: int, known: Ints | None = None) -> None:
        """Number this rank's ghosts, and put those numbers in the low 32 bits of `edges`.

        The `known` vertices come first, so that edges of an earlier halo stay valid.
        """
        self._comm = comm
        #: The vertex that each ghost is a copy of.
        self.vertices = number_locally(edges, n, known)
        super().__init__(comm, self.vertices, n)
        counts = np.bincount(self.slots, minlength=self.n_owned)
        self._is_shared = self.get(counts > 1)
        [addresses] = self.route.there(np.arange(len(self)) | comm.rank << 32)
        #: For each vertex that this rank owns, the rank and the number of each of its ghosts.
        self._starts, self._ghosts = offsets(counts), np.empty_like(addresses)
        kernels.place_edges(self.slots, addresses, self._starts[:-1].copy(), self._ghosts)
        self._leaders = np.full(self.n_owned, -1, np.int32)

    def __len__(self) -> int:
        return len(self.vertices)

    def shared(self, ghosts: Ints) -> Ints:
        """Return those of some ghosts that have a copy on another rank."""
        return ghosts[self._is_shared[ghosts]]

    def exchange(self, ghosts: Ints, values: Array) -> tuple[Ints, Array]:
        """Send some ghosts' `values` to their copies. Return the ghosts that got any, and what."""
        ghosts = self.shared(ghosts)
        if self._comm.size == 1:
            return ghosts, values[ghosts]
        slots, route = self._to_owners(ghosts)
        slots, values = route.there(slots, values.take(ghosts, axis=0))
        most = int(np.sum(self._starts[slots + 1] - self._starts[slots]))
        addresses, sources = np.empty((2, most), np.int64)
        count = kernels.list_copies(
            slots, route.senders(), self._starts, self._ghosts, addresses, sources
        )
        addresses = addresses[:count]
        ghosts, values = self._comm.alltoall(
            addresses >> 32, addresses.astype(np.int32), values.take(sources[:count], axis=0)
        )
        return ghosts.astype(np.int64), values

    def outbid(self, ghosts: Ints, keys: Floats, numbers: Ints) -> Mask:
        """Bid for some ghosts' vertices. Mark the bids that another rank's beats.

        The higher key leads, and then the lower number.
        """
        slots, route = self._to_owners(ghosts)
        slots, keys, numbers = route.there(slots, keys, numbers.astype(np.uint32))
        is_beaten = np.zeros(len(slots), bool)
        kernels.mark_beaten(slots, keys, numbers, self._leaders, is_beaten)
        return route.back(is_beaten)

    def _to_owners(self, ghosts: Ints) -> tuple[Array, Route]:
        vertices, size = self.vertices[ghosts].astype(np.uint32), np.uint32(self._comm.size)
        slots = vertices // size
        return slots, Route(self._comm, vertices - slots * size)


def number_locally(edges: Array, n: int, known: Ints | None = None) -> Ints:
    """Renumber the vertices as they appear, after those `known`. Return their old numbers."""
    distinct = np.empty(0, np.int64) if known is None else known
    is_hashed = n > len(edges) + len(distinct)  # or else a place for every vertex costs little
    done, room = 0, min(n, max(2 * len(distinct), 1 << 19)) if is_hashed else n
    while done < len(edges):
        table = np.full(2 << room.bit_length() if is_hashed else n, -1, np.int32)
        known, distinct = distinct.astype(edges.dtype), np.empty(room, np.int64)
        count = np.zeros(1, np.int64)
        kernels.number_locally(known, 0, table, is_hashed, distinct, count)
        done = kernels.number_locally(edges, done, table, is_hashed, distinct, count)
        distinct, room = distinct[: count[0]], min(4 * room, n)
    return distinct
