"""One matrix, one list of sets and one graph, written the ways that people's tools write them."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import zipfile
from contextlib import ExitStack, contextmanager

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather
from safetensors.numpy import save_file
from scipy import io as scipy_io
from scipy import sparse

from mpisub.io.opening import open_input
from mpisub.io.options import Reading

#: Eighths, which every type of float holds exactly.
X = np.random.default_rng(0).integers(-40, 40, (14, 5)) / 8
X[X < -3] = 0
N, WIDTH = X.shape
NAMES = [f"naïve{row}" for row in range(N)]
TEXTS = [f'Row {row} says "hello, [1, 2]", and {{more}} \\ besides' for row in range(N)]
TABLE = pa.table({"name": NAMES, "year": range(2000, 2000 + N), "embedding": X.tolist()})
FRAME = pd.DataFrame({"name": NAMES, "year": range(2000, 2000 + N), "embedding": X.tolist()})
RECORDS = TABLE.to_pylist()


@contextmanager
def opened(data, **options):
    with ExitStack() as resources:
        yield open_input(data, Reading(**options), resources)


def read(data, **options):
    """Return an input's matrix, its labels and the names of its columns."""
    with opened(data, **options) as source:
        blocks = list(source.blocks())
        numbers = np.concatenate([block.numbers for block in blocks])
        return (
            np.vstack([block.matrix() for block in blocks]),
            source.labels and source.labels(numbers),
            source.column_names and list(source.column_names()),
        )


def content(data):
    return lambda path: path.write_bytes(data.encode() if isinstance(data, str) else data)


def json_lines(records, end="\n", **options):
    return "".join(json.dumps(record, **options) + end for record in records)


def printed(spell, **options):
    frame = FRAME.assign(embedding=[spell(row) for row in X])
    return lambda path: frame.to_csv(path, **{"index": False} | options)


def parquet(embedding):
    return lambda path: pq.write_table(TABLE.set_column(2, "embedding", embedding), path, 5)


def spark_vector(row, is_sparse):
    at = np.flatnonzero(row).tolist()
    if is_sparse:
        return {"type": 0, "size": WIDTH, "indices": at, "values": row[at].tolist()}
    return {"type": 1, "size": None, "indices": None, "values": row.tolist()}


def shards(name, write, extras=()):
    """Twelve shards, so that their natural order is not the alphabet's."""

    def write_all(folder):
        folder.mkdir()
        for number, rows in enumerate(np.array_split(np.arange(N), 12)):
            write(folder / name.format(number), slice(rows[0], rows[-1] + 1))
        for extra in extras:
            (folder / extra).write_text("" if extra.startswith("_") else "about the data\n")

    return write_all


def uneven_shard(path, rows):
    """pandas infers each shard's types, and so does a later version of it."""
    table = TABLE[rows].append_column("note", [["x" if rows.start else None] * len(X[rows])])
    if rows.start % 2:
        table = table.set_column(2, "embedding", table[2].cast(pa.large_list(pa.float32())))
        table = table.set_column(0, "name", table[0].cast(pa.large_string())).select([3, 2, 1, 0])
    pq.write_table(table, path)


def arrow_stream(path, table=TABLE):
    with pa.ipc.new_stream(str(path), table.schema) as writer:
        writer.write_table(table, 3)


def saved_dataset(folder):
    folder.mkdir()
    names = ["data-00000-of-00002.arrow", "data-00001-of-00002.arrow", "cache-1.arrow"]
    for name, part in zip(names, [TABLE[:9], TABLE[9:], TABLE[:2]], strict=True):
        arrow_stream(folder / name, part)
    listed = [{"filename": name} for name in names[:2]]
    (folder / "state.json").write_text(json.dumps({"_data_files": listed}))


def ten_x(folder):
    folder.mkdir()
    scipy_io.mmwrite(matrix := io.BytesIO(), sparse.coo_array(X.T))
    genes = "".join(f"ENSG{at}\tgene\tGene Expression\n" for at in range(WIDTH))
    (folder / "matrix.mtx.gz").write_bytes(gzip.compress(matrix.getvalue()))
    (folder / "features.tsv.gz").write_bytes(gzip.compress(genes.encode()))
    (folder / "barcodes.tsv").write_text("\n".join(NAMES), encoding="utf-8")


def zipped(name, data):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"folder/{name}", data)
            archive.writestr(f"__MACOSX/folder/._{name}", b"\0\5")

    return write


def tarred(name, data):
    def write(path):
        with tarfile.open(path, "w:gz") as archive:
            (member := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(member, io.BytesIO(data))

    return write


def bytes_of(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def bfloat16(matrix):
    halves = (matrix.astype("<f4").view("<u4") >> 16).astype("<u2").tobytes()
    entry = {"dtype": "BF16", "shape": matrix.shape, "data_offsets": [0, len(halves)]}
    header = json.dumps({"__metadata__": {"format": "pt"}, "embeddings": entry}).encode()
    return struct.pack("<Q", len(header)) + header + halves


JSON_LINES = json_lines(RECORDS).encode()
GLOVE = "".join(f"{x} {' '.join(map(str, row))}\n" for x, row in zip(NAMES, X, strict=True))
WIDE = pd.DataFrame(X, NAMES, list("abcde"))
NESTED = [
    {"name": x["name"], "meta": {"year": 1}, "response": {"data": [{"embedding": x["embedding"]}]}}
    for x in RECORDS
]

#: These hold `X`, with `NAMES` as labels.
LABELLED = {
    "a.jsonl": content(JSON_LINES),
    "json.txt": content(JSON_LINES),
    "windows.ndjson": content("\ufeff" + json_lines(RECORDS, "\r\n\r\n", ensure_ascii=False)),
    "utf16.jsonl": content(json_lines(RECORDS).encode("utf-16")),
    "tight.json": content(json_lines(RECORDS, separators=(",", ":")).strip()),
    "whole.jsonl": content(json_lines(RECORDS).replace(".0,", ",").replace(".0]", "]")),
    "jq.jsonl": content(json_lines(RECORDS, indent=2)),
    "nested.jsonl": content(json_lines(NESTED)),
    "printed.jsonl": content(json_lines(x | {"embedding": str(x["embedding"])} for x in RECORDS)),
    "batch-of-one.jsonl": content(json_lines(x | {"embedding": [x["embedding"]]} for x in RECORDS)),
    "tags.jsonl": content(json_lines(x | {"tags": ["a", "b"][: x["year"] % 3]} for x in RECORDS)),
    "flat.jsonl": lambda p: WIDE.reset_index().to_json(p, orient="records", lines=True),
    "records.json": content(json.dumps(RECORDS, indent=1)),
    "reply.json": content(json.dumps({"object": "list", "data": RECORDS, "usage": {"n": 1}})),
    "lists.json": content(json.dumps(TABLE.to_pydict())),
    **{
        f"{orient}.json": lambda path, orient=orient: FRAME.to_json(path, orient=orient)
        for orient in ("columns", "index", "split")
    },
    "a.jsonl.gz": content(gzip.compress(JSON_LINES[:99]) + gzip.compress(JSON_LINES[99:])),
    "a.jsonl.bz2": content(bz2.compress(JSON_LINES)),
    "a.json.xz": content(lzma.compress(json.dumps(RECORDS).encode())),
    "a.jsonl.zst": content(pa.compress(JSON_LINES, "zstd", asbytes=True)),
    "json.zip": zipped("a.jsonl", JSON_LINES),
    "json.tgz": tarred("a.jsonl", JSON_LINES),
    "list.csv": printed(np.ndarray.tolist),
    "list.tsv": printed(np.ndarray.tolist, sep="\t"),
    "list-semicolons.csv": printed(np.ndarray.tolist, sep=";", lineterminator="\r\n"),
    "list-headless.csv": printed(np.ndarray.tolist, header=False),
    "tuple.csv": printed(lambda row: tuple(row.tolist())),
    "numpy.csv": printed(lambda row: np.array2string(row, 20)),
    "numpy-repr.csv": printed(lambda row: repr(row.astype("f4"))),
    "numpy-scalars.csv": printed(lambda row: str(list(row.astype("f4")))),
    "torch.csv": printed(lambda row: f"tensor({row.tolist()}, device='cuda:0')"),
    "pgvector.csv": printed(lambda row: f"[{','.join(f'{x:g}' for x in row)}]"),
    "postgres.csv": printed(lambda row: f"{{{','.join(f'{x:g}' for x in row)}}}"),
    "spaced.csv": printed(lambda row: " ".join(map(str, row))),
    "list.xlsx": lambda p: FRAME.astype({"embedding": str}).to_excel(p, index=False),
    "wide.xlsx": lambda path: WIDE.to_excel(path, startrow=2, startcol=1),
    "fixed.parquet": parquet(pa.array(X.tolist(), pa.list_(pa.float32(), WIDTH))),
    "half.parquet": parquet(pa.array(list(X.astype("f2")), pa.large_list(pa.float16()))),
    "nested.parquet": parquet(pa.array(X[:, None].tolist())),
    "tensor.parquet": parquet(pa.FixedShapeTensorArray.from_numpy_ndarray(X[:, None])),
    "struct.parquet": parquet(pa.array([{"dense": row} for row in X.tolist()])),
    "spark.parquet": parquet(pa.array([spark_vector(row, False) for row in X])),
    "spark-mixed.parquet": parquet(pa.array([spark_vector(row, 0 in row) for row in X])),
    "index.parquet": WIDE.to_parquet,
    "parquet.gz": content(gzip.compress(bytes_of(lambda file: pq.write_table(TABLE, file)))),
    "a.feather": lambda path: feather.write_feather(TABLE, path, "zstd", chunksize=4),
    "index.feather": lambda path: feather.write_feather(WIDE, path),
    "stream.arrow": arrow_stream,
    "dataset": saved_dataset,
    "spark": shards(
        "part-{}.snappy.parquet", lambda p, at: pq.write_table(TABLE[at], p), ["_SUCCESS", ".a.crc"]
    ),
    "uneven": shards("{}.parquet", uneven_shard, ["README.md"]),
    "json-shards": shards("{}.jsonl", lambda p, at: p.write_text(json_lines(RECORDS[at]).strip())),
    "csv-shards": shards("part-{}.csv.gz", lambda path, at: WIDE[at].to_csv(path)),
    "10x": ten_x,
    "glove.txt": content(GLOVE),
    "word2vec.txt.gz": content(gzip.compress(f"{N} {WIDTH}\n{GLOVE}".encode())),
    "fasttext.vec": content(f"{N} {WIDTH}\n{GLOVE}".replace("\n", " \r\n")),
}

#: These hold `X`, and no labels.
BARE = {
    "bare.jsonl": content(json_lines(X.tolist())),
    "bare.json": content(json.dumps(X.tolist())),
    "years.csv": lambda path: pd.DataFrame(X, columns=range(2001, 2006)).to_csv(path, index=False),
    "a.fvecs": content(b"".join(struct.pack("<i5f", WIDTH, *row) for row in X)),
    "a.fbin": content(struct.pack("<2i", N, WIDTH) + X.astype("<f4").tobytes()),
    "a.f16bin": content(struct.pack("<2i", N, WIDTH) + X.astype("<f2").tobytes()),
    "a.safetensors": lambda path: save_file({"e": X.astype("f2"), "id": np.arange(N)}, path),
    "brain.safetensors": content(bfloat16(X)),
    "sparse.mat": lambda path: scipy_io.savemat(path, {"A": sparse.csc_array(X), "n": 3}),
    "packed.mat": lambda path: scipy_io.savemat(path, {"A": X}, do_compression=True),
    "a.npy.gz": content(gzip.compress(bytes_of(lambda file: np.save(file, X)))),
    "npy-shards": shards("emb_{}.npy", lambda path, at: np.save(path, X[at])),
}

SETS = [["ant", "bee"], ["cat", "bee", "dog's"], ["eel"], ["ant", "cat", "eel", "red fox"]]
BASKETS = pd.DataFrame({"name": NAMES[:4], "items": SETS})
SET_WRITERS = {
    "sets.jsonl": lambda path: BASKETS.to_json(path, orient="records", lines=True),
    "bare-sets.json": content(json.dumps(SETS)),
    "sets.parquet": BASKETS.to_parquet,
    "sets.csv": BASKETS.to_csv,
    "python-sets.tsv": lambda p: BASKETS.assign(items=[*map(set, SETS)]).to_csv(p, sep="\t"),
    "numpy-sets.csv": lambda path: BASKETS.assign(items=[*map(np.array, SETS)]).to_csv(path),
    "plain.json": content("".join(",".join(items) + "\n" for items in SETS)),
}

NAMED_SETS = {
    "named-words.txt": content("# tests\nb ant bee\na cat bee dog\nnone\nc eel\n"),
    "named-ids.sets": content('"b b"\t1,2\na\t3,2,40\nnone\nc\t5\n'),
}
FINGERPRINTS = {
    "a.fps": content("#FPS1\n#num_bits=12\n#type=a/1\n0108\tone\nf00f\ttwo b\tC=O\n0000\t3\n"),
    "bits.txt": content("100000000001 one\n000011111111 two b\n000000000000 3\n"),
}

#: "b" is a candidate and an item, and a value is 0.
TRIPLES = [("b", "x 1", 2.5), ("a", "b", 0.0), ("c", "x 1", 1.0), ("b", "b", 4.0), ("a", "y", 0.5)]
LONG = pd.DataFrame(TRIPLES, columns=["sensor", "leak", "share"])
PAIR_WRITERS = {
    "pairs.csv": lambda path: LONG.to_csv(path, index=False),
    "pairs-indexed.csv": LONG.to_csv,
    "pairs-headless.tsv": lambda path: LONG.to_csv(path, sep="\t", index=False, header=False),
    "pairs-commas.csv.gz": lambda path: LONG.to_csv(path, sep=";", decimal=",", index=False),
    "pairs.txt": lambda path: LONG.to_csv(path, sep=" ", index=False, header=False),
    "pairs.parquet": lambda path: LONG.to_parquet(path, row_group_size=2),
    "pairs.jsonl": lambda path: LONG.to_json(path, orient="records", lines=True),
    "pairs.json": lambda path: LONG.to_json(path, orient="records"),
    "pairs.xlsx": lambda path: LONG.to_excel(path, index=False),
}

GRAPH = nx.Graph([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "e"), ("e", "f")])
nx.set_edge_attributes(GRAPH, 2.5, "weight")
EDGES = nx.to_pandas_edgelist(GRAPH)
PAIRS = [("abcdef".index(a) + 1, "abcdef".index(b) + 1) for a, b in GRAPH.edges]


def pairs(head, form):
    return content(head + "".join(form.format(*pair) for pair in PAIRS))


#: The nodes of the first are labelled a to f, and those of the others 1 to 6.
NAMED_GRAPHS = {
    "g.gml": lambda path: nx.write_gml(GRAPH, path),
    "g.graphml.gz": lambda path: nx.write_graphml(GRAPH, path),
    "g.xml": lambda path: nx.write_graphml(GRAPH, path),
    "g.gexf": lambda path: nx.write_gexf(GRAPH, path),
    "g.net": lambda path: nx.write_pajek(GRAPH, path),
    "networkx.txt": lambda path: nx.write_edgelist(GRAPH, path),
    "edges.csv": EDGES.to_csv,
    "edges.parquet": EDGES.to_parquet,
    "edges.jsonl": lambda path: EDGES.to_json(path, orient="records", lines=True),
    "edges.xlsx": lambda path: EDGES.to_excel(path, index=False),
}
NUMBERED_GRAPHS = {
    "g.col": pairs("c a graph\nc\np edge 6 6\n", "e {} {}\n"),
    "roads.txt": pairs("p sp 6 6\r\nc arcs\r\n", "a {}\t{} 70\r\n"),
    "pace.gr": pairs("p tw 6 6\n", "{} {}\n"),
    "out.konect": pairs("% sym positive\n% 6 6 6\n", "{} {} 1 1200000000\n"),
    "bare.net": pairs("% a comment\n*Vertices 6\n*Arcs\n*Edges\n", " {} {} 1\n"),
}


WEIGHTED = nx.DiGraph()
WEIGHTED.add_nodes_from(range(1, 7))
WEIGHTED.add_weighted_edges_from((a, b, a / 10 + b) for a, b in [*PAIRS, (4, 4), (6, 1)])
ARCS = nx.to_pandas_edgelist(WEIGHTED)


def arcs(head, form):
    return content(head + "".join(form.format(*arc) for arc in WEIGHTED.edges(data="weight")))


WEIGHTED_GRAPHS = {
    "plain.txt": arcs("# arcs\n", "{}\t{}\t{}\n\n"),
    "counted.txt": arcs("6 8\r\n", "{} {} {:.3e}\r\n"),
    "gephi.csv": arcs("Source,Target,Type,Id,Weight\n", "{},{},Directed,7,{}\n"),
    "commas.csv": lambda path: ARCS.to_csv(path, sep=";", decimal=",", index=False),
    "commas.tsv": lambda path: ARCS.to_csv(path, sep="\t", decimal=",", index=False),
    "networkx.txt": lambda path: nx.write_edgelist(WEIGHTED, path),
    "indexed.csv": ARCS.to_csv,
    "edges.parquet": ARCS.set_axis(["u", "v", "p"], axis=1).to_parquet,
    "edges.jsonl": lambda path: ARCS.to_json(path, orient="records", lines=True),
    "edges.xlsx": lambda path: ARCS.to_excel(path, index=False),
    "roads.gr": arcs("p sp 6 8\n", "c an arc\na {} {} {}\n"),
    "out.konect": arcs("% asym posweighted\n% 8 6 6\n", "{} {} {} 1200000000\n"),
    "g.net": lambda path: nx.write_pajek(WEIGHTED, path),
    "g.gml": lambda path: nx.write_gml(WEIGHTED, path),
    "g.graphml": lambda path: nx.write_graphml(WEIGHTED, path),
    "g.gexf": lambda path: nx.write_gexf(WEIGHTED, path),
}
