"""The threads that this rank may use: its share of the cores, or more while the others wait."""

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

_allowed = ContextVar("threads", default=1)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def most_wanted() -> int:
    """Return BLAS's count of threads, which reflects a limit that the user has set."""
    _blas.cache_clear()  # a library may have been loaded since
    return min((pool["num_threads"] for pool in _blas().info()), default=_MOST_WORKERS)


@contextmanager
def limited_to(count: int) -> Iterator[None]:
    """Set the threads of BLAS and of `mapped_ahead`."""
    token = _allowed.set(count)
    try:
        with _blas().limit(limits=count):
            yield
    finally:
        _allowed.reset(token)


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
