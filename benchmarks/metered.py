"""Run `mpisub select ... --json` under mpiexec, and add what each rank did in each stage.

A rank's seconds are those of the processor outside MPI, so they hold with more ranks than cores.
"""

import contextlib
import functools
import io
import json
import sys
import time

from mpi4py import MPI

from mpisub.cli.main import main
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.host import peak_memory_mb
from mpisub.cluster.link import Link
from mpisub.jit.cache import announce_compiling

used = {"starting": time.process_time(), "in MPI": 0.0, "depth": 0, "roll calls": 0}
stages: list[dict[str, object]] = []
seen: list[Communicator] = []


def metered_call(method):
    @functools.wraps(method)
    def call(*arguments, **options):
        start = time.process_time()
        used["depth"] += 1
        used["roll calls"] += method.__name__ == "roll_call"
        try:
            return method(*arguments, **options)
        finally:
            used["depth"] -= 1
            used["in MPI"] += 0 if used["depth"] else time.process_time() - start

    return call


def readings(comm: Communicator) -> dict[str, float]:
    seconds = time.process_time() - used["in MPI"] - used["starting"]
    return {"seconds": seconds, "sent": comm.bytes_sent, "roll calls": used["roll calls"]}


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
    for name, method in list(vars(Link).items()):
        if callable(method) and not name.startswith("_"):
            setattr(Link, name, metered_call(method))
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
