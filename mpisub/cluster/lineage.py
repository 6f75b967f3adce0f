"""The processes between this one and its launcher, as far as Linux shows them."""

import os
import select
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

_LAUNCHERS = ("slurmstepd", "hydra_", "mpiexec", "mpirun", "orte", "prte", "palsd", "flux-shell")


def ancestors(variables: Sequence[str]) -> Iterator[int]:
    """Yield the parent, its parent and so on, while these variables are as they are here."""
    process = os.getppid()
    with suppress(OSError):
        while process > 0 and not name(process).startswith(_LAUNCHERS):
            lines = os.fsdecode(_read(process, "environ")).split("\0")
            theirs = dict(line.partition("=")[::2] for line in lines)
            if any(theirs.get(variable) != os.environ.get(variable) for variable in variables):
                return
            yield process
            process = parent(process)


def parent(process: int) -> int:
    return int(_read(process, "stat").rpartition(b")")[2].split()[1])


def name(process: int) -> str:
    return os.fsdecode(_read(process, "comm")).strip()


def has_loaded_mpi(process: int) -> bool:
    libraries = _read(process, "maps")
    # A profiler that the site preloads brings the library into every shell.
    return b"/mpi4py/MPI." in libraries or (
        b"/libmpi" in libraries and "LD_PRELOAD" not in os.environ
    )


def is_forked_from(process: int) -> bool:
    """A program that is started afresh gets random bytes from the kernel, at a new address."""
    return all(_read(process, part) == _read("self", part) for part in ("auxv", "cmdline"))


def reads_a_terminal(process: int) -> bool:
    return os.readlink(f"/proc/{process}/fd/0").startswith(("/dev/pts/", "/dev/tty"))


def is_socket(handle: int) -> bool:
    with suppress(OSError):
        return stat.S_ISSOCK(os.fstat(handle).st_mode)
    return False


def has_hung_up(handle: int) -> bool:
    poll = select.poll()
    poll.register(handle, select.POLLHUP | getattr(select, "POLLRDHUP", 0))
    return bool(poll.poll(0))


def _read(process: int | str, part: str) -> bytes:
    return Path(f"/proc/{process}/{part}").read_bytes()
