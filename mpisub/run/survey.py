"""Read an input through without selecting: the work of `info` and `convert`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.io.sides import FLAGS, STORED, complete, names_a_column, values_of
from mpisub.io.source import Source
from mpisub.run.load import Input, checked_blocks
from mpisub.run.options import Request

#: The sides that `convert` keeps, and their columns' names if they came from files.
_KEPT = {"costs": "cost", "groups": "group"}


@contextmanager
def surveyed(comm: Communicator, request: Request) -> Iterator[tuple[Source, str]]:
    """At the root, open an input and check what came with it. Yield it with f's name.

    Stored zeros stay, since a converted file may yet be read as distances.
    """
    with comm.others_waiting(), ExitStack() as resources:
        sides = _sides(request)
        given = Input.of(Communicator.single(), request, resources, sides, keeps_zeros=True)
        source, objective = given.source, given.objective(request)
        given.weights(request.settings.weights)
        given.row_numbers(request.goal.initial, "initial")
        if request.goal.objective is not None:
            source = replace(
                source, read=lambda *share: checked_blocks(given.source, objective, *share)
            )
        yield _with_sides(source, given, sides), objective.name


def _sides(request: Request) -> dict[str, Any]:
    inputs = request.inputs()
    sides = {side: inputs.get(flag.replace("-", "_")) for side, flag in FLAGS.items()}
    return sides | {side: STORED for side in _KEPT if sides[side] is None}


def _with_sides(source: Source, given: Input, sides: dict[str, Any]) -> Source:
    """Make the costs and the groups the source's own, so that `convert` keeps them."""
    whole, fields, stored = given.whole_sides, {}, {}
    for side, default in _KEPT.items():
        if side in whole:
            name = sides[side] if names_a_column(sides[side]) else source.stored_sides.get(side)
            stored[side] = name = default if name is None or name in fields else name
            fields[name] = partial(lambda values, is_number: values, whole[side])

    def read(part: int, parts: int) -> Iterator[Rows]:
        for block in source.read(part, parts):
            yield complete(block, (values_of(side)[block.numbers] for side in whole.values()))

    return replace(source, read=read, fields=dict(fields), stored_sides=stored)


def facts_of(source: Source, objective: str) -> dict[str, Any]:
    rows = entries = empty = 0
    least, greatest, first = np.inf, -np.inf, np.empty(0, np.int64)
    with progress(f"reading {source.name}", source.n_rows) as advance:
        for block in source.blocks():
            block = block if source.holds_distances else block.without_stored_zeros()
            values = np.ones(min(block.n_entries, 1)) if block.values is None else block.values
            is_filled = block.row_nnz if block.is_sparse else block.matrix().any(axis=1)
            rows, empty = rows + len(block), empty + len(block) - int(np.count_nonzero(is_filled))
            entries += block.n_entries if block.is_sparse else int(np.count_nonzero(values != 0))
            values = values[values < np.inf] if source.holds_distances else values
            least, greatest = values.min(initial=least), values.max(initial=greatest)
            first = np.append(first, block.numbers[: 5 - len(first)])
            advance(len(block))
    is_any = least <= greatest
    return {
        "format": source.format,
        "n": source.n_rows,
        "columns": source.n_columns,
        "sparse": source.template.is_sparse,
        "non_zero_entries": entries,
        "least_entry": float(least) if is_any else None,
        "greatest_entry": float(greatest) if is_any else None,
        "rows_left_out": source.n_rows - rows,
        "rows_of_zeros": empty,
        "first_labels": source.labels(first) if source.labels else None,
        "objective": objective,
        "loads_in_parallel": source.splittable,
        "remarks": source.remarks,
    }
