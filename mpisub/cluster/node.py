"""The ranks that share this rank's host: their cores, their memory, and arrays in shared memory."""

import hashlib
import mmap
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from mpisub.cluster import host
from mpisub.cluster.link import Alone
from mpisub.core.arrays import Array
from mpisub.errors import InputError

# An array is shared if that saves more than this on a node, and is worth a mapping of its own.
_BYTES_WORTH_SAVING = 1 << 27
_BYTES_WORTH_MAPPING = 1 << 19
_PART_FOR_CACHES = 0.25
_MEMORY_IF_UNKNOWN = 4 << 30


class Node:
    """A node's first rank is its leader. Every rank learns a few bytes about every other."""

    def __init__(self, link: Alone) -> None:
        self._link, self.name, self.cores = link, socket.gethostname(), host.allowed_cores()
        identity = int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:7], "little")
        hosts, processes = link.allgather_ints(np.array([identity, os.getpid()])).T
        _, leaders, of_rank, sizes = np.unique(
            hosts, return_index=True, return_inverse=True, return_counts=True
        )
        self._index, self.count = int(of_rank[link.rank]), len(leaders)
        self.size, self._fullest = int(sizes[self._index]), int(sizes.max())
        self.is_leader = link.rank == leaders[self._index]
        self.leader_process = int(processes[leaders[self._index]])
        self._is_ours = of_rank == self._index

    def thread_share(self) -> int:
        """Divide this rank's cores among the ranks that may run on them."""
        ends = self._link.allgather_ints(np.array([min(self.cores), max(self.cores)]))
        return host.thread_share(self.cores, ends[self._is_ours].tolist())

    def memory_share(self) -> int:
        shared, own = host.free_memory()
        free = min(shared / self.size, own)
        return int(_PART_FOR_CACHES * (free if free < np.inf else _MEMORY_IF_UNKNOWN / self.size))

    def check_room(self, size: int, what: str, cure: str) -> None:
        # Look first: once the others have the sum, they start to take their memory.
        shared, own = host.free_memory(size * self.size)
        together = int(self._by_node(np.array([size]))[0])
        self._refuse_beyond(own, size, what, cure)
        if together > shared:
            self._refuse_beyond(shared if self.size == 1 else np.inf, size, what, cure)
            raise InputError(
                f"the {self.size} ranks on {self.name} need {together / 1e6:,.1f} MB for {what}, "
                f"but have {shared / 1e6:,.1f} MB free between them. {cure}"
            )

    def check_own_room(self, size: int, what: str, cure: str) -> None:
        self._refuse_beyond(min(host.free_memory(size)), size, what, cure)

    def _refuse_beyond(self, free: float, size: int, what: str, cure: str) -> None:
        if size > free:
            raise InputError(
                f"rank {self._link.rank} needs {size / 1e6:,.1f} MB for {what}, but has "
                f"{free / 1e6:,.1f} MB free on {self.name}. {cure}"
            )

    def would_share(self, size: int) -> bool:
        """Return whether so many bytes are better shared within each node. All ranks agree."""
        return size >= _BYTES_WORTH_MAPPING and size * (self._fullest - 1) >= _BYTES_WORTH_SAVING

    @contextmanager
    def shared_bytes(self, size: int) -> Iterator[Array]:
        """Yield a buffer that the node shares. Each rank that can write to it must fill it.

        The leader's is a file in memory with no name, so nothing outlives the job and the size
        of /dev/shm does not matter. A rank that cannot map that file gets a private buffer.
        """
        with ExitStack() as files:
            memory, address = None, np.zeros(2, np.int64)
            if self.is_leader:
                with suppress(OSError, AttributeError):  # only Linux has such files
                    token = int.from_bytes(os.urandom(7), "little") + 1
                    handle = os.memfd_create(f"mpisub-{token}")
                    files.callback(os.close, handle)
                    os.ftruncate(handle, size)
                    memory, address[:] = mmap.mmap(handle, size), (handle, token)
            handle, token = self._by_node(address)
            if token and not self.is_leader:
                memory = _mapped(f"/proc/{self.leader_process}/fd/{handle}", token, size)
            yield np.empty(size, np.uint8) if memory is None else np.frombuffer(memory, np.uint8)
            self._link.roll_call()

    def _by_node(self, mine: Array) -> Array:
        """Return the sum over this node's ranks."""
        table = np.zeros((self.count, len(mine)), np.int64)
        table[self._index] = mine
        return self._link.allreduce(table, "SUM")[self._index]


def _mapped(path: str, token: int, size: int) -> mmap.mmap | None:
    with suppress(OSError):
        if f"mpisub-{token}" in os.readlink(path):  # containers number their processes apart
            with open(path, "rb") as file:
                return mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ)
    return None
