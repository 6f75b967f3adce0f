"""Number the items that are spread over the ranks, without giving every rank all of them."""

import pickle
import zlib
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Ints
from mpisub.io.text.tokens import in_column_order


def shared_columns(comm: Communicator, items: Sequence[Any]) -> tuple[Ints, list[Any]]:
    """Return the column of each of this rank's items; and, at the root, each column's item.

    An item goes to the rank that its hash names, which passes it to the root once.
    """
    owners = np.array([_hash(item) % comm.size for item in items], np.int64)
    order = np.argsort(owners, kind="stable")
    shares = np.split(order, np.searchsorted(owners[order], np.arange(1, comm.size)))
    asked = _swap(
        comm, {to: [items[at] for at in share] for to, share in enumerate(shares) if len(share)}
    )
    owned = list({item for some in asked.values() for item in some})

    by_owner = comm.gather(owned)
    everything = in_column_order(item for some in by_owner for item in some)
    column_of = {item: column for column, item in enumerate(everything)}
    answer = _swap(comm, {to: [column_of[x] for x in some] for to, some in enumerate(by_owner)})
    column_of = dict(zip(owned, answer[0], strict=True))

    answers = _swap(comm, {to: [column_of[x] for x in some] for to, some in asked.items()})
    columns = np.empty(len(items), np.int64)
    for owner, found in answers.items():
        columns[shares[owner]] = found
    return columns, everything


def _hash(item: Any) -> int:
    """Equal items must agree on every rank, and Python's hash of text does not."""
    if isinstance(item, str):
        return zlib.crc32(item.encode(errors="replace"))
    return hash(item) * 0x9E3779B1 >> 16 if isinstance(item, Real) and item == item else 0


def _swap(comm: Communicator, messages: dict[int, list[Any]]) -> dict[int, list[Any]]:
    """Send lists to some ranks, and return those that came, by sender."""
    packed = [pickle.dumps((comm.rank, message)) for message in messages.values()]
    owners, sizes = np.array(list(messages), np.int64), np.array([*map(len, packed)], np.int64)
    [lengths] = comm.alltoall(owners, sizes)
    [data] = comm.alltoall(np.repeat(owners, sizes), np.frombuffer(b"".join(packed), np.uint8))
    return dict(pickle.loads(part.data) for part in np.split(data, lengths.cumsum())[:-1])
