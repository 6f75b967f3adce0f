"""What this rank may use of its host: cores and memory."""

import ctypes
import math
import os
import resource
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mpisub.errors import InputError

# The limit's file, the statistics' file and its lines for memory that cannot be reclaimed.
_CGROUP_LAYOUTS = {
    "": ("/sys/fs/cgroup", "memory.max", ("anon", "shmem")),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _MOST_KEPT_BYTES = -1, -4, 256 << 20


def allowed_cores() -> set[int]:
    return set(getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0))


def thread_share(cores: set[int], ends: Iterable[Sequence[int]]) -> int:
    """Divide cores among the ranks that share them, known by their lowest and highest core.

    A launcher binds ranks to sets that are apart, or one inside the other.
    """
    low, high = min(cores), max(cores)
    rivals = sum(a in cores or b in cores or (a < low and high < b) for a, b in ends)
    return max(len(cores) // rivals, 1)


def reuse_freed_memory() -> None:
    """Have glibc keep large arrays' pages for the next ones: fresh pages are slow to touch."""
    if not any(name.startswith("MALLOC_") for name in os.environ):
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_MAX, 0)
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)


def peak_memory_mb() -> float:
    # Linux carries `ru_maxrss` over from the parent process, so prefer the process's own figure.
    with suppress(OSError, KeyError):
        return _figures(Path("/proc/self/status"))["VmHWM:"] * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def free_memory(wanted: float = math.inf) -> tuple[float, float]:
    """Return the bytes left to all of the job's ranks on this host, and those left to this one."""
    stated = os.environ.get("MPISUB_MEMORY_MB")
    if stated:
        with suppress(ValueError):
            if float(stated) >= 0:
                return math.inf, float(stated) * 1e6
        raise InputError(f"MPISUB_MEMORY_MB is {stated!r}; set it to a number.")
    if wanted < 1 << 22:
        return math.inf, math.inf  # not worth the milliseconds that looking takes
    shared, own = [math.inf], [math.inf]
    with suppress(OSError, KeyError):
        shared.append(_figures(Path("/proc/meminfo"))["MemAvailable:"] * 1024)
        shared.extend(_free_in_cgroups())
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError, KeyError):
                own.append(limit - _figures(Path("/proc/self/status"))[used] * 1024)
    return max(min(shared), 0), max(min(own), 0)


def _free_in_cgroups() -> Iterator[int]:
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in _CGROUP_LAYOUTS:
            root, limit_file, used = _CGROUP_LAYOUTS[controllers]
            for level in (Path(group), *Path(group).parents):
                folder = Path(root + str(level))
                with suppress(OSError, ValueError, KeyError):
                    limit = int((folder / limit_file).read_text())
                    figures = _figures(folder / "memory.stat")
                    yield limit - sum(figures.get(line, 0) for line in used)


def _figures(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0]: int(words[1]) for words in lines if words[1:] and words[1].isdigit()}
