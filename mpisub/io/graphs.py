"""A graph as rows: each node covers itself and its neighbours."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.errors import InputError
from mpisub.io.options import Reading
from mpisub.io.output import write_csv
from mpisub.io.regroup import Entries, regrouped
from mpisub.io.source import Copier, Source, rows_of_source
from mpisub.io.spool import Spool
from mpisub.io.text.textfile import TextFile
from mpisub.io.text.weights import is_weight, weight_on_line

_EDGES_HELD = 1 << 18

#: Tails, heads, weights if they were asked for, and whether these edges may have a direction.
Edges = tuple[Array, Array, Floats | None, bool]


class EdgeStore:
    """Edges between nodes that count from 0, set aside as they are parsed."""

    def __init__(self, file: TextFile, reading: Reading, resources: ExitStack) -> None:
        self._file, self._reading = file, reading.but(decimal=".")
        self._spool, self.count, self.has_weights = Spool(resources), 0, False
        #: Ends and weights, of edges and of arrows.
        self._held: list[tuple[list[int], list[float]]] = [([], []), ([], [])]

    def add(self, pairs: Array, weights: Floats | None, are_arrows: bool) -> None:
        self._spool.append(*pairs.T.astype(np.int32, order="C"), weights, key=are_arrows)
        self.count += len(pairs)

    def add_one(self, line: int, tail: int, head: int, weight: str, is_arrow: bool) -> None:
        ends, weights = self._held[is_arrow]
        ends.extend((tail, head))
        if self._reading.weighted:
            weights.append(weight_on_line(self._file, line, weight, self._reading))
        elif not self.has_weights and weight not in ("", "1", "1.0"):  # writers fill in a 1
            self.has_weights = is_weight(weight)
        self.count += 1
        if self.count % _EDGES_HELD == 0:
            self._flush()

    def _flush(self) -> None:
        for are_arrows, (ends, weights) in enumerate(self._held):
            pair = np.array(ends[::2], np.int32), np.array(ends[1::2], np.int32)
            self._spool.append(*pair, np.array(weights) if weights else None, key=are_arrows)
        self._held = [([], []), ([], [])]

    def records(self) -> Iterator[Edges]:
        self._flush()
        for are_arrows in (False, True):
            for tails, heads, weights in self._spool.records(are_arrows):
                if len(tails):
                    yield tails, heads, weights, are_arrows


def graph_source(
    name: str,
    format: str,
    n_nodes: int,
    edges: Callable[[], Iterable[Edges]],
    names: Callable[[Ints], list[str]],
    reading: Reading,
    resources: ExitStack,
    has_weights: bool,
) -> Source:
    own = 0.0 if reading.holds_distances else 1.0  # a node's entry for itself

    def entries() -> Iterator[Entries]:
        for span in spans(n_nodes, BLOCK_ENTRIES):
            nodes = np.arange(span.start, span.stop, dtype=np.int32)
            yield nodes, nodes, np.full(len(nodes), own) if reading.weighted else None
        for tails, heads, weights, are_arrows in edges():
            if weights is not None:
                weights = np.where(tails == heads, own, weights)
            yield tails, heads, weights
            if not (reading.directed and are_arrows):
                yield heads, tails, weights

    def refusal(row: int, column: int, weights: str) -> InputError:
        tail, head = names(np.array([row, column]))
        return InputError(
            f"{name}: the edge from {tail!r:.40} to {head!r:.40} has two weights, {weights}. Give "
            f"it one{'' if reading.directed else ', or use --directed if each way has its own'}."
        )

    dtype = np.float64 if reading.weighted else None
    source = regrouped(name, format, (n_nodes, n_nodes), dtype, entries, resources, refusal)
    source.labels, source.column_names = names, lambda: names(np.arange(n_nodes))
    source.is_graph, source.has_unread_weights = True, has_weights and not reading.weighted
    source.remarks = [
        "directed" if reading.directed else "undirected (--directed follows the arrows)",
        *["weighted"] * reading.weighted,
        *["weights left out (--weighted reads them)"] * source.has_unread_weights,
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
