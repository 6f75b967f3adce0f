"""On a signal to end, remove the temporary files first.

The handler does that itself. An exception from it might be lost: h5py runs many weak references'
callbacks, in which Python ignores any.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpisub.jit.cache import leave_temporary_folder
from mpisub.temporaries import remove_temporaries

_SECONDS_FOR_HANDLER = 3.0

#: The signals that are caught, and the handlers that they had.
_caught: dict[int, Any] = {}


def _restore() -> None:
    if _caught:
        signal.set_wakeup_fd(-1)
    while _caught:
        signal.signal(*_caught.popitem())


os.register_at_fork(after_in_child=_restore)


@contextmanager
def clearing_up_on_signals(linger: float, abort: Callable[[int], Any] | None) -> Iterator[None]:
    """Catch termination signals, unless the program has its own use for signals.

    A launcher kills every rank once one has ended, so a rank may `linger` while another clears up.
    Given `abort`, which ends the job with a status, Ctrl-C is caught too.
    """
    if _caught or threading.current_thread() is not threading.main_thread():
        yield
        return

    def end(number: int, frame: Any) -> None:
        for each in _caught:
            signal.signal(each, signal.SIG_IGN)  # a second one must not cut this short
        _clear_up()
        time.sleep(linger)
        if abort and number == signal.SIGINT:
            abort(128 + number)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        os._exit(128 + number)  # a container's first process survives

    defaults: dict[int, Any] = dict.fromkeys((signal.SIGTERM, signal.SIGHUP), signal.SIG_DFL)
    defaults |= {signal.SIGINT: signal.default_int_handler} if abort else {}
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    if (theirs := signal.set_wakeup_fd(writing)) == -1:
        _caught.update((s, usual) for s, usual in defaults.items() if signal.getsignal(s) == usual)
    if not _caught:
        signal.set_wakeup_fd(theirs)
    watchdog = threading.Thread(target=_watch, args=(reading, set(_caught)), daemon=True)
    watchdog.start()
    try:
        for number in _caught:
            signal.signal(number, end)
        yield
    finally:
        _restore()
        os.write(writing, b"\0")
        watchdog.join()
        os.close(reading)
        os.close(writing)


def _clear_up() -> None:
    remove_temporaries()
    leave_temporary_folder()


def _watch(reading: int, numbers: set[int]) -> None:
    """Python runs no handler during a kernel, an MPI call or a long write."""
    while number := os.read(reading, 1)[0]:
        if number in numbers:
            _clear_up()  # at once, since the launcher may kill this rank before its handler runs
            time.sleep(_SECONDS_FOR_HANDLER)
            _clear_up()
            os._exit(128 + number)
