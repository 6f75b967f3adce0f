"""The commands and their flags. A flag that is not given is left to the API's default."""

import argparse
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from mpisub.cluster.launch import launcher_rank
from mpisub.core.options import Option
from mpisub.errors import InputError
from mpisub.problem.options import Limiting, Method
from mpisub.run.options import DEDUP, EVALUATE, SELECT, SURVEY, Graphs, Headings, Running
from mpisub.studies import BATCH_COMMAND, KINDS, RANDOM
from mpisub.version import VERSION


class _ArgumentParser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a flag added later must not break a script that used one.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launcher_rank() == 0:
            super()._print_message(message, file)


def parse(words: Sequence[str] | None) -> dict[str, Any]:
    parser = _ArgumentParser(
        prog="mpisub",
        description="Pick the k most valuable rows of a data set, alone or under mpiexec or srun.",
    )
    parser.add_argument("--version", action="version", version=f"mpisub {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, *groups) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        for add_flags in groups:
            add_flags(command)
        _switch(command, "--quiet", "no notes and no progress; warnings still show")
    words = list(sys.argv[1:] if words is None else words)
    if len(words) == 2 and words[0] == BATCH_COMMAND:
        return {"command": "study_batch", "plan": words[1]}
    cut = words.index("--") if "--" in words else len(words)
    if words[:1] == ["scaling"]:
        return vars(parser.parse_args(words[:cut])) | {"select_flags": words[cut + 1 :]}
    if words[:1] == ["compare"]:
        return _comparison_of(vars(parser.parse_args(_runs_joined(words[:cut]))), words[cut + 1 :])
    return vars(parser.parse_args(words))


def _runs_joined(words: list[str]) -> list[str]:
    """Join each --run to its value, which argparse would otherwise take for a flag."""
    rest = iter(words)
    return [
        f"--run={flags}" if word == "--run" and (flags := next(rest, None)) is not None else word
        for word in rest
    ]


def _comparison_of(arguments: dict[str, Any], after: list[str]) -> dict[str, Any]:
    """Gather the keywords that all runs share, and turn each run's flags into its own."""
    parser = _ArgumentParser(prog="mpisub compare", add_help=False)
    _options(_COMPARED)(parser)
    names = [x.name for groups in _COMPARED.values() for group in groups for x in group.declared()]
    common = {name: arguments.pop(name) for name in names if name in arguments}
    runs: dict[str, Any] = {}
    for flags in map(str.strip, arguments.pop("run", ())):
        try:
            words = [] if flags in (RANDOM, "default") else shlex.split(flags)
            runs[flags or "default"] = vars(parser.parse_args(words))
        except ValueError as error:
            raise InputError(f"--run {flags!r}: {error}") from None
    return arguments | {"common": common | vars(parser.parse_args(after)), "runs": runs}


def _switch(group: Any, flag: str, help: str) -> None:
    group.add_argument(flag, action="store_true", help=help)


class _Shards(argparse.Action):
    """The API takes a list of strings for data, and one of paths for shards."""

    def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, words[0] if len(words) == 1 else [*map(Path, words)])


def _data(parser: Any) -> None:
    help = "the data, in which each row is a candidate; several paths are its shards"
    parser.add_argument("data", metavar="INPUT", nargs="+", action=_Shards, help=help)


def _hdf5_output(parser: Any) -> None:
    parser.add_argument("out", metavar="OUT.h5", help="the HDF5 file to write")


def _options(headings: Headings) -> Callable[[Any], None]:
    def add_flags(parser: Any) -> None:
        for heading, groups in headings.items():
            section = parser.add_argument_group(heading)
            for group in groups:
                for declared in group.declared():
                    _add_flag(section, declared)

    return add_flags


def _add_flag(section: Any, declared: Option) -> None:
    if not declared.has_flag:
        return
    parsing, help = dict(declared.parsing), declared.help.replace("%", "%%")
    short = [parsing.pop("short")] if "short" in parsing else []
    if declared.default is False:
        parsing["action"] = "store_true"
    elif declared.annotation == bool | None:
        parsing["action"] = argparse.BooleanOptionalAction
    elif declared.default is not None and "(default: " not in help:
        help += f" (default: {declared.default})"
    flags = [*short, declared.flag] if len(declared.name) > 1 else short
    section.add_argument(*flags, help=help, **parsing)


def _picks(parser: Any) -> None:
    help = "a saved result, a --subset, or one row number or label a line"
    parser.add_argument("picks", metavar="PICKS", help=help)


def _json(parser: Any) -> None:
    _switch(parser, "--json", "print JSON, and nothing else, on standard output")


def _generation(parser: Any) -> None:
    add = parser.add_argument
    help = (
        "sets with Zipf's item frequencies; sets with a planted optimum; a few large sets among "
        "tiny ones; Gaussian clusters; a Barabasi-Albert graph; the paper's tight instance"
    )
    add("kind", choices=KINDS, help=help)
    _hdf5_output(parser)
    add("-n", "--rows", dest="n", type=int, help="how many rows (default: 100000; hard: 2 * k)")
    help = (
        "the number of planted rows or of blobs, half that of few-large's large rows, or the k "
        "that hard is tight for (default: 60)"
    )
    add("-k", type=int, help=help)
    help = (
        "how many columns, except for ba and hard (default: 1000000; planted: 50 * k; blobs: 128)"
    )
    add("--columns", type=int, help=help)
    add("-t", "--thresholds", dest="t", type=int, help="the t that hard is tight for (default: 1)")
    add("--edges", type=int, metavar="M", help="the edges of each new node of ba (default: 5)")
    add("--seed", type=int, help="the random seed (default: 0)")


def _rank_counts(text: str) -> list[int]:
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise argparse.ArgumentTypeError("give whole numbers, as in 1,2,4")
    return [int(part) for part in text.split(",")]


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _study(folder: str) -> Callable[[Any], None]:
    def add_flags(parser: Any) -> None:
        add = parser.add_argument
        help = 'what starts the ranks, such as "srun --mpi=pmi2" (default: mpiexec)'
        add("--launcher", metavar="COMMAND", help=help)
        add("--out", metavar="DIR", help=f"for the report, and to resume from (default: {folder})")

    return add_flags


def _batch(parser: Any) -> None:
    add = parser.add_argument
    add("--seeds", type=int, metavar="N", help="run each with seeds 0 to N - 1 (default: 5)")
    add("--ranks", type=int, metavar="N", help="how many to launch (default: this process alone)")


def _comparison(parser: Any) -> None:
    parser.epilog = "The flags of `mpisub select` above apply to all runs, and may also follow --."
    add = parser.add_argument
    help = "counts, or shares of the rows such as 10%% (default: 10,50,200)"
    add("-k", dest="sizes", type=_listed, metavar="K,K,...", help=help)
    help = (
        f'a run to compare, such as "--algorithm greedy", default or {RANDOM}; repeat it for each '
        "(default: random, the paper at t = 1 and 4, the default, randgreedi and greedy)"
    )
    add("--run", action="append", metavar='"FLAGS"', help=help)


def _claims(parser: Any) -> None:
    help = "the rows of the largest instances, at least 100000 (default: 256000)"
    parser.add_argument("-n", "--rows", dest="n", type=int, help=help)


def _scaling(parser: Any) -> None:
    parser.epilog = "Flags after -- go to `mpisub select`."
    add = parser.add_argument
    help = "strong keeps the data fixed, and weak the number of rows per rank"
    add("mode", choices=("strong", "weak"), help=help)
    add("--ranks", type=_rank_counts, metavar="1,2,4", help="the rank counts (default: 1,2)")
    add("--repeats", type=int, help="runs of each (default: 3)")
    add("-k", help="a count, or a share of the rows such as 10%% (default: 100)")
    add("--input", metavar="FILE", help="a strong study's data (default: generated)")
    add("--kind", choices=KINDS[:-1], help="of generated data (default: zipf)")
    add("--rows", type=int, help="to generate; per rank if weak (default: 1000000)")
    add("--columns", type=int, help="of generated data (default: as for `mpisub generate`)")
    help = "how ranks get their rows: either, or both side by side (default: parallel)"
    add("--load", dest="loads", type=_listed, metavar="parallel,scatter", help=help)


# A comparison sets k and the seed itself, and its runs write no files of their own.
_COMPARED: Headings = SELECT | {
    "how much to pick": (
        Limiting.some("quota", "within_groups", "budget"),
        *SELECT["how much to pick"][1:],
    ),
    "algorithm": (Method, Graphs.some("graph")),
    "run": (
        Running.some(load="how ranks get their rows (default: parallel, with --ranks above 1)"),
    ),
}
_COMMANDS: dict[str, tuple[Any, ...]] = {
    "select": ("choose the most valuable rows", _data, _options(SELECT), _json),
    "dedup": ("remove duplicates and near-duplicates", _data, _options(DEDUP), _json),
    "evaluate": ("score any subset", _data, _picks, _options(EVALUATE), _json),
    "convert": (
        "write any input as HDF5, which loads fastest",
        _data,
        _hdf5_output,
        _options(SURVEY),
    ),
    "info": ("say what a file holds and how it is read", _data, _options(SURVEY), _json),
    "generate": ("write a seeded instance of any size", _generation, _json),
    "scaling": ("run a strong or weak scaling study", _scaling, _study("scaling-MODE")),
    "compare": (
        "compare algorithms: value and costs against k, over some seeds",
        *(_data, _comparison, _batch, _study("comparison"), _options(_COMPARED)),
    ),
    "reproduce": ("measure the claims of the paper", _claims, _batch, _study("claims")),
    "doctor": ("show the library, launcher, ranks and threads that the program sees", _json),
}
