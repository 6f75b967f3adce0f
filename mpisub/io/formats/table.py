"""The formats: each is a module with `open_<name>`, and a row here. No NumPy: --help uses it."""

from typing import Literal, NamedTuple

TABLE_OPTIONS = ("column", "label_column", "drop_columns", "directed")


class Format(NamedTuple):
    #: In `mpisub.io.formats`, imported only when it is needed.
    module: str
    #: What `open_<name>` takes, before the options and the resources: a `TextFile` of all the
    #: shards ("lines") or of one ("text"), a `Shards` ("shards"), or one `File` ("file").
    takes: Literal["lines", "text", "shards", "file"]
    #: How its files' names end.
    suffixes: tuple[str, ...] = ()
    #: A pattern for how its files start: bytes, or for text, characters.
    start: bytes | str | None = None
    #: Those options of `Reading` that only some formats heed.
    options: tuple[str, ...] = ()

    @property
    def is_text(self) -> bool:
        return self.takes in ("lines", "text")


_XML = r"\s*(<[?!][^>]*>\s*)*<(\w+:)?"

FORMATS = {
    "hdf5": Format(
        "hdf5", "file", (".h5", ".hdf5", ".hdf", ".h5ad"),
        rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n", ("dataset",),
    ),
    "npy": Format("numpy_files", "file", (".npy",), rb"\x93NUMPY"),
    "npz": Format("numpy_files", "file", (".npz",), None, ("dataset",)),
    "parquet": Format(
        "parquet", "shards", (".parquet", ".pq", ".parq"), rb"PAR1\x15", TABLE_OPTIONS
    ),
    "arrow": Format(
        "arrow", "shards", (".arrow", ".feather", ".arrows", ".ipc"),
        rb"ARROW1\x00|FEA1.*\x00|\xff\xff\xff\xff...\x00.\x00\x00\x00", TABLE_OPTIONS,
    ),
    "json": Format(
        "json_records", "lines", (".jsonl", ".ndjson", ".json", ".jsonlines"),
        r"(\s*(#|//|```).*\n)*"  # so that a remark above JSON is reported, and misleads nobody
        r'\s*(\{\s*["}]|\[\s*[\[{]\s*["}\]\[]|\[[\s\[]*("([^"\\]|\\.)*"|-?[0-9][-+.\deE]*)\s*[,\]]'
        r"|\[\s*\]\s*($|\[))",
        TABLE_OPTIONS,
    ),
    "csv": Format(
        "delimited", "lines", (".csv", ".tsv", ".tab"), None, (*TABLE_OPTIONS, "header", "decimal")
    ),
    "xlsx": Format(
        "workbook", "file", (".xlsx", ".xlsm"), None,
        (*TABLE_OPTIONS, "header", "decimal", "dataset"),
    ),
    "safetensors": Format(
        "safetensors", "file", (".safetensors",), rb'....\x00{4}\{\s*"', ("dataset",)
    ),
    "vecs": Format("vector_files", "file", (".fvecs", ".bvecs", ".ivecs", ".dvecs", ".hvecs")),
    "bin": Format(
        "vector_files", "file", (".fbin", ".u8bin", ".i8bin", ".ibin", ".f16bin", ".hbin")
    ),
    "matlab": Format("matlab", "file", (".mat",), rb"MATLAB 5\.0", ("dataset",)),
    "word2vec": Format("word_vectors", "text", (".vec",)),
    "sets": Format("itemsets", "lines", (".sets",), None, ("header",)),
    "text": Format("itemsets", "lines"),
    "edges": Format(
        "itemsets", "lines", (".edges", ".edgelist", ".el"), None, ("header", "directed", "decimal")
    ),
    "pairs": Format("delimited", "lines", (), None, (*TABLE_OPTIONS, "header", "decimal")),
    "fps": Format("fingerprints", "lines", (".fps",), r"#(FPS1\b|num_bits=)"),
    "mtx": Format("matrix_market", "text", (".mtx",), r"(?i)\s*%%?matrixmarket\b"),
    "10x": Format("ten_x", "shards"),
    "libsvm": Format("libsvm", "lines", (".svm", ".libsvm", ".svmlight")),
    "orlib": Format("orlib", "text"),
    "dimacs": Format(
        "graph_lines", "text", (".col", ".gr", ".clq", ".dimacs"),
        r"(\s*c\b.*\n)*\s*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s", ("directed",),
    ),
    "konect": Format("graph_lines", "text", (), r"% ?(sym|asym|bip)\b", ("directed",)),
    "pajek": Format(
        "graph_lines", "text", (".net", ".paj"),
        r"(?i)(\s*(%|\*network).*\n)*\s*\*vertices\s+\d", ("directed",),
    ),
    "gml": Format(
        "graph_markup", "text", (".gml",),
        r"(\s*(#|Creator\b|Version\b).*\n)*\s*graph\s*\[", ("directed",),
    ),
    "graphml": Format(
        "graph_markup", "text", (".graphml", ".gexf"), _XML + r"(graphml|gexf)\b", ("directed",)
    ),
}  # fmt: skip
#: Given for a table, these say what its column holds.
CONTENTS = ("sets", "text", "edges", "pairs")


def named_by(suffix: str) -> str | None:
    return next((name for name, format in FORMATS.items() if suffix in format.suffixes), None)
