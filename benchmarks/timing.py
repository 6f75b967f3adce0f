"""Time whole processes side by side."""

import json
import os
import resource
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

HERE = Path(__file__).resolve().parent
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
#: For more ranks than cores: a rank that waits gives up its core.
YIELDING = {"MPIR_CVAR_POLLS_BEFORE_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}
# A command is not run again once its runs have taken so long in all.
_ENOUGH_SECONDS = 15


@dataclass(frozen=True)
class Command:
    """A process whose last line of output is JSON."""

    words: Sequence[object]
    env: dict[str, str] | None = None


@dataclass(frozen=True)
class Timing:
    """The median time, with what the median run printed; nothing if it ran out of time."""

    seconds: float
    printed: dict[str, Any]

    @property
    def shown(self) -> str:
        if not self.printed:
            return f"over {self.seconds:.0f}"
        return f"{self.seconds:.{2 if self.seconds < 10 else 1}f}"

    @property
    def memory(self) -> float:
        return max(self.printed["peak_memory_mb"])

    @property
    def in_stages(self) -> float:
        return sum(stage["seconds"] for stage in self.printed["stages"])


def mpisub(*words: object, ranks: int | None = 2, env: dict[str, str] | None = None) -> Command:
    launcher = ["mpiexec", "-n", ranks] if ranks else []
    program = Path(sys.executable).with_name("mpisub")
    return Command([*launcher, program, *words, "--json"], env)


def _cap_memory() -> None:
    """A process that outgrows half the machine should fail, and not bring the machine down."""
    half = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    resource.setrlimit(resource.RLIMIT_DATA, (half, half))


def run_once(command: Command, limit: float, is_cold: bool = False) -> Timing:
    """Unless the run is meant to be cold, one that had to compile kernels is done again."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command.words)),
        env=os.environ | (command.env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=_cap_memory,
    )
    try:
        out, err = process.communicate(timeout=limit)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        return Timing(limit, {})
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command.words))} failed:\n{err}")
    if "compiling kernels" in err and not is_cold:
        return run_once(command, limit, is_cold=True)
    return Timing(time.perf_counter() - start, json.loads(out.splitlines()[-1]))


def race(
    commands: dict[str, Command], repeats: int, limits: dict[str, float] | None = None
) -> dict[str, Timing]:
    """Run the commands in turn, again and again, but the slow ones less often.

    Each turn has another order: on a virtual machine, memory that the last process has just freed
    is much quicker to touch than any other.
    """
    runs: dict[str, list[Timing]] = {name: [] for name in commands}
    for turn in range(repeats):
        for name, command in Random(turn).sample(list(commands.items()), len(commands)):
            if sum(run.seconds for run in runs[name]) < _ENOUGH_SECONDS:
                runs[name].append(run_once(command, (limits or {}).get(name, 1800)))
                print(f"{name}: {runs[name][-1].seconds:.2f} s", file=sys.stderr, flush=True)
    medians = {name: statistics.median_low(run.seconds for run in runs[name]) for name in runs}
    return {name: next(r for r in runs[name] if r.seconds == medians[name]) for name in runs}
