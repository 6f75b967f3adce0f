"""Graphs in nested markup, read as they stream by: `gml`, and `graphml` with its kin GEXF."""

import html
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from xml.parsers import expat

import numpy as np

from mpisub.errors import InputError
from mpisub.io.files import DAMAGE, Unpacking
from mpisub.io.graphs import Edges, EdgeStore, graph_source
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.text import textfile
from mpisub.io.text.number_kernels import MOST_NESTING
from mpisub.io.text.textfile import TextFile

_GML_TOKEN = re.compile(r'"[^"]*"?|[\[\]\n]|#.*|[^\s\[\]"]+')


class _Graph:
    """Nodes, in the order declared, and edges, which may name a node before it is."""

    def __init__(self, file: TextFile, resources: ExitStack) -> None:
        self._file, self._resources, self._edges = file, resources, EdgeStore(resources)
        self._codes: dict[str, int] = {}
        self._first_uses: dict[int, int] = {}
        self.labels: dict[int, str] = {}

    def _code(self, line: int, node: str | None, what: str) -> int:
        if node is None:
            raise self._file.error(line, f"{what}. Correct it.")
        return self._codes.setdefault(node, len(self._codes))

    def add_node(self, line: int, node: str | None, label: str | None) -> int:
        code = self._code(line, node, "a node has no id")
        if code in self.labels:
            raise self._file.error(line, f"node {node!r:.40} is declared twice. Keep one.")
        self.labels[code] = label or str(node)
        return code

    def add_edge(self, line: int, fields: dict[str, str], is_arrow: bool) -> None:
        ends = [
            self._code(line, fields.get(end), f"an edge has no {end}")
            for end in ("source", "target")
        ]
        for end in ends:
            if end not in self.labels:
                self._first_uses.setdefault(end, line)
        self._edges.add_one(ends[0], ends[1], is_arrow)

    def source(self, format: str, reading: Reading) -> Source:
        for code, line in self._first_uses.items():
            if code not in self.labels:
                node = list(self._codes)[code]
                raise self._file.error(line, f"node {node!r:.40} is never declared. Add it.")
        row_of, labels = np.argsort(list(self.labels)).astype(np.int32), list(self.labels.values())

        def edges() -> Iterator[Edges]:
            return ((row_of[a], row_of[b], arrows) for a, b, arrows in self._edges.records())

        def names(numbers: Any) -> list[str]:
            return [labels[number] for number in numbers]

        return graph_source(
            self._file.name, format, len(labels), edges, names, reading, self._resources
        )


def _gml_tokens(file: TextFile) -> Iterator[tuple[int, str]]:
    line, rest = 1, ""
    for chunk in file.chunks():
        text, rest = rest + chunk.data.decode(), ""
        for token in _GML_TOKEN.findall(text):
            if token[0] == '"' and token.count('"') == 1:  # it goes on in the next chunk
                rest = token
                break
            if token[0] not in "#\n":
                yield line, token
            line += token.count("\n")
        if len(rest) > textfile.MAX_LINE_BYTES:
            break
    if rest:
        raise file.error(line, "a quote opens and is never closed. Close it.")


def open_gml(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    graph, key, line, graphs = _Graph(file, resources), None, 1, 0
    stack: list[tuple[str, dict[str, str]]] = [("", {})]
    for line, token in _gml_tokens(file):
        if token == "]" and key is None and len(stack) > 1:
            kind, fields = stack.pop()
            if len(stack) == 2 and kind == "node":
                graph.add_node(line, fields.get("id"), fields.get("label", fields.get("name")))
            elif len(stack) == 2 and kind == "edge":
                graph.add_edge(line, fields, stack[1][1].get("directed") == "1")
        elif key is None and token[0] not in '[]"':
            key = token
        elif key is None or token == "]":
            raise file.error(line, f"{token[:40]!r} is out of place in GML. Correct the line.")
        elif token == "[":
            stack.append((key, {}))
            graphs, key = graphs + (len(stack) == 2 and key == "graph"), None
            if len(stack) > MOST_NESTING or graphs > 1:
                raise file.error(line, f"give one graph, nested at most {MOST_NESTING} deep.")
        else:
            stack[-1][1][key], key = html.unescape(token.strip('"')[:4000]), None
    if len(stack) > 1:
        raise file.error(line, "the file ends inside a list. It is truncated; copy it again.")
    return graph.source("gml", reading)


class _XmlReader:
    def __init__(self, file: TextFile, graph: _Graph, encoding: str | None) -> None:
        self._file, self._graph = file, graph
        self.parser = parser = expat.ParserCreate(encoding, " ")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._refuse_entities
        #: The open elements: each one's tag, and the node that it is in.
        self._open: list[tuple[str, int | None]] = [("", None)]
        #: The keys of the attributes that name a node, and how much each is preferred.
        self._naming: dict[str | None, int] = {}
        self._named: dict[int, int] = {}
        self._label: list[str] | None = None
        self._is_directed = False

    def _error(self, fault: str) -> InputError:
        return self._file.error(self.parser.CurrentLineNumber, fault)

    def _refuse_entities(self, *declaration: Any) -> None:
        raise self._error("it declares an XML entity, which mpisub does not expand. Remove it.")

    def _start(self, name: str, fields: dict[str, str]) -> None:
        tag, line, (parent, node) = (
            name.rpartition(" ")[2],
            self.parser.CurrentLineNumber,
            self._open[-1],
        )
        if len(self._open) > MOST_NESTING:
            raise self._error(f"it nests more than {MOST_NESTING} deep. Flatten it.")
        if tag == "node" and parent in ("graph", "nodes"):
            node = self._graph.add_node(line, fields.get("id"), fields.get("label"))
        elif tag == "edge" and parent in ("graph", "edges"):
            own = fields.get("directed", fields.get("type"))
            self._graph.add_edge(
                line, fields, own in ("true", "directed") if own else self._is_directed
            )
        elif tag == "hyperedge":
            raise self._error(
                "this is a hypergraph. Give each hyperedge as a line of --format sets."
            )
        elif tag == "graph":
            self._is_directed = (
                fields.get("edgedefault", fields.get("defaultedgetype")) == "directed"
            )
        elif tag == "key" and (kind := fields.get("attr.name", "").lower()) in ("name", "label"):
            self._naming[fields.get("id")] = 1 + (kind == "name")
        elif tag == "data" and parent == "node" and node is not None:
            rank = self._naming.get(fields.get("key"), 0)
            if rank > self._named.get(node, 0):
                self._named[node], self._label = rank, []
        self._open.append((tag, node))

    def _text(self, text: str) -> None:
        if self._label is not None:
            self._label.append(text)

    def _end(self, name: str) -> None:
        _, node = self._open.pop()
        if node is not None and (label := "".join(self._label or ()).strip()):
            self._graph.labels[node] = label
        self._label = None


def open_graphml(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    graph = _Graph(file, resources)
    try:
        parser = _XmlReader(file, graph, reading.encoding).parser
        with Unpacking(file.files[0]) as stream:
            while piece := stream.read(textfile.CHUNK_BYTES):
                parser.Parse(piece)
        parser.Parse(b"", True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError, *DAMAGE) as error:
        raise InputError(
            f"{file.name}: cannot read it as XML ({error}). "
            "It is truncated or damaged; copy it again."
        ) from None
    return graph.source("graphml", reading)
