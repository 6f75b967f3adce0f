"""Hand back the rows themselves: `--subset`, `--assignments` and `--audit`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.core.rows import concatenate
from mpisub.errors import InputError
from mpisub.evaluators.evaluation import Evaluation, distances_to_picks
from mpisub.evaluators.precomputed import most_similar
from mpisub.io.output import check_output, check_output_folder, lies_in, names_a_folder
from mpisub.io.source import rows_of_source
from mpisub.problem.problem import Problem, SpreadSolution
from mpisub.run.audit import AUDIT_SUFFIXES, write_assignments, write_audit
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.subset_folder import check_shards, write_shards

_SERVING = ("facility-location", "k-center")


def check_outputs(request: Request, more_inputs: Iterable[Any]) -> None:
    """At the root, before the input is opened."""
    outputs, inputs = request.outputs, [*more_inputs, *request.inputs().values()]
    others = request.running.out, request.running.report
    taken = {os.path.realpath(x) for x in others if x is not None}
    subset = outputs.subset
    if subset is not None and names_a_folder(folder := os.fspath(subset)):
        check_output_folder(folder, inputs)
        more = outputs.assignments, outputs.audit, request.graphs.save_graph
        for other in filter(None, (*others, *more, request.saving.checkpoint)):
            if lies_in(other, folder):
                raise InputError(f"{other}: {folder} is for the shards alone; save this beside it.")
        subset = None
    for given, suffixes in (
        (subset, ("",)),
        (outputs.assignments, (".npy", ".csv")),
        (outputs.audit, AUDIT_SUFFIXES),
        (request.graphs.save_graph, (".h5", ".hdf5")),
    ):
        if given is None:
            continue
        path = os.fspath(given)
        check_output(path, suffixes, inputs)
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: two outputs have this name; rename one.")
        taken.add(os.path.realpath(path))


def check_input(given: Input, request: Request) -> None:
    """On all ranks, once the input is open: can what was asked for be written for it?"""
    outputs, template = given.comm.broadcast(request.outputs), given.outline.template
    if outputs.subset is not None:
        from mpisub.io.subsets import rehearse

        path, has_folder = os.fspath(outputs.subset), _has_folder(given, request)
        if has_folder:
            check_shards(given, request)
        way = "copy" if has_folder else _way(given, path)
        if given.stored is not None:
            rehearse(given.stored, way, path)
            if request.reading.transpose and given.stored.format != "npy":
                warn(f"{path}: with --transpose it gets the entries and labels, and no other field")
    if request.is_dedup or (outputs.assignments is None and outputs.audit is None):
        return
    objective, flag = given.objective(request), "--audit" if outputs.audit else "--assignments"
    if not any(term.name in _SERVING for term in objective.terms):
        raise InputError(
            f"{flag}: under {objective.name} no pick serves a row. "
            f"Add --objective facility-location, or leave {flag} out."
        )
    if objective.is_precomputed and template.n_columns != given.n_served:
        raise InputError(
            f"{flag}: with --metric precomputed a row is served as its column is, so the "
            f"matrix must be square. Leave {flag} out."
        )


def write_rows(
    given: Input, request: Request, problem: Problem, picks: SpreadSolution, evaluation: Evaluation
) -> None:
    """Write what was asked for. All ranks call it."""
    outputs, mine = given.comm.broadcast(request.outputs), problem.partition.rows.numbers
    if outputs.subset is not None:
        write = write_shards if _has_folder(given, request) else _write_subset
        write(given, picks.gather(given.comm, mine[picks.at]), os.fspath(outputs.subset))
    if outputs.assignments is None and outputs.audit is None:
        return
    if evaluation.by_column is not None:
        mine, served_by, distances = evaluation.by_column
    else:
        served_by = (evaluation.assignments or partial(most_similar, problem, picks))()
    if outputs.assignments is not None:
        write_assignments(given, mine, served_by, os.fspath(outputs.assignments))
    if outputs.audit is not None:
        if evaluation.by_column is None:
            distances = distances_to_picks(problem, served_by)
        write_audit(given, mine, served_by, distances, os.fspath(outputs.audit))


def _has_folder(given: Input, request: Request) -> bool:
    """The root decides, since the others may see other files."""
    subset, comm = request.outputs.subset, given.comm
    return comm.any(comm.is_root and subset is not None and names_a_folder(os.fspath(subset)))


def _way(given: Input, path: str) -> str:
    """Return the way that suits every rank's part of the input."""
    from mpisub.io.subsets import way_to_write

    source, way = given.stored, None
    if source is not None:
        # A copier takes its rows from one input, in one order.
        way = way_to_write(replace(source, copier=None) if given.is_distributed else source, path)
    ways = set(given.comm.gather(way)) - {None}
    return given.comm.broadcast(str(ways.pop()) if len(ways) == 1 else "matrix")


def _write_subset(given: Input, numbers: Ints, path: str) -> None:
    """Only the root has the `numbers`."""
    from mpisub.io import subsets

    comm, source, way = given.comm, given.stored, _way(given, path)
    if way == "copy":
        if source and source.copier:
            subsets.save(path, partial(source.copier.write, numbers))
        return
    places, own = given.held_among(numbers)
    stored = rows = None
    with comm.others_waiting():
        if source and source.take and source.is_table == (way == "table"):
            stored = source.take(own)
        if source and way == "matrix":
            rows = rows_of_source(source, own)
    labels = given.labels(numbers) if way == "matrix" else None
    parts = [part for part in comm.gather(source and (places, stored, rows)) if part]
    if not comm.is_root:
        return
    order = np.argsort(np.concatenate([part[0] for part in parts]))
    kept: Any = [part[1] for part in parts]
    if way == "table":
        from mpisub.io.table_writer import joined_tables, write_table

        table = kept[0] if len(kept) == 1 else joined_tables(kept, order)
        return subsets.save(path, partial(write_table, table))
    if source and (source.is_table or (source.copier and not source.is_graph)):
        note(f"{path} gets only the entries; a name that ends as the input's keeps every field")
    stored = None if any(part is None for part in kept) else _stacked(kept)[order]
    blocks: Any = [part[2] for part in parts]
    if len({block.values is None for block in blocks}) > 1:
        blocks = [replace(block, values=block.entries()) for block in blocks]
    rows = concatenate(blocks).take(order)
    subsets.save(path, partial(subsets.write_matrix, given.source, rows, stored, labels))


def _stacked(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)  # which forgets byte order
