"""Find the world that the launcher made, and check that it is whole."""

import os
import sys
from typing import Any

from mpisub.errors import InputError

# In order of trust: an `mpiexec` inside a Slurm step inherits that step's variables.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
_LAUNCHER_PREFIXES = (
    *("PMI_", "PMIX_RANK", "OMPI_COMM_WORLD_", "SLURM_STEP_NUM_TASKS", "MV2_COMM_WORLD_"),
    *("PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK", "MPI_LOCALRANKID", "MPIRUN_RANK"),
)


def launcher_variables() -> dict[str, str]:
    """Return the variables that say which rank this is, of how many."""
    names = (*_SIZE_VARIABLES, *_RANK_VARIABLES)
    return {name: os.environ[name] for name in names if name in os.environ}


def _first_number(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def launcher_rank() -> int:
    """Return this process's rank according to the launcher, without starting MPI."""
    return (_first_number(_RANK_VARIABLES) or 0) if is_launched() else 0


def is_launched() -> bool:
    return any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ)


def is_one_of_several() -> bool:
    return (_first_number(_SIZE_VARIABLES) or 1) > 1 or launcher_rank() > 0


def load_mpi() -> Any:
    """Start MPI and return `mpi4py.MPI`, or None if there is no MPI library."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def world() -> Any:
    """Return the world communicator, or None for a process on its own, which needs no MPI."""
    if not is_launched() and "mpi4py.MPI" not in sys.modules:
        return None
    mpi = load_mpi()
    if mpi is None:
        if not is_one_of_several() and "SLURM_STEP_NUM_TASKS" in os.environ:
            return None  # an interactive shell on a compute node is a step of one task
        raise InputError(
            "an MPI launcher started this process, but mpi4py finds no MPI library. Load your "
            "site's MPI module, point MPI4PY_LIBMPI at its libmpi, or run `pip install mpich`."
        )
    if is_one_of_several() and mpi.COMM_WORLD.Get_size() == 1:
        signs = ", ".join(f"{name}={value}" for name, value in launcher_variables().items())
        raise InputError(
            f"the launcher started several processes ({signs}), but each is alone in its MPI "
            f"world: the launcher does not match {library_name(mpi)}. Use that library's own "
            "mpiexec, or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI. "
            "`mpisub doctor` shows what the program sees."
        )
    return mpi.COMM_WORLD


def library_name(mpi: Any) -> str:
    vendor, version = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def own_rank() -> int:
    """Return this process's rank in the MPI world, or 0 if MPI has not started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return 0 if mpi is None else mpi.COMM_WORLD.Get_rank()
