"""Ghost copies of the vertices that a rank's edges point to, and their exchange."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.row_kernels import copy_rows
from mpisub.graph import kernels


class Halo:
    """A communication pattern that is set up once, and used at every superstep.

    Vertex v is owned by rank v mod size, and has a ghost on every rank whose edges point to it.
    Only the ghosts that change take part in an exchange. All ranks make each call.
    """

    def __init__(self, comm: Communicator, vertices: Array, n: int) -> None:
        """Number this rank's ghosts, and put those numbers in the low 32 bits of `vertices`."""
        self._comm = comm
        #: The vertex that each ghost is a copy of.
        self.vertices = _number_locally(vertices, n)
        self._slots, owners = np.divmod(self.vertices, comm.size)
        self._owners = owners.astype(np.min_scalar_type(comm.size))
        addresses = np.arange(len(self.vertices)) | comm.rank << 32
        slots, addresses = comm.alltoall(self._owners, self._slots, addresses)
        counts = np.bincount(slots, minlength=len(range(comm.rank, n, comm.size)))
        #: For each vertex that this rank owns, the rank and the number of each of its ghosts.
        self._starts, self._ghosts = offsets(counts), np.empty_like(addresses)
        kernels.place_edges(slots, addresses, self._starts[:-1].copy(), self._ghosts)
        self._tables: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self.vertices)

    def broadcast(self, owned: Array) -> Array:
        """Take a value for each vertex that this rank owns. Return one for each of its ghosts."""
        ghosts, values = self._to_ghosts(np.arange(len(owned)), owned)
        found = np.empty_like(values)
        found[ghosts] = values
        return found

    def allreduce_min(
        self, ghosts: Ints, records: Floats, keeps_second: bool = False
    ) -> tuple[Ints, Floats]:
        """Take a record for some ghosts. Return the least, for every ghost of those vertices.

        Records are compared by their first two fields, of which the second must be finite. With
        `keeps_second`, the last field becomes the second least first field.
        """
        if self._comm.size == 1:
            return ghosts, records
        slots, records = self._comm.alltoall(self._owners[ghosts], self._slots[ghosts], records)
        width, distinct = records.shape[1], np.empty(len(slots), np.int64)
        if width not in self._tables:
            self._tables[width] = np.full((len(self._starts) - 1, width), np.inf)
        table = self._tables[width]
        distinct = distinct[: kernels.keep_least(slots, records, keeps_second, table, distinct)]
        records, table[distinct] = table.take(distinct, axis=0), np.inf
        return self._to_ghosts(distinct, records)

    def _to_ghosts(self, slots: Ints, values: Array) -> tuple[Ints, Array]:
        counts = self._starts[slots + 1] - self._starts[slots]
        addresses = np.empty(counts.sum(), np.int64)
        copy_rows(self._starts, self._ghosts, slots, offsets(counts), addresses)
        copies = np.repeat(values, counts, axis=0)
        ghosts, copies = self._comm.alltoall(addresses >> 32, addresses & kernels.ROW_BITS, copies)
        return ghosts, copies


def _number_locally(vertices: Array, n: int) -> Ints:
    """Number the vertices in order of appearance, which keeps a row's neighbours close together."""
    distinct, done, room = np.empty(0, np.int64), 0, min(n, 1 << 19)
    while done < len(vertices):
        table, count = np.full(2 << room.bit_length(), -1, np.int32), np.zeros(1, np.int64)
        known, distinct = distinct.astype(vertices.dtype), np.empty(room, np.int64)
        kernels.number_locally(known, 0, table, distinct, count)
        done = kernels.number_locally(vertices, done, table, distinct, count)
        distinct, room = distinct[: count[0]], min(4 * room, n)
    return distinct
