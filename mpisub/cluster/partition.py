"""The input, spread over the machines."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpisub.cluster.machines import Machines
from mpisub.core import seeds
from mpisub.core.arrays import Array, Ints
from mpisub.core.row_kernels import digest_entries
from mpisub.core.rows import Rows, RowStore


@dataclass(frozen=True)
class Partition:
    """This machine's rows, in ascending row number, of `n` on all machines."""

    machines: Machines
    rows: Rows
    n: int

    def total(self, array: Array) -> Array:
        return self.machines.total(array)

    def maximum(self, array: Array) -> Array:
        return self.machines.maximum(array)

    def share(self, rows: Rows) -> Rows:
        return self.machines.share(rows)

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
        halves = self.total(np.array([divmod(term % 2**64, 2**32) for term in mine], np.int64))
        return [(high * 2**32 + low) % 2**64 for high, low in halves.reshape(-1, 2).tolist()]

    def fetch(self, numbers: Ints) -> Rows:
        """Give every machine the rows of these numbers, in this order."""
        shared = self.share(self.rows.take(self.rows.find(np.unique(numbers))))
        return shared.take(shared.find(numbers))


def deal_randomly(machines: Machines, blocks: Iterable[Rows], store: RowStore, seed: int) -> None:
    """Send each row of the centre's blocks to a random machine, a block at a time."""
    if not machines.is_central:
        while machines.deal(None, None, store):
            pass
        return
    for block in blocks:
        if machines.size == 1:
            store.append(block)
            continue
        draws = seeds.uniform(seed, "partition", block.numbers) * machines.size
        owners = draws.astype(np.min_scalar_type(machines.size))  # short keys get a radix sort
        grouped = block.take(np.argsort(owners, kind="stable"))
        machines.deal(grouped, np.bincount(owners, minlength=machines.size), store)
    machines.deal(None, None, store)
