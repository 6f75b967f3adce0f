"""Influence: the expected number of nodes that a cascade from the picks reaches.

A reverse-reachable set has all the nodes from which one random cascade reaches one random node
(Borgs, Brautbar, Chayes and Lucier, 2014). Picks reach as large a share of the nodes as they cover
of such sets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.graph.graph import distances_of, edges_to
from mpisub.graph.kernels import place_edges
from mpisub.objectives.cascade_kernels import draw_sets, strides_of
from mpisub.objectives.definition import Context

# Weights into a node may add up to so much over 1, in all and for each, since files round them.
_ROUNDING, _ROUNDING_AN_EDGE = 5e-3, 5e-7
_ENTRIES_AT_ONCE = 1 << 20

#: Returns some nodes' labels on the root, if they have any. All ranks call it.
Labels = Callable[[Ints], list[str] | None]


def as_oracle(context: Context, **settings: Any) -> NoReturn:
    raise InputError(
        "influence is sampled afresh for each run, so it cannot be in a sum, nor have "
        "--within-groups, --cover or --against. Leave that out."
    )


@dataclass(frozen=True)
class Cascades:
    """The reversed graph, which each node of the cluster holds once."""

    indptr: Ints
    edges: Ints
    #: For each node: the likeliest chance into it, that chance's stride, and their total.
    by_node: Floats
    is_threshold: bool
    #: The running total of the nodes' weights, if they have any.
    cumulative: Floats | None

    @property
    def n_nodes(self) -> int:
        return len(self.indptr) - 1

    @property
    def whole(self) -> float:
        """What all the nodes are worth."""
        return self.n_nodes if self.cumulative is None else float(self.cumulative[-1])

    @staticmethod
    def of(
        context: Context, labels: Labels, diffusion: str, probability: float | None, weighted: bool
    ) -> "Cascades":
        """Row u has the nodes that u points to. All ranks make the call."""
        data, comm, n = context.data, context.data.comm, context.data.n
        if data.rows.n_columns != n:
            raise InputError(
                f"influence needs a graph, but the input has {n:,} rows and "
                f"{data.rows.n_columns:,} columns. Give an edge list (--format edges), or a square "
                "matrix with a row and a column for each node."
            )
        if weighted and probability is not None:
            raise InputError("--probability and --weighted both give the chances; leave one out.")
        rows, is_threshold = _without_loops(data.rows), diffusion == "lt"
        if weighted:
            _refuse_chances(data, rows, labels)
        elif probability is None and comm.any((rows.entries() != 1).any()):
            warn("the entries are left out, and a chance is 1 / in-degree; --weighted takes them")
        indptr = offsets(comm.allreduce_sum(np.bincount(rows.columns(), minlength=n)))
        graph, degrees = comm.allgather_rows(rows), np.diff(indptr)

        def fill_edges(out: Ints) -> None:
            cursors = indptr[:-1].copy()
            for block in graph.blocks():
                heads = block.columns()
                chances = block.entries().astype(np.float64) if weighted else 1 / degrees[heads]
                chances = chances if probability is None else np.full(len(heads), probability)
                place_edges(
                    heads, edges_to(block.numbers.repeat(block.row_nnz), chances), cursors, out
                )

        def fill_nodes(out: Floats) -> None:
            out[:], at, chances = 0, np.flatnonzero(degrees), distances_of(edges)
            out[0, at], out[2, at] = (x.reduceat(chances, indptr[at]) for x in (np.maximum, np.add))
            strides_of(out[0], out[1])

        edges = comm.once_a_node(int(indptr[-1]), np.int64, fill_edges)
        by_node = comm.once_a_node((3, n), np.float64, fill_nodes)
        cumulative = None if context.weights is None else np.cumsum(context.weights)
        cascades = Cascades(indptr, edges, by_node, is_threshold, cumulative)
        if is_threshold:
            cascades._refuse_totals(labels)
        return cascades

    def _refuse_totals(self, labels: Labels) -> None:
        totals, degrees = self.by_node[2], np.diff(self.indptr)
        for head in np.flatnonzero(totals > 1 + _ROUNDING + _ROUNDING_AN_EDGE * degrees)[:1]:
            edges = self.edges[self.indptr[head] : self.indptr[head + 1]]
            last = edges[np.argmax(np.cumsum(distances_of(edges)) > 1)] & 0xFFFFFFFF
            raise InputError(
                f"--diffusion lt: with {_edge(labels, last, head)}, the weights into that node "
                f"pass 1, and they add up to {totals[head]:.4g}. Scale them down, or use "
                "--diffusion ic."
            )

    def sets(self, seed: int, collection: str, numbers: Ints) -> tuple[Ints, Array]:
        """Draw the sets of these numbers, the same on any rank. Return their sizes and nodes."""
        draws, keys = (
            seeds.uniform(seed, f"{collection} {x}", numbers) for x in ("roots", "edges")
        )
        roots = (draws * self.n_nodes).astype(np.int64)
        if self.cumulative is not None:
            roots = np.searchsorted(self.cumulative[:-1], draws * self.whole, "right")
        is_reached, room = np.zeros(self.n_nodes, bool), self.n_nodes + _ENTRIES_AT_ONCE
        sizes, parts, done = np.empty(len(numbers), np.int64), [np.empty(0, np.int32)], 0
        while done < len(numbers):
            nodes, ends = np.empty(room, np.int32), sizes[done:]
            count = draw_sets(
                self.indptr, self.edges, *self.by_node, self.is_threshold, roots[done:],
                keys[done:], is_reached, nodes, ends,
            )  # fmt: skip
            parts.append(nodes[: ends[count - 1]].copy())
            ends[:count], done = np.diff(ends[:count], prepend=0), done + count
        return sizes, np.concatenate(parts)


def _without_loops(rows: Rows) -> Rows:
    rows = rows.without_sides().sparse()
    return rows.keep_entries(rows.columns() != rows.numbers.repeat(rows.row_nnz))


def _refuse_chances(data: Partition, rows: Rows, labels: Labels) -> None:
    wrong = np.flatnonzero((rows.entries() < 0) | (rows.entries() > 1))[:1]
    mine = [(*rows.place_of(entry), float(rows.entries()[entry])) for entry in wrong]
    for tail, head, chance in sorted(x for theirs in data.comm.allgather(mine) for x in theirs)[:1]:
        raise InputError(
            f"--weighted: {_edge(labels, tail, head)} has a chance of {chance:.7g}. Give weights "
            "from 0 to 1, or leave --weighted out."
        )


def _edge(labels: Labels, tail: int, head: int) -> str:
    names = labels(np.array([tail, head])) or [f"row {tail}", f"row {head}"]
    return f"the edge from {names[0]} to {names[1]}"
