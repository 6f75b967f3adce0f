"""The program: parse, run one command, and turn an error into one message and a status."""

import gc
import logging
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from types import ModuleType

from mpisub.cli.arguments import parse
from mpisub.cluster.host import reuse_freed_memory
from mpisub.cluster.launch import is_launched, launcher_rank, own_rank
from mpisub.core.notes import logger
from mpisub.core.threads import blas_starting_with_one
from mpisub.errors import InputError, RankError

BAD_INPUT, FAULT, INTERRUPTED = 2, 1, 130


def main(words: Sequence[str] | None = None) -> int:
    handler = _log_to_stderr()
    try:
        arguments = parse(words)
        logger.setLevel(logging.WARNING if arguments.pop("quiet", False) else logging.INFO)
        reuse_freed_memory()
        with blas_starting_with_one() if is_launched() else nullcontext():
            getattr(_commands(), arguments.pop("command"))(**arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"mpisub: error: {error}", BAD_INPUT)
    except RankError as error:
        return _fail(f"mpisub: {error}", FAULT)
    except MemoryError:
        return _fail("mpisub: out of memory; use more nodes, or a lower -k.", FAULT)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    except Exception:
        return _fail(traceback.format_exc().rstrip(), FAULT)
    finally:
        logger.removeHandler(handler)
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


def _fail(message: str, status: int) -> int:
    """Every rank has the same error by now, so the first speaks for all."""
    if launcher_rank() == 0 and own_rank() == 0:
        print(message, file=sys.stderr, flush=True)
    elif is_launched():
        time.sleep(0.2 if own_rank() else 2)  # or the launcher may end rank 0 before it prints
    return status
