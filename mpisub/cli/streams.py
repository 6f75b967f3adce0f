"""Standard output and standard error, which may be closed, full or cut off."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from mpisub.cluster.launch import launcher_rank, own_rank
from mpisub.errors import InputError


def speaks_for_all() -> bool:
    return own_rank() == 0 and launcher_rank() == 0


def fill_closed_streams() -> None:
    """Or the next file to be opened would take a closed stream's number, and its text."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def show(text: str) -> None:
    if not speaks_for_all():
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # as under `| head`
        raise
    except OSError as error:
        raise InputError(
            f"standard output: cannot write it ({error.strerror}). Send it where there is room."
        ) from None


def complain(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def flush_or_discard(stream: TextIO) -> None:
    """Or Python would try again at exit, and fail with a message and a status of its own."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
