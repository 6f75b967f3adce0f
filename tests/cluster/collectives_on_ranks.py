"""Run under mpiexec: every collective against the same sums done plainly. Argument: the case."""

import os
import socket
import sys
import time
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI

from mpisub import InputError
from mpisub.cluster import host, node
from mpisub.cluster.communicator import connect
from mpisub.core.arrays import offsets
from mpisub.core.rows import Rows

RANK, SIZE = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
CASE = sys.argv[1]
HOSTS = 2 if CASE == "two nodes" else 1


def random_rows(is_sparse, count=40):
    rng = np.random.default_rng(5)
    if not is_sparse:
        return Rows.dense(np.arange(count), rng.random((count, 3), np.float32))
    indptr = offsets(rng.integers(0, 4, count))
    indices = rng.integers(0, 99, indptr[-1], np.int32)
    return Rows(np.arange(count), 99, indptr, indices, None, costs=rng.random(count))


def assert_same(found, expected):
    assert found.buffers().keys() == expected.buffers().keys()
    for name, array in expected.buffers().items():
        np.testing.assert_array_equal(found.buffers()[name], array, strict=True)


def holders(count):
    """The last rank holds nothing."""
    return np.random.default_rng(1).integers(0, SIZE - 1, count)


def small_objects(comm):
    items = [None if rank == 1 else "x" * 9**rank for rank in range(SIZE)]
    assert comm.allgather(items[RANK]) == items
    assert comm.gather(items[RANK]) == (items if RANK == 0 else [])
    assert comm.broadcast(items[RANK], root=2) == items[2]
    assert comm.any(RANK == 2) and not comm.any(0)
    assert comm.allreduce_min(np.array([RANK, -RANK])).tolist() == [0, 1 - SIZE]


def order_statistics(comm):
    rng = np.random.default_rng(2)
    odd = np.array([np.inf, -np.inf, 0.0, -0.0, 5e-324, -1e308, 1.0, np.nextafter(1, 2)])
    for values in (rng.normal(size=30), rng.integers(-2, 3, 30), odd, np.empty(0)):
        mine, ordered = values[holders(len(values)) == RANK], sorted(values.tolist(), reverse=True)
        for count in (1, 3, 8, 31) if CASE == "plain" else (3,):
            assert comm.largest(mine, count).tolist() == ordered[:count]
            assert comm.kth_largest(mine, count) == [*ordered, *[-np.inf] * 31][count - 1]


def all_to_all(comm):
    held, owners = holders(40), np.random.default_rng(3).choice([0, 0, 0, 2, SIZE - 1], 40)
    order = np.argsort(held, kind="stable")
    mine, coming = held == RANK, order[owners[order] == RANK]
    arrays = [np.arange(40), np.arange(240.0).reshape(40, 2, 3), held > 0, np.empty((40, 0))]
    with comm.stage("alltoall"):
        received = comm.alltoall(owners[mine], *(array[mine] for array in arrays))
    for found, array in zip(received, arrays, strict=True):
        np.testing.assert_array_equal(found, array[coming], strict=True)
    assert comm.stages[-1]["bytes_sent"] == 40 * (8 + 48 + 1)
    assert comm.alltoall(owners[:0], arrays[1][:0])[0].shape == (0, 2, 3)
    for rows in map(random_rows, (False, True)):
        before = comm.bytes_sent
        with comm.stage("send"):
            found = comm.alltoall_rows(rows, np.flatnonzero(mine), owners[mine])
        assert_same(found, rows.take(coming))
        assert comm.stages[-1]["rows_sent"] == 40
        payload = sum(array.nbytes for array in rows.take(mine).buffers().values())
        assert payload <= comm.bytes_sent - before <= payload + 400


def small_all_to_all_takes_one_roll_call(comm):
    link, arrays = comm._link, [np.full(SIZE, RANK, np.int8)] * 3
    with (
        mock.patch.object(link, "roll_call", wraps=link.roll_call) as roll_call,
        comm.stage("superstep"),
    ):
        received = comm.alltoall(np.arange(SIZE), *arrays)
    assert [array.tolist() for array in received] == [list(range(SIZE))] * 3
    assert (roll_call.call_count, comm.stages[-1]["bytes_sent"]) == (1, 3 * SIZE * SIZE)


def waiting_is_not_busy(comm):
    """The others spin and poll in MPI while rank 1 works."""
    start, before = time.process_time(), comm.busy_seconds
    while RANK == 1 and time.process_time() < start + 0.2:
        pass
    comm.any(False)
    busy = comm.busy_seconds - before
    assert busy >= 0.19 if RANK == 1 else busy < 0.02


def files_behind(array):
    """Return how many files the ranks' copies are mapped from; a private copy counts as one."""
    with open("/proc/self/maps") as maps:
        for span, _, _, _, inode, *name in map(str.split, maps):
            start, stop = (int(end, 16) for end in span.split("-"))
            if start <= array.ctypes.data < stop:
                mine = inode if "memfd:mpisub" in "".join(name) else f"rank {RANK}"
    return len(set(MPI.COMM_WORLD.allgather(mine)))


def held_once(comm):
    copies = {"plain": SIZE, "two nodes": 2, "one cannot map": 2, "no such files": SIZE}
    copies = copies.get(CASE, 1)
    filled = []
    array = comm.once_a_node((5, 2), np.int16, lambda out: filled.append(out.fill(7)))
    assert array.tolist() == [[7, 7]] * 5 and not array.flags.writeable
    assert files_behind(array) == MPI.COMM_WORLD.allreduce(len(filled)) == copies
    for rows in map(random_rows, (False, True)):
        rows = replace(rows, groups=np.arange(40) % 3)
        shared = comm.allgather_rows(rows.take(holders(40) == RANK))
        assert_same(shared, rows)
        assert files_behind(shared.numbers) == copies
        assert len(comm.allgather_rows(rows.take([]))) == 0


def memory():
    host.free_memory = lambda wanted=0: (100e6, np.inf if RANK else 30e6)
    with connect() as comm:
        assert comm.memory_share() == min(100e6 * HOSTS / SIZE, 100e6 if RANK else 30e6) / 4
        comm.check_room(25e6, "it", "Cure.")
        if RANK == 1:
            comm.check_own_room(99e6, "it", "Cure.")
    refusals = [
        (31e6 * (RANK == 0), "rank 0 needs 31.0 MB for it, but has 30.0 MB free on .*Cure"),
        (51e6 * (RANK % 2), f"the {SIZE // HOSTS} ranks on .* need 102.0 MB for it, .* 100.0 MB"),
    ]
    for size, message in refusals:
        with pytest.raises(InputError, match=message), connect() as comm:
            comm.check_room(size, "it", "Cure.")


def the_first_failure_speaks():
    first, second = ("node0", "node1") if CASE == "two nodes" else [socket.gethostname()] * 2
    messages = {
        (1, 3): f"from 1 (Found by rank 1, on {second}.)",
        (0, 3): "from 0" + f" (Found by rank 0, on {first}.)" * (first != second),
        (0, 1, 2, 3): "from 0",
    }
    for failing, message in messages.items():
        with pytest.raises(InputError) as raised, connect() as comm:
            if RANK in failing:
                raise InputError(f"from {RANK}" + "!" * 500 * (RANK == 3))
            comm.alltoall(np.zeros(1, int), np.zeros(1))
        assert str(raised.value) == message


if CASE != "plain":
    node._BYTES_WORTH_SAVING = node._BYTES_WORTH_MAPPING = 1
if CASE == "two nodes":
    socket.gethostname = lambda: f"node{RANK % 2}"
if CASE == "one cannot map" and RANK == 2:
    os.readlink = lambda path: "/another/container's/file"
if CASE == "no such files":
    del os.memfd_create
with connect() as comm:
    for check in (small_objects, order_statistics, all_to_all, held_once):
        check(comm)
    small_all_to_all_takes_one_roll_call(comm)
    waiting_is_not_busy(comm)
memory()
the_first_failure_speaks()
print("passed")
