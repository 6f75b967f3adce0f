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
from mpisub.cluster.link import Link
from mpisub.jit.cache import announce_compiling

stages: list[dict[str, object]] = []
seen: list[Communicator] = []
open_stages: list[str] = []
waits: list[None] = []


def readings(comm: Communicator) -> dict[str, float]:
    return {"seconds": comm.busy_seconds, "sent": comm.bytes_sent, "calls": len(waits)}


def metered_stage(stage):
    @contextlib.contextmanager
    def staged(comm: Communicator, name: str):
        if open_stages or comm.size != MPI.COMM_WORLD.size:  # part of another stage
            with stage(comm, name):
                yield
            return
        seen[:], before = [comm], readings(comm)
        open_stages.append(name)
        with stage(comm, name):
            yield
        open_stages.pop()
        grown = {key: now - before[key] for key, now in readings(comm).items()}
        stages.append({"name": name, **grown})

    return staged


def counted(call):
    return lambda *arguments, **keywords: waits.append(None) or call(*arguments, **keywords)


if __name__ == "__main__":
    Link._call = counted(Link._call)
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
