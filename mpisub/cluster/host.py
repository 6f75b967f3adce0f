"""What this rank may use of its host: cores and memory."""

import math
import os
import resource
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpisub.errors import InputError

# The limit's file, the statistics' file and its line for memory that cannot be reclaimed.
_CGROUP_LAYOUTS = {
    "": ("/sys/fs/cgroup", "memory.max", "anon"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
}


class Seat(NamedTuple):
    """A rank's host, and the cores that it is allowed there."""

    host: str
    cores: frozenset[int]


def seat() -> Seat:
    allowed = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    return Seat(socket.gethostname(), frozenset(allowed(0)))


def thread_share(seats: list[Seat], rank: int) -> int:
    """Divide this rank's cores among the ranks that may run on them."""
    mine = seats[rank]
    rivals = sum(other.host == mine.host and bool(other.cores & mine.cores) for other in seats)
    return max(len(mine.cores) // rivals, 1)


def total_cores(seats: list[Seat]) -> int:
    return len({(seat.host, core) for seat in seats for core in seat.cores})


def peak_memory_mb() -> float:
    # Linux carries `ru_maxrss` over from the parent process, so prefer the process's own figure.
    with suppress(OSError, KeyError):
        return _figures(Path("/proc/self/status"))["VmHWM:"] * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def free_memory(wanted: int) -> float:
    """Return the bytes that this rank can still take: the host's, or its job's if less."""
    stated = os.environ.get("MPISUB_MEMORY_MB")
    if stated:
        try:
            return float(stated) * 1e6
        except ValueError:
            raise InputError(f"MPISUB_MEMORY_MB is {stated!r}; set it to a number.") from None
    if wanted < 1 << 22:
        return math.inf  # not worth the milliseconds that looking takes
    free = [math.inf]
    with suppress(OSError, KeyError):
        free.append(_figures(Path("/proc/meminfo"))["MemAvailable:"] * 1024)
        free.extend(_free_in_cgroups())
    return min(free)


def _free_in_cgroups() -> Iterator[int]:
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in _CGROUP_LAYOUTS:
            root, limit_file, used = _CGROUP_LAYOUTS[controllers]
            for level in (Path(group), *Path(group).parents):
                folder = Path(root + str(level))
                with suppress(OSError, ValueError, KeyError):
                    limit = int((folder / limit_file).read_text())
                    yield limit - _figures(folder / "memory.stat")[used]


def _figures(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0]: int(words[1]) for words in lines if words[1:] and words[1].isdigit()}
