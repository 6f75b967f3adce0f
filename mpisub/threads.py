"""The threads that this rank may use: its share of the cores, or more while the others wait."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain, islice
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
    """Do as `map` does. Only `work` runs in other threads, and it should release the GIL."""
    workers, rest = min(_allowed.get(), _MOST_WORKERS), iter(pieces)
    first = list(islice(rest, 2))
    if workers == 1 or len(first) < 2:
        yield from map(work, chain(first, rest))
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(workers) as pool:
        running: deque[Any] = deque()
        for piece in chain(first, rest):
            running.append(pool.submit(work, piece))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
