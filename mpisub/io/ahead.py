"""Parse the next few pieces of a file on other cores: one rank reads text while the rest wait."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

Piece = TypeVar("Piece")
Parsed = TypeVar("Parsed")

_MOST_THREADS = 4


def mapped_ahead(work: Callable[[Piece], Parsed], pieces: Iterable[Piece]) -> Iterator[Parsed]:
    """Do as `map` does. Only `work` runs in other threads, and it should release the GIL."""
    allowed = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    threads, rest = min(len(allowed(0)), _MOST_THREADS), iter(pieces)
    first = list(islice(rest, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, rest))
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        running: deque[Any] = deque()
        for piece in chain(first, rest):
            running.append(pool.submit(work, piece))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
