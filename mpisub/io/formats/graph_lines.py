"""Graphs with an edge a line and their nodes declared above: `dimacs`, `konect` and `pajek`."""

import re
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.errors import InputError
from mpisub.io.formats.itemsets import graph_of
from mpisub.io.graphs import EdgeStore, graph_source
from mpisub.io.options import Reading
from mpisub.io.source import Source, check_declared
from mpisub.io.text.integer_ids import AnyIntegers, DoesNotFit, integers_in
from mpisub.io.text.textfile import Chunk, Line, TextFile, is_content
from mpisub.io.text.tokens import Coded, collect_tokens, split
from mpisub.io.text.weights import is_weight, weight_field, weights_in

_PROBLEM = re.compile(r"\s*p\s+[a-z]+\s+([0-9]{1,18})\s+([0-9]{1,18})\s*")
_ID = re.compile(r"[0-9]{1,18}")
_AFTER_A_GRAPH = ("*network", "*partition", "*vector", "*permutation", "*cluster")


def _edges(
    file: TextFile, chunk: Chunk, n_nodes: int, reading: Reading
) -> tuple[Ints, Floats | None]:
    pairs, at = _pairs(file, chunk, n_nodes)
    return pairs, weights_in(
        file, chunk, at, reading.but(decimal=".")
    ) if reading.weighted else None


def _pairs(file: TextFile, chunk: Chunk, n_nodes: int) -> tuple[Ints, Ints]:
    """Return the two ids that start each line, which count from 1, and the lines' positions."""
    try:
        _, ids, counts = integers_in(chunk, None, 2)
        if not (counts == 1).any() and ids.min(initial=1) >= 1 and ids.max(initial=1) <= n_nodes:
            return ids.reshape(-1, 2), np.flatnonzero(counts)
    except DoesNotFit:
        pass
    lines = [line for line in chunk.lines() if is_content(line.text)]
    pairs = np.array([_ids(file, x, x.text.split()[:2], n_nodes, 2) for x in lines], np.int64)
    return pairs.reshape(-1, 2), np.array([x.number - chunk.first_line for x in lines], np.int64)


def _ids(file: TextFile, line: Line, words: list[str], n_nodes: int, least: int) -> list[int]:
    if len(words) < least:
        raise file.error(
            line.number, f"an edge has 2 nodes, and this line has {len(words)}. Correct it."
        )
    for word in words:
        if not (_ID.fullmatch(word) and 1 <= int(word) <= n_nodes):
            raise file.error(
                line.number, f"{word[:40]!r} is no node from 1 to {n_nodes:,}. Correct it."
            )
    return [int(word) for word in words]


def _from_one(numbers: Ints) -> list[str]:
    return [str(number + 1) for number in numbers.tolist()]


def _check_count(file: TextFile, stated: int, found: int) -> None:
    """Some files count each edge in both directions."""
    if found < stated != 2 * found:
        raise InputError(
            f"{file.name}: it states {stated:,} edges, but ends after {found:,}. If it is "
            "truncated, copy it again; otherwise correct the count."
        )


def open_dimacs(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    line = next((x for x in file.content if not x.text.lstrip().startswith("c")), file.content[0])
    if not (problem := _PROBLEM.fullmatch(line.text)):
        raise file.error(line.number, "expected `p edge NODES EDGES`. Correct the line.")
    if line.text.split()[1] in ("cnf", "wcnf"):
        raise file.error(line.number, "this is a formula, not a graph. Give a graph.")
    n_nodes, edges = int(problem[1]), EdgeStore(file, reading, resources)
    for chunk in file.chunks(line.number + 1):
        data = b"\n" + chunk.data
        are_arrows = b"\na" in data
        for mark, blank in (b"\ne ", b"\n "), (b"\na ", b"\n "):
            data = data.replace(mark, blank)
        if re.search(rb"[aecnvdx]", data):  # comments, nodes' weights, or other white space
            data = re.sub(rb"\n[ \t]*(?:[ae](?=\s)|(?:c|[nvdx][ \t]).*)", b"\n ", data)
        pairs, weights = _edges(file, chunk._replace(data=data[1:]), min(n_nodes, 1 << 28), reading)
        edges.add(pairs - 1, weights, are_arrows)
        edges.has_weights |= is_weight(weight_field(data.lstrip().partition(b"\n")[0].decode()))
    _check_count(file, int(problem[2]), edges.count)
    check_declared(file.name, n_nodes, edges.count, "nodes")
    return graph_source(
        file.name,
        "dimacs",
        n_nodes,
        edges.records,
        _from_one,
        reading,
        resources,
        edges.has_weights,
    )


def open_konect(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    """The two sides of a bipartite graph each count from 1, and are different nodes."""
    banner, sizes = ([*(line.text.strip("% \t").split() for line in file.head[:2]), [], []])[:2]
    is_bipartite, vocabulary = banner[:1] == ["bip"], AnyIntegers()
    right = 1 << 61

    def rows() -> Iterator[Coded]:
        for chunk in file.chunks(file.content[0].number):
            pairs, weights = _edges(file, chunk, 10**18, reading)
            pairs = pairs + np.array([0, right * is_bipartite])
            yield vocabulary.codes(pairs.reshape(-1)), np.full(len(pairs), 2), weights

    ends = collect_tokens(file.name, rows(), vocabulary, resources, keeps_counts=False)
    if sizes and file.head[1].text.startswith("%") and all(map(_ID.fullmatch, sizes)):
        _check_count(file, int(sizes[0]), ends.n_lines)
    if is_bipartite:
        ids = ends.items.tolist()
        ends.items = np.array(
            [f"left {x}" if x < right else f"right {x - right}" for x in ids], object
        )
    has_weights = "unweighted" not in banner and is_weight(weight_field(file.content[0].text))
    return graph_of(
        file.name, "konect", ends, reading, resources, has_weights, banner[:1] != ["sym"]
    )


def open_pajek(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    edges = EdgeStore(file, reading, resources)
    section, n_nodes, matrix_row, first_column = "", 0, 0, 0
    labels: dict[int, str] = {}
    for line in (line for chunk in file.chunks() for line in chunk.lines()):
        if not is_content(line.text):
            continue
        words = split(line.text, None)
        if words and words[0].startswith("*"):
            section, matrix_row = words[0].lower(), 0
            if n_nodes and section in _AFTER_A_GRAPH:
                break  # a project file goes on with other things
            if section == "*vertices":
                if n_nodes or not (sizes := words[1:3]) or not all(map(_ID.fullmatch, sizes)):
                    raise file.error(
                        line.number, "expected one `*Vertices NODES`. Correct the line."
                    )
                n_nodes, first_column = min(int(sizes[0]), 1 << 30), int([*sizes, "0"][1])
        elif section == "*vertices":
            [node] = _ids(file, line, words[:1], n_nodes, 1)
            labels[node - 1] = words[1] if len(words) > 1 else str(node)
        elif section in ("*edges", "*arcs", "*edgeslist", "*arcslist"):
            is_list = section.endswith("list")
            tail, *heads = _ids(file, line, words if is_list else words[:2], n_nodes, 2 - is_list)
            weight = "" if is_list else "".join(words[2:3])
            for head in heads:
                edges.add_one(line.number, tail - 1, head - 1, weight, section.startswith("*arcs"))
        elif section == "*matrix" and matrix_row < n_nodes == len(words) + first_column:
            for column, word in enumerate(words, first_column):
                if word.strip("-0."):
                    edges.add_one(line.number, matrix_row, column, word, True)
            matrix_row += 1
        else:
            raise file.error(
                line.number, f"this line does not fit {section or 'a Pajek file'}. Correct it."
            )
    check_declared(file.name, n_nodes, edges.count + len(labels), "nodes")

    def names(numbers: Ints) -> list[str]:
        return [labels.get(number, str(number + 1)) for number in numbers.tolist()]

    return graph_source(
        file.name, "pajek", n_nodes, edges.records, names, reading, resources, edges.has_weights
    )
