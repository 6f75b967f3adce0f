"""Graphs in nested markup, read as they stream by: `gml`, and `graphml` with its kin GEXF."""

import html
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from xml.parsers import expat

import numpy as np

from mpisub.errors import InputError
from mpisub.io.files import DAMAGE, Unpacking, explaining
from mpisub.io.graphs import Edges, EdgeStore, graph_source
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.text import textfile
from mpisub.io.text.number_kernels import MOST_NESTING
from mpisub.io.text.textfile import TextFile

_GML_TOKEN = re.compile(r'"[^"]*"?|[\[\]\n]|#.*|[^\s\[\]"]+')
#: The attributes that may weigh an edge, the likelier first.
_WEIGHTS = ("weight", "value")


class _Graph:
    """Nodes, in the order declared, and edges, which may name a node before it is."""

    def __init__(self, file: TextFile, reading: Reading, resources: ExitStack) -> None:
        self._file, self._resources = file, resources
        self._edges = EdgeStore(file, reading, resources)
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
        weight = next((fields[name] for name in _WEIGHTS if name in fields), "")
        self._edges.add_one(line, ends[0], ends[1], weight.strip(), is_arrow)

    def source(self, format: str, reading: Reading) -> Source:
        for code, line in self._first_uses.items():
            if code not in self.labels:
                node = list(self._codes)[code]
                raise self._file.error(line, f"node {node!r:.40} is never declared. Add it.")
        row_of, labels = np.argsort(list(self.labels)).astype(np.int32), list(self.labels.values())

        def edges() -> Iterator[Edges]:
            return ((row_of[a], row_of[b], w, arrows) for a, b, w, arrows in self._edges.records())

        def names(numbers: Any) -> list[str]:
            return [labels[number] for number in numbers]

        name, has_weights = self._file.name, self._edges.has_weights
        return graph_source(
            name, format, len(labels), edges, names, reading, self._resources, has_weights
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
    graph, key, line, graphs = _Graph(file, reading, resources), None, 1, 0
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
        #: The attribute of each key that may weigh an edge, and the attributes' defaults.
        self._weighing: dict[str | None, str] = {}
        self._defaults: dict[str, str] = {}
        self._latest_key: str | None = None
        #: The open edges: each one's line, its fields, and whether it is an arrow.
        self._edges: list[tuple[int, dict[str, str], bool]] = []
        #: Where the open element's text goes, if it is wanted: a dict and a key.
        self._wanted: tuple[dict[Any, str], Any] | None = None
        self._pieces: list[str] = []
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
            is_arrow = own in ("true", "directed") if own else self._is_directed
            self._edges.append((line, self._defaults | fields, is_arrow))
        elif tag == "hyperedge":
            raise self._error(
                "this is a hypergraph. Give each hyperedge as a line of --format sets."
            )
        elif tag == "graph":
            self._is_directed = (
                fields.get("edgedefault", fields.get("defaultedgetype")) == "directed"
            )
        elif tag == "key":
            kind, self._latest_key = fields.get("attr.name", "").lower(), fields.get("id")
            if kind in ("name", "label"):
                self._naming[self._latest_key] = 1 + (kind == "name")
            elif kind in _WEIGHTS and fields.get("for", "all") in ("edge", "all"):
                self._weighing[self._latest_key] = kind
        elif tag == "default" and parent == "key" and self._latest_key in self._weighing:
            self._wanted = self._defaults, self._weighing[self._latest_key]
        elif tag == "data" and self._edges and fields.get("key") in self._weighing:
            self._wanted = self._edges[-1][1], self._weighing[fields.get("key")]
        elif tag == "data" and parent == "node" and node is not None:
            rank = self._naming.get(fields.get("key"), 0)
            if rank > self._named.get(node, 0):
                self._named[node], self._wanted = rank, (self._graph.labels, node)
        self._open.append((tag, node))

    def _text(self, text: str) -> None:
        if self._wanted is not None:
            self._pieces.append(text)

    def _end(self, name: str) -> None:
        tag, _ = self._open.pop()
        if self._wanted is not None:
            (found, key), text = self._wanted, "".join(self._pieces).strip()
            found |= {key: text} if text else {}
            self._wanted, self._pieces = None, []
        if tag == "edge" and self._open[-1][0] in ("graph", "edges"):
            self._graph.add_edge(*self._edges.pop())


def open_graphml(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    graph = _Graph(file, reading, resources)
    with explaining(file.name, "XML", (expat.ExpatError, LookupError, ValueError, *DAMAGE)):
        parser = _XmlReader(file, graph, reading.encoding).parser
        with Unpacking(file.files[0]) as stream:
            while piece := stream.read(textfile.CHUNK_BYTES):
                parser.Parse(piece)
        parser.Parse(b"", True)
    return graph.source("graphml", reading)
