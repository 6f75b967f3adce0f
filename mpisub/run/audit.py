"""Files with a line for each row: `--assignments` and `--audit`.

Each rank passes its own rows' ascending numbers, and that of the pick which serves each, or -1.
The rows of --against are numbered after the input's. The root writes a slab of rows at a time.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.io.files import suffix_of
from mpisub.io.output import replacing
from mpisub.run.load import Input

AUDIT_SUFFIXES = (".parquet", ".csv", ".jsonl")
_ROWS_AT_ONCE = 1 << 18


def _slabs(given: Input, numbers: Ints, *columns: Array) -> Iterator[tuple[Array, ...]]:
    """Yield consecutive row numbers and their values, which are empty but on the root.

    A row that no rank names, such as one left out by --missing drop, gets -1.
    """
    comm = given.comm
    for span in spans(given.n_served, _ROWS_AT_ONCE):
        mine = slice(*np.searchsorted(numbers, [span.start, span.stop]))
        sent = [array[mine] for array in (numbers, *columns)]
        at, *arrived = comm.alltoall(np.zeros(len(sent[0]), np.uint8), *sent)
        rows = np.arange(span.start, span.stop if comm.is_root else span.start)
        filled = [np.full(len(rows), -1, array.dtype) for array in arrived]
        for whole, array in zip(filled, arrived, strict=True):
            whole[at - span.start] = array
        yield rows, *filled


def write_assignments(given: Input, numbers: Ints, picks: Ints, path: str) -> None:
    n_rows = given.outline.n_rows
    slabs = _slabs(given, numbers, np.where(picks < n_rows, picks, -1).astype("<i8"))
    if not given.comm.is_root:
        list(slabs)
        return
    with replacing(path) as temporary, open(temporary, "wb") as file:
        if path.lower().endswith(".npy"):
            header = {"descr": "<i8", "fortran_order": False, "shape": (given.n_served,)}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(picks.tobytes() for _, picks in slabs)
            return
        import pyarrow as pa
        from pyarrow import csv

        file.write(b"row,pick\n")
        for rows, picks in slabs:
            table = pa.table({"row": rows, "pick": picks})
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def write_audit(given: Input, numbers: Ints, picks: Ints, distances: Floats, path: str) -> None:
    lines = (_lines(given, *slab) for slab in _slabs(given, numbers, picks, distances))
    if not given.comm.is_root:
        list(lines)
        return
    from mpisub.io.table_writer import write_tables

    with replacing(path) as temporary:
        write_tables(lines, temporary, suffix_of(path))


def _lines(given: Input, rows: Ints, picks: Ints, distances: Floats) -> Any:
    """Return a slab as an Arrow table, on the root. What does not apply is null."""
    n_rows = given.outline.n_rows
    is_against, is_own = picks >= n_rows, (picks >= 0) & (picks < n_rows)
    wanted, slots = np.unique(picks[is_own], return_inverse=True)
    names, known = given.labels_of_served(rows), given.labels(wanted)
    if not given.comm.is_root:
        return None
    import pyarrow as pa

    labels, pick_labels = np.full((2, len(rows)), None)
    if names is not None:
        labels[:] = names
    if known is not None:
        pick_labels[is_own] = np.array(known, object)[slots]
    if given.against and given.against.labels and is_against.any():
        wanted, slots = np.unique(picks[is_against] - n_rows, return_inverse=True)
        pick_labels[is_against] = np.array(given.against.labels(wanted), object)[slots]
    return pa.table({
        "row": rows,
        "label": _as_text(labels),
        "pick": pa.array(picks - n_rows * is_against, mask=picks < 0),
        "pick_label": _as_text(pick_labels),
        "distance": pa.array(distances, mask=~(distances >= 0)),
        "against": is_against,
    })  # fmt: skip


def _as_text(labels: Array) -> Any:
    import pyarrow as pa

    try:
        return pa.array(labels, pa.string())
    except UnicodeEncodeError:  # bytes that were no text in the input
        spelled = (x and x.encode(errors="backslashreplace").decode() for x in labels)
        return pa.array(spelled, pa.string())
