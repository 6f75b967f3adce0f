"""The program: parse, run one command, and turn an error into one message and a status."""

import gc
import logging
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from types import ModuleType

from mpisub.cli.arguments import parse
from mpisub.cli.streams import complain, fill_closed_streams, flush_or_discard, speaks_for_all
from mpisub.cluster.failure import OUT_OF_MEMORY, rank_error
from mpisub.cluster.host import reuse_freed_memory
from mpisub.cluster.launch import is_launched, own_rank
from mpisub.core.notes import logger
from mpisub.core.threads import blas_starting_with_one
from mpisub.errors import InputError, RankError

BAD_INPUT, FAULT, INTERRUPTED = 2, 1, 130


def main(words: Sequence[str] | None = None) -> int:
    fill_closed_streams()
    handler = _log_to_stderr()
    try:
        arguments = parse(words)
        logger.setLevel(logging.WARNING if arguments.pop("quiet", False) else logging.INFO)
        reuse_freed_memory()
        with blas_starting_with_one() if is_launched() else nullcontext():
            getattr(_commands(), arguments.pop("command"))(**arguments)
    except InputError as error:
        return _fail(f"mpisub: error: {error}", BAD_INPUT)
    except RankError as error:
        return _fail(f"mpisub: {error}", FAULT)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return FAULT
    except Exception as error:
        return _fail(_fault(error), FAULT)
    finally:
        logger.removeHandler(handler)
        flush_or_discard(sys.stdout)
        flush_or_discard(sys.stderr)
    return 0


def _commands() -> ModuleType:
    """Modules are never garbage, so spare the collector its walks through them, at exit too."""
    is_fresh = gc.isenabled() and "numpy" not in sys.modules
    if is_fresh:
        gc.disable()
    from mpisub.cli import commands

    if is_fresh:
        gc.freeze()
        gc.enable()
    return commands


class _Prefixed(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        return f"mpisub: {kind}{record.getMessage()}"


def _log_to_stderr() -> logging.Handler:
    handler = logging.StreamHandler()
    handler.setFormatter(_Prefixed())
    logger.addHandler(handler)
    return handler


def _fault(error: Exception) -> str:
    if is_launched():
        return f"mpisub: {rank_error(error, own_rank())}"
    is_memory = isinstance(error, MemoryError)
    return f"mpisub: {OUT_OF_MEMORY}" if is_memory else traceback.format_exc().rstrip()


def _fail(message: str, status: int) -> int:
    """Every rank has the same error by now, so the first speaks for all."""
    if speaks_for_all():
        complain(message)
    elif is_launched():
        time.sleep(0.2 if own_rank() else 2)  # or the launcher may end rank 0 before it prints
    return status
