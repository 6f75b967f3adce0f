"""The threads that this rank may use: its share of the cores, or more while the others wait."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import Any, TypeVar

Piece = TypeVar("Piece")
Done = TypeVar("Done")

# Each holds a piece or a state in memory, and beyond this many the rest of the work sets the pace.
_MOST_WORKERS = 4

_USER_LIMITS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")

_allowed = ContextVar("threads", default=1)
_started_with_one = ContextVar("BLAS started with one thread", default=False)


@contextmanager
def blas_starting_with_one() -> Iterator[None]:
    """Keep OpenBLAS, if it loads in here, from starting a thread for every core at once."""
    if "numpy" in sys.modules or any(map(os.environ.get, _USER_LIMITS)):
        yield
        return
    token, os.environ["OPENBLAS_NUM_THREADS"] = _started_with_one.set(True), "1"
    try:
        yield
    finally:
        _started_with_one.reset(token)
        os.environ.pop("OPENBLAS_NUM_THREADS", None)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def most_wanted() -> int:
    """Return BLAS's count of threads, which reflects a limit that the user has set."""
    _blas.cache_clear()  # a library may have been loaded since
    pools, cores = _blas().info(), os.cpu_count() or 1
    if _started_with_one.get():
        return min(
            (p["num_threads"] for p in pools if p["internal_api"] != "openblas"), default=cores
        )
    return min((pool["num_threads"] for pool in pools), default=_MOST_WORKERS)


@contextmanager
def limited_to(count: int) -> Iterator[None]:
    """Set the threads of BLAS and of `mapped_ahead`."""
    token = _allowed.set(count)
    try:
        with _blas().limit(limits=count), _for_later_libraries(count):
            yield
    finally:
        _allowed.reset(token)


@contextmanager
def _for_later_libraries(count: int) -> Iterator[None]:
    """SciPy brings an OpenBLAS of its own, which loads when first needed."""
    before = os.environ.get("OPENBLAS_NUM_THREADS") if _started_with_one.get() else None
    if before is not None:
        os.environ["OPENBLAS_NUM_THREADS"] = str(count)
    try:
        yield
    finally:
        if before is not None:
            os.environ["OPENBLAS_NUM_THREADS"] = before


def mapped_ahead(work: Callable[[Piece], Done], pieces: Iterable[Piece]) -> Iterator[Done]:
    """Do as `map` does, errors included. Only `work` runs in other threads."""
    workers, rest = min(_allowed.get(), _MOST_WORKERS), iter(pieces)
    yield from map(work, islice(rest, 1 if workers > 1 else None))  # one piece needs no thread
    running: deque[Future[Done]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        while True:
            try:
                running.append(pool.submit(work, next(rest)))
            except Exception as end:  # the earlier pieces, and their errors, come first
                yield from (future.result() for future in running)
                if isinstance(end, StopIteration):
                    return
                raise
            if len(running) > workers:
                yield running.popleft().result()
