"""Run `mpisub select ... --json` under mpiexec, and add what each rank did in each stage.

A rank's seconds are its `busy_seconds`, so they hold with more ranks than cores.
"""

import contextlib
import io
import json
import sys

from mpi4py import MPI

from mpisub.cli.main import main
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.host import peak_memory_mb
from mpisub.jit.cache import announce_compiling

stages: list[dict[str, object]] = []
seen: list[Communicator] = []


def readings(comm: Communicator) -> dict[str, float]:
    return {"seconds": comm.busy_seconds, "sent": comm.bytes_sent}


def metered_stage(stage):
    @contextlib.contextmanager
    def staged(comm: Communicator, name: str):
        if comm.size != MPI.COMM_WORLD.size:  # a part that one rank solves by itself
            with stage(comm, name):
                yield
            return
        seen[:], before = [comm], readings(comm)
        with stage(comm, name):
            yield
        grown = {key: now - before[key] for key, now in readings(comm).items()}
        stages.append({"name": name, **grown, "peak_mb": peak_memory_mb()})

    return staged


if __name__ == "__main__":
    Communicator.stage = metered_stage(Communicator.stage)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*sys.argv[1:], "--json", "--quiet"])
    if status:
        sys.exit(status)
    meters = MPI.COMM_WORLD.gather(readings(seen[0]) | {"stages": stages})
    compiled = MPI.COMM_WORLD.reduce(announce_compiling.cache_info().currsize)
    if meters:
        added = {"meters": meters, "compiled": bool(compiled)}
        print(json.dumps(json.loads(printed.getvalue()) | added))
