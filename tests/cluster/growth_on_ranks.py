"""Run on 32 ranks: select on 1, 4 and all of them, and print what the ranks sent and held."""

import json
import sys
import time
import tracemalloc

from mpi4py import MPI

import mpisub
from mpisub.cluster.link import Link

links, make_link = [], Link.__init__
Link.__init__ = lambda link, comm: links.append(link) or make_link(link, comm)


def measured(comm, options):
    """Count the memory that arrays take, which unlike a process's peak starts again each time."""
    tracemalloc.start()
    result = mpisub.select(**options, load="parallel", comm=comm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    others = comm.allgather((links[-1].bytes_sent, peak))[1:] or [(0, 0)]
    sent, held = map(max, zip(*others, strict=True))
    return {"picks": result.indices, "gains": result.gains, "sent": sent, "held": held}


def wait_asleep():
    request = MPI.COMM_WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.05)


rank, found = MPI.COMM_WORLD.rank, {}
comms = {ranks: MPI.COMM_WORLD.Split(rank < ranks) for ranks in (1, 4, 32)}
for name, options in json.loads(sys.argv[1]).items():
    mpisub.select(**options, load="parallel")  # imports, and loads kernels
    for ranks, comm in comms.items():
        if rank < ranks:
            found.setdefault(name, {})[ranks] = measured(comm, options)
        wait_asleep()
if rank == 0:
    print(json.dumps(found))
