"""One function a command. Only rank 0 prints."""

from json import dumps
from pathlib import Path
from typing import Any

from mpisub.cli.streams import show
from mpisub.cli.summary import listing, summary
from mpisub.cluster.communicator import connect
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.output import HDF5_SUFFIXES, as_json, check_output
from mpisub.result import Result
from mpisub.run import solve
from mpisub.run.options import Request
from mpisub.run.survey import facts_of, surveyed

Data = str | list[Path]
_CONVERTED = {"input", "costs", "groups"}


def _show_result(result: Result, json: bool, arguments: dict[str, Any]) -> None:
    paths = (
        arguments.get(name)
        for name in ("out", "subset", "assignments", "audit", "report", "save_graph")
    )
    show(as_json(result) if json else summary(result, ", ".join(filter(None, paths))))


def select(data: Data, json: bool = False, **arguments: Any) -> None:
    with connect(is_command=True) as comm:
        result = solve.select(comm, Request.of(data, arguments))
    _show_result(result, json, arguments)


def dedup(data: Data, json: bool = False, **arguments: Any) -> None:
    with connect(is_command=True) as comm:
        result = solve.dedup(comm, Request.of(data, arguments, is_dedup=True))
    _show_result(result, json, arguments)


def evaluate(data: Data, picks: str, json: bool = False, **arguments: Any) -> None:
    with connect(is_command=True) as comm:
        result = solve.evaluate(comm, Request.of(data, arguments), picks)
    _show_result(result, json, arguments)


def info(data: Data, json: bool = False, **arguments: Any) -> None:
    with connect(is_command=True) as comm:
        if comm.is_root:
            with surveyed(comm, Request.of(data, arguments)) as (source, objective):
                facts = facts_of(source, objective)
            show(dumps(facts) if json else listing(facts))


def convert(data: Data, out: str, **arguments: Any) -> None:
    from mpisub.io.hdf5_writer import write_hdf5

    with connect(is_command=True) as comm:
        if comm.is_root:
            request = Request.of(data, arguments)
            check_output(out, HDF5_SUFFIXES, request.inputs().values())
            _refuse_last_shard(data, Path(out))
            inputs = request.inputs()
            if any(inputs[name] is not None for name in inputs.keys() - _CONVERTED):
                warn("weights, scores and initial rows are checked but not stored")
            with surveyed(comm, request) as (source, _):
                write_hdf5(source, out)
            show(f"Wrote {out}: {source.shape_in_words()}.")


def _refuse_last_shard(data: Data, out: Path) -> None:
    """In `convert *.h5`, the last shard stands where the file to write should."""
    if isinstance(data, list) and out.exists() and out.suffix == data[-1].suffix:
        raise InputError(
            f"{out}: this may be the last shard, and would be lost. End the command with the name "
            "of a new file to write."
        )


def generate(kind: str, out: str, json: bool = False, **settings: Any) -> None:
    from mpisub.io.hdf5_writer import write_hdf5
    from mpisub.studies import generators

    with connect(is_command=True) as comm:
        if comm.is_root:
            check_output(out, HDF5_SUFFIXES)
            unused = {
                "-k": kind in ("zipf", "ba"),
                "--columns": kind in ("hard", "ba"),
                "-t": kind != "hard",
                "--edges": kind != "ba",
            }
            for flag, is_unused in unused.items():
                if is_unused and flag.lstrip("-") in settings:
                    warn(f"{flag} has no effect on `{kind}`")
            instance = generators.generate(kind, **settings)
            write_hdf5(instance.source, out, instance.facts)
            rows, columns, facts = instance.source.n_rows, instance.source.n_columns, instance.facts
            known = f" The optimum for k = {facts['k']} is {facts['optimum']}." if facts else ""
            if "last_seed" in facts:
                known += f" It is tight for --seed {facts['first_seed']} to {facts['last_seed']}."
            text = f"Wrote {out}: {instance.source.shape_in_words()}.{known}"
            show(dumps({"n": rows, "columns": columns, **facts}) if json else text)


def scaling(**settings: Any) -> None:
    from mpisub.studies.scaling import ScalingStudy
    from mpisub.studies.scaling_report import write_report

    study = ScalingStudy(**settings)
    show(write_report(study.folder, study.mode, study.run()))


def compare(**settings: Any) -> None:
    from mpisub.studies.comparison import Comparison

    study = Comparison(**settings)
    show(study.write_report(study.run()))


def reproduce(**settings: Any) -> None:
    from mpisub.studies.claims import Claims

    study = Claims(**settings)
    show(study.write_report(study.run()))


def study_batch(plan: str) -> None:
    from mpisub.studies.batch import work

    for line in work(Path(plan)):
        show(line)


def doctor(json: bool = False) -> None:
    from mpisub.cluster.doctor import placement, surroundings

    facts = surroundings()
    try:
        facts |= placement()
    finally:  # what was seen matters most when the launch is refused
        show(dumps(facts) if json else listing(facts))
