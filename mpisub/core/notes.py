"""Notes, warnings and progress for the user, through the `mpisub` logger."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

logger = logging.getLogger("mpisub")
note = logger.info
warn = logger.warning

_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BETWEEN_LINES = 15.0
_muted = False
logger.addFilter(lambda record: not _muted)


@contextmanager
def muted(mute: bool = True) -> Iterator[None]:
    """Silence this process: rank 0 speaks for all."""
    global _muted
    before, _muted = _muted, _muted or mute
    try:
        yield
    finally:
        _muted = before


class _Meter:
    def __init__(self, task: str, total: float) -> None:
        self.task, self.total, self.done = task, total, 0.0
        self.on_terminal = sys.stderr is not None and sys.stderr.isatty()
        wait = _SECONDS_BEFORE_BAR if self.on_terminal else _SECONDS_BETWEEN_LINES
        self.start = time.monotonic()
        self.due = self.start + wait
        self.bar = None

    def advance(self, amount: float) -> None:
        self.done = min(self.done + amount, self.total)
        if time.monotonic() < self.due or _muted or not logger.isEnabledFor(logging.INFO):
            return
        if self.on_terminal:
            self._draw()
        else:
            note(f"{self.task}: {self.done / max(self.total, 1):.0%}{self._time_left()}")
            self.due = time.monotonic() + _SECONDS_BETWEEN_LINES

    def _time_left(self) -> str:
        if not 0 < self.done < self.total:
            return ""
        seconds = (time.monotonic() - self.start) * (self.total / self.done - 1)
        amount = f"{max(seconds, 1):.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} min"
        return f", about {amount} left"

    def _draw(self) -> None:
        from tqdm import tqdm

        bar = self.bar or tqdm(
            desc=self.task,
            total=max(self.total, 1),
            initial=self.done,
            leave=False,
            postfix=self._time_left()[2:],
            bar_format="{l_bar}{bar}|{postfix}",
        )
        bar.set_postfix_str(self._time_left()[2:], refresh=False)
        bar.update(self.done - bar.n)
        self.bar = bar


@contextmanager
def progress(task: str, total: float) -> Iterator[Callable[[float], None]]:
    """Report a step once it proves long: a bar on a terminal, a line now and then in a log."""
    meter = _Meter(task, total)
    try:
        yield meter.advance
    finally:
        if meter.bar is not None:
            meter.bar.close()
