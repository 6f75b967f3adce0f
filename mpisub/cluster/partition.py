"""The input, spread over the ranks."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core import seeds
from mpisub.core.arrays import Ints
from mpisub.core.row_kernels import digest_entries
from mpisub.core.rows import Rows, RowStore


@dataclass(frozen=True)
class Partition:
    """This rank's rows, in ascending row number, of `n` on all ranks."""

    comm: Communicator
    rows: Rows
    n: int

    def digest(self) -> list[int]:
        """Return a fingerprint of all the rows, which does not depend on who holds which."""
        rows = self.rows
        parts = [(rows.indptr, rows.indices), (rows.indptr, rows.values)]
        parts += [(np.arange(len(rows) + 1), side) for side in rows.sides().values()]
        mine = [
            digest_entries(rows.numbers, starts, array.view(f"u{array.itemsize}"))
            for starts, array in parts
            if array is not None
        ]
        halves = self.comm.allreduce_sum(
            np.array([divmod(term % 2**64, 2**32) for term in mine], np.int64)
        )
        return [(high * 2**32 + low) % 2**64 for high, low in halves.reshape(-1, 2).tolist()]

    def count_nonzero(self) -> int:
        """Count all ranks' entries but the zeros, so that the input's format does not matter."""
        mine = self.rows.n_entries if self.rows.is_sparse else np.count_nonzero(self.rows.entries())
        return int(self.comm.allreduce_sum(np.array([mine]))[0])

    def fetch(self, numbers: Ints) -> Rows:
        """Give every rank the rows of these numbers, in this order."""
        shared = self.comm.allgather_rows(self.rows.take(self.rows.find(np.unique(numbers))))
        return shared.take(shared.find(numbers))


def random_parts(seed: int, numbers: Ints, count: int) -> Ints:
    """Return each row's part in the seeded random partition into so many parts."""
    return (seeds.uniform(seed, "partition", numbers) * count).astype(np.int64)


def scatter_randomly(
    comm: Communicator, blocks: Iterable[Rows], store: RowStore, seed: int
) -> None:
    """Send each row of the root's blocks to a random rank, a block at a time."""
    if not comm.is_root:
        while comm.scatter_rows(None, None, store):
            pass
        return
    for block in blocks:
        if comm.size == 1:
            store.append(block)
            continue
        order, shares = comm.by_owner(random_parts(seed, block.numbers, comm.size))
        comm.scatter_rows(block.take(order), shares, store)
    comm.scatter_rows(None, None, store)
