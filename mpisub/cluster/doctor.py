"""What the program sees of its launcher, library and hosts."""

import os
import sys
from collections import Counter
from importlib.metadata import version
from typing import Any

from mpisub.cluster import launch
from mpisub.cluster.communicator import connect
from mpisub.jit import kernel_kind
from mpisub.jit.cache import cache_folder
from mpisub.version import VERSION


def surroundings() -> dict[str, Any]:
    """Return what this process can tell by itself, even under a launcher that does not match."""
    reason, is_launched = launch.why_alone(), launch.is_launched()
    mpi = launch.load_mpi(start=is_launched)
    return {
        "mpisub": VERSION,
        "python": f"{sys.version.split()[0]} at {sys.executable}",
        "packages": [f"{name} {version(name)}" for name in ("mpi4py", "numpy", "numba", "h5py")],
        "mpi_library": launch.library_name(mpi) if mpi else None,
        "MPI4PY_LIBMPI": os.environ.get("MPI4PY_LIBMPI"),
        "launcher": [f"{name}={value}" for name, value in launch.launcher_variables().items()],
        "ranks": mpi.COMM_WORLD.Get_size() if mpi and is_launched else 1,
        "runs_alone_because": reason,
        "kernels": kernel_kind(),
        "kernel_cache": str(folder) if (folder := cache_folder()) else None,
    }


def placement() -> dict[str, Any]:
    """Return where all the ranks are. This needs a working MPI world."""
    from threadpoolctl import threadpool_info

    with connect() as comm:
        pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        seen = comm.gather((comm.node.name, comm.node.cores, max(pools, default=1)))
    hosts = Counter(name for name, _, _ in seen)
    return {
        "hosts": [f"{name}: {count} ranks" for name, count in hosts.items()],
        "cores": len({(name, core) for name, cores, _ in seen for core in cores}),
        "blas_threads": [threads for _, _, threads in seen],
    }
