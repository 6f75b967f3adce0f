"""The `10x` format: Cell Ranger's folder of a matrix, barcodes and features. A row is a cell."""

from contextlib import ExitStack

from mpisub.errors import InputError
from mpisub.io.files import File
from mpisub.io.formats.matrix_market import open_mtx
from mpisub.io.locating import Shards
from mpisub.io.options import Reading
from mpisub.io.source import Source
from mpisub.io.text.textfile import TextFile


def open_10x(shards: Shards, reading: Reading, resources: ExitStack) -> Source:
    def named(*words: str, is_needed: bool = True) -> File | None:
        found = [x for x in shards.files if any(w in x.name.rpartition("/")[2] for w in words)]
        if len(found) > 1 or (is_needed and not found):
            raise InputError(
                f"{shards.name}: there are {len(found)} files named like {words[0]}. "
                "Name a folder that holds one sample's matrix, barcodes and features."
            )
        return found[0] if found else None

    def names(file: File | None, count: int) -> list[str] | None:
        if file is None:
            return None
        lines = (line.text for chunk in TextFile([file]).chunks() for line in chunk.lines())
        found = [text.split("\t")[0] for text in lines if text.strip()]
        if len(found) != count:
            raise InputError(
                f"{file.name}: it has {len(found):,} lines, but the matrix has {count:,} of these. "
                "Copy the sample's files again."
            )
        return found

    matrix, barcodes = named("matrix.mtx"), named("barcodes.")
    features = named("features.", "genes.", "peaks.", is_needed=False)
    assert matrix is not None
    source = open_mtx(TextFile([matrix]), reading, resources, is_transposed=True)
    cells, genes = names(barcodes, source.n_rows) or [], names(features, source.n_columns)
    source.name, source.format = shards.name, "10x"
    source.labels = lambda numbers: [cells[number] for number in numbers]
    source.column_names = None if genes is None else lambda: genes
    source.remarks = ["rows are cells, labelled by barcode"]
    return source
