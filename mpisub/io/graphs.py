"""A graph as rows: each node covers itself and its neighbours."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from mpisub.core.arrays import Array, Ints, spans
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.io.options import Reading
from mpisub.io.output import write_csv
from mpisub.io.regroup import Entries, regrouped
from mpisub.io.source import Copier, Source, rows_of_source
from mpisub.io.spool import Spool

_EDGES_HELD = 1 << 18

#: Tails, heads, and whether these edges may have a direction.
Edges = tuple[Array, Array, bool]


class EdgeStore:
    """Edges between nodes that count from 0, set aside as they are parsed."""

    def __init__(self, resources: ExitStack) -> None:
        self._spool, self.count = Spool(resources), 0
        self._held: tuple[list[int], list[int]] = [], []

    def add(self, pairs: Array, are_arrows: bool) -> None:
        self._spool.append(*pairs.T.astype(np.int32, order="C"), key=are_arrows)
        self.count += len(pairs)

    def add_one(self, tail: int, head: int, is_arrow: bool) -> None:
        self._held[is_arrow].extend((tail, head))
        self.count += 1
        if self.count % _EDGES_HELD == 0:
            self._flush()

    def _flush(self) -> None:
        for are_arrows, held in enumerate(self._held):
            self._spool.append(
                np.array(held[::2], np.int32), np.array(held[1::2], np.int32), key=are_arrows
            )
            held.clear()

    def records(self) -> Iterator[Edges]:
        self._flush()
        for are_arrows in (False, True):
            yield from ((a, b, are_arrows) for a, b in self._spool.records(are_arrows) if len(a))


def graph_source(
    name: str,
    format: str,
    n_nodes: int,
    edges: Callable[[], Iterable[Edges]],
    names: Callable[[Ints], list[str]],
    reading: Reading,
    resources: ExitStack,
) -> Source:
    def entries() -> Iterator[Entries]:
        for span in spans(n_nodes, BLOCK_ENTRIES):
            nodes = np.arange(span.start, span.stop, dtype=np.int32)
            yield nodes, nodes, None
        for tails, heads, are_arrows in edges():
            yield tails, heads, None
            if not (reading.directed and are_arrows):
                yield heads, tails, None

    source = regrouped(name, format, (n_nodes, n_nodes), None, entries, resources)
    source.labels, source.column_names = names, lambda: names(np.arange(n_nodes))
    source.is_graph = True
    source.remarks = [
        "directed" if reading.directed else "undirected (--directed follows the arrows)"
    ]
    source.copier = Copier(
        (".txt", ".csv", ".tsv", ".adjlist"), partial(_write_nodes, source, names)
    )
    return source


def _write_nodes(
    source: Source, names: Callable[[Ints], list[str]], numbers: Ints, path: str, suffix: str
) -> None:
    """Write an adjacency list: a line for each node, with its name and then its neighbours'."""
    rows = rows_of_source(source, numbers)
    covered = (rows.span(at, at + 1).columns() for at in range(len(rows)))
    lines = (names(np.append(x, ends[ends != x])) for x, ends in zip(numbers, covered, strict=True))
    write_csv(lines, path, {".csv": ",", ".tsv": "\t"}.get(suffix, " "))
