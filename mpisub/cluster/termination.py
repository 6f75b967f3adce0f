"""On SIGTERM, unwind the stack before exiting, so that no temporary file is left."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpisub.jit.cache import leave_temporary_folder

_SIGNALS = (signal.SIGTERM, signal.SIGHUP)
_SECONDS_TO_UNWIND = 3.0

_caught: list[signal.Signals] = []


class Terminated(BaseException):
    """Raised in the main thread by a termination signal."""


def _raise(number: int, frame: Any) -> None:
    for each in _caught:
        signal.signal(each, signal.SIG_IGN)  # a second one must not cut the unwinding short
    raise Terminated(number)


def _restore() -> None:
    if _caught:
        signal.set_wakeup_fd(-1)
    while _caught:
        signal.signal(_caught.pop(), signal.SIG_DFL)


os.register_at_fork(after_in_child=_restore)


@contextmanager
def unwinding_on_termination(linger: float) -> Iterator[None]:
    """Catch termination signals, unless the program has its own use for signals.

    A launcher kills every rank once one has ended, so a rank may `linger` while another clears up.
    """
    if _caught or threading.current_thread() is not threading.main_thread():
        yield
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    theirs = signal.set_wakeup_fd(writing)
    _caught.extend(s for s in _SIGNALS if theirs == -1 and signal.getsignal(s) == signal.SIG_DFL)
    if not _caught:
        signal.set_wakeup_fd(theirs)
    watchdog = threading.Thread(target=_watch, args=(reading, set(_caught)), daemon=True)
    watchdog.start()
    try:
        for number in _caught:
            signal.signal(number, _raise)
        yield
    except Terminated as ending:
        leave_temporary_folder()
        time.sleep(linger)
        _restore()
        signal.raise_signal(ending.args[0])
        raise SystemExit(128 + ending.args[0]) from None  # a container's first process survives
    finally:
        _restore()
        os.write(writing, b"\0")
        watchdog.join()
        os.close(reading)
        os.close(writing)


def _watch(reading: int, numbers: set[signal.Signals]) -> None:
    """Python runs no handler during a kernel or an MPI call, and may swallow its exception."""
    while number := os.read(reading, 1)[0]:
        if number in numbers:
            time.sleep(_SECONDS_TO_UNWIND)
            os._exit(128 + number)
