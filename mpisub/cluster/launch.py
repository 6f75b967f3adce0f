"""Find and check the MPI world. A process that merely inherited a rank's variables has none."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpisub.cluster import lineage
from mpisub.core.notes import warn
from mpisub.errors import InputError

# In order of trust: an `mpiexec` inside a Slurm step inherits that step's variables.
_SIZE_VARIABLES = (
    *("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "FLUX_JOB_SIZE"),
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = (
    *("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "MV2_COMM_WORLD_RANK"),
    *("PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK", "MPIRUN_RANK", "SLURM_PROCID"),
)
_VARIABLES = (*_SIZE_VARIABLES, *_RANK_VARIABLES)
# What a scheduler sets for a step, with or without MPI. A plain batch script has SLURM_PROCID too.
_STEP_VARIABLES = {"SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "FLUX_JOB_SIZE"}
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALRANKID", "MV2_COMM_WORLD_SIZE")
_LINEAGE_VARIABLES = (*_VARIABLES, "PMI_FD", "PMIX_NAMESPACE", "SLURM_STEP_ID")
_NO_CONNECTION = "its launcher's connection is used up or closed; launch each command by itself"

_first_process = os.getpid()


def launcher_variables() -> dict[str, str]:
    """Return the variables that say which rank this is, of how many."""
    return {name: os.environ[name] for name in _VARIABLES if name in os.environ}


def _first_number(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def _stated_size() -> int | None:
    """Return the launcher's count of ranks: 1 if there is no launcher, None if it does not say."""
    others = launcher_variables().keys() - _STEP_VARIABLES
    size = _first_number(_SIZE_VARIABLES)
    is_lone_step = size == 1 and not others.intersection(_SIZE_VARIABLES)
    if is_lone_step and (others - {"PMIX_RANK"} or _first_number(_RANK_VARIABLES)):
        return None  # that is the size of a step around another launcher
    return size or (None if others else 1)


def _started_mpi() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() else None


def why_alone() -> str | None:
    """Return why this process must leave MPI alone, whatever its variables say."""
    if os.environ.get("MPISUB_ALONE", "0") not in ("", "0"):
        return "MPISUB_ALONE is set"
    parent = getattr(sys.modules.get("multiprocessing"), "parent_process", None)
    if os.getpid() != _first_process or (parent and parent()):
        return "it is a worker of another process"
    if _stated_size() == 1 and not _started_mpi():
        return None
    with suppress(OSError):
        if lineage.is_forked_from(os.getppid()):
            return "it is a worker of another process"
    if (mpi := _started_mpi()) and mpi.COMM_WORLD.Get_size() > 1:
        return None
    ancestors = list(lineage.ancestors(_LINEAGE_VARIABLES))
    if _is_in_interactive_step(ancestors):
        return "it was started from an interactive shell; start several ranks with srun"
    with suppress(OSError):
        if any(map(lineage.has_loaded_mpi, ancestors)):
            return "a rank started it"
    return _NO_CONNECTION if not mpi and _has_no_connection(bool(ancestors)) else None


def _has_no_connection(has_wrapper: bool) -> bool:
    """A launcher's connection serves one MPI_Init, and a second one aborts the process."""
    if (handle := _first_number(("PMI_FD",))) is not None:
        return lineage.has_hung_up(handle) if lineage.is_socket(handle) else has_wrapper
    return (sign := _sign_of_use()) is not None and sign.exists()


def _sign_of_use() -> Path | None:
    """Open MPI 4 shows nothing, so leave a file in the folder that its launcher clears."""
    folder = os.environ.get("OMPI_MCA_orte_jobfam_session_dir")  # noqa: SIM112
    job, rank = os.environ.get("PMIX_NAMESPACE"), os.environ.get("OMPI_COMM_WORLD_RANK")
    return Path(folder, f"mpisub-{job}-{rank}") if folder and rank else None


def _is_in_interactive_step(ancestors: list[int]) -> bool:
    """What `srun` or `mpiexec` starts from the shell of `srun --pty` inherits that shell's sign."""
    if "SLURM_PTY_PORT" not in os.environ or any(map(os.environ.get, _MPIEXEC_VARIABLES)):
        return False
    with suppress(OSError):
        task = ancestors[-1] if ancestors else os.getpid()
        if lineage.name(lineage.parent(task)) == "slurmstepd":
            return (bool(ancestors) or hasattr(sys, "ps1")) and lineage.reads_a_terminal(task)
    return True


def is_launched() -> bool:
    """Return whether a launcher may have started this process as one of several ranks."""
    return _stated_size() != 1 and why_alone() is None


def is_one_of_several() -> bool:
    return is_launched() and bool(_stated_size() or _first_number(_RANK_VARIABLES))


def own_rank() -> int:
    """Return this process's rank in the MPI world, or 0 if MPI has not started."""
    mpi = _started_mpi()
    return mpi.COMM_WORLD.Get_rank() if mpi and why_alone() is None else 0


def launcher_rank() -> int:
    """Return this process's rank according to the launcher, without starting MPI."""
    return (_first_number(_RANK_VARIABLES) or 0) if is_launched() else 0


def load_mpi(start: bool = True) -> Any:
    """Return `mpi4py.MPI`, or None if there is no MPI library."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            if not start:
                mpi4py.rc.initialize = False
            # Its default, `multiple`, makes Open MPI drop a UCX that was built without threads.
            if "thread_level" not in vars(mpi4py.rc):
                mpi4py.rc.thread_level = "serialized"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def world() -> Any:
    """Return the world communicator, or None for a process on its own, which needs no MPI."""
    if reason := why_alone():
        if reason == _NO_CONNECTION:
            warn(f"this process runs alone: {reason}")
        return None
    if not is_launched() and not _started_mpi():
        return None
    mpi = load_mpi()
    if mpi is None:
        raise InputError(
            "an MPI launcher started this process, but mpi4py finds no MPI library. Load your "
            "site's MPI module, point MPI4PY_LIBMPI at its libmpi, or run `pip install mpich`."
        )
    if not _started_mpi():
        raise InputError(
            "an MPI launcher started this process, but MPI is not initialized, or is finalized. "
            "Call mpisub between MPI.Init() and MPI.Finalize(), or set MPISUB_ALONE=1."
        )
    if is_one_of_several() and mpi.COMM_WORLD.Get_size() == 1:
        signs = ", ".join(f"{name}={value}" for name, value in launcher_variables().items())
        raise InputError(
            f"the launcher started several processes ({signs}), but each is alone in its MPI "
            f"world: the launcher does not match {library_name(mpi)}. Use that library's own "
            "mpiexec, or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI; if each "
            "has its own work, set MPISUB_ALONE=1. `mpisub doctor` shows what the program sees."
        )
    if sign := _sign_of_use():
        with suppress(OSError):
            sign.touch()
    return mpi.COMM_WORLD


def library_name(mpi: Any) -> str:
    vendor, version = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"
