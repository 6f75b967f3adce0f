"""The commands and their flags. A flag that is not given is left to the API's default."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from mpisub import options
from mpisub.cluster.launch import launcher_rank
from mpisub.errors import InputError
from mpisub.version import VERSION


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a flag added later must not break a script that used one.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launcher_rank() == 0:
            super()._print_message(message, file)


def parse(words: Sequence[str] | None) -> dict[str, Any]:
    parser = _Parser(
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
    if words[:1] == ["scaling"] and "--" in words:
        cut = words.index("--")
        return vars(parser.parse_args(words[:cut])) | {"select_flags": words[cut + 1 :]}
    return vars(parser.parse_args(words))


def _switch(group: Any, flag: str, help: str) -> None:
    group.add_argument(flag, action="store_true", help=help)


def _data(parser: Any) -> None:
    parser.add_argument("data", metavar="INPUT", help="the data: each row is a candidate")


def _target(parser: Any) -> None:
    parser.add_argument("out", metavar="OUT.h5", help="the HDF5 file to write")


def _selection(parser: Any) -> None:
    parser.add_argument("-k", type=int, required=True, help="the most rows to choose")
    group = parser.add_argument_group("algorithm")
    add = group.add_argument
    add("--algorithm", choices=options.ALGORITHMS, help="default: threshold")
    add("-t", "--thresholds", type=int, metavar="T", help="threshold takes 2T rounds (default: 1)")
    add("--epsilon", type=float, help="the step between guesses of the optimum (default: 0.1)")
    add("--opt", type=float, help="the optimum, if known: threshold then runs one guess")
    add("--finish", choices=options.FINISHES, help="the centre's last step (default: greedy)")
    add("--checkpoint", metavar="DIR", help="save progress there, and resume from it")


def _objective(parser: Any) -> None:
    add = parser.add_argument_group("objective").add_argument
    add(
        "--objective",
        metavar="NAME",
        help=f"{', '.join(options.OBJECTIVES)} or package.module:Name "
        "(default: coverage for sparse rows, facility-location for dense ones)",
    )
    add("--metric", choices=options.METRICS, help="default: euclidean, but rbf for log-det")
    add("--concave", choices=options.CONCAVE, help="of feature-based (default: sqrt)")
    add("--clients", metavar="N", help="of facility-location, or all (default: max(20000, 20K))")
    add("--gamma", type=float, help="of rbf (default: 1 / the median squared distance)")
    add("--cap", help="of saturated-coverage: a number (default: 1), or a share such as 10%%")
    add("--sigma", type=float, help="the noise of log-det (default: 1)")
    add("--weights", metavar="FILE", help="one non-negative weight a column")
    add("--scores", metavar="FILE", help="one non-negative score a row, added when it is picked")
    add("--score-weight", type=float, metavar="W", help="scales the scores (default: 1)")
    add("--initial", metavar="FILE", help="rows already chosen; the value is the gain over them")


def _picks(parser: Any) -> None:
    parser.add_argument("picks", metavar="PICKS", help="a result file, or one row number a line")


def _reading(parser: Any) -> None:
    group = parser.add_argument_group("input")
    add = group.add_argument
    add("--format", choices=options.FORMATS, help="default: by name and content")
    add("--dataset", metavar="PATH", help="the matrix in the file (default: X, or the only one)")
    _switch(group, "--directed", "a node covers only the nodes that it points to")
    _switch(group, "--transpose", "choose among the columns")
    _switch(group, "--standardize", "give each column mean 0 and variance 1")
    add("--label-column", metavar="NAME", help="a table's column of row names, or its position")
    add("--drop-columns", metavar="A,B", help="a table's columns to leave out")
    add("--missing", choices=options.MISSING, help="for empty cells and NaN (default: error)")
    add("--header", action=argparse.BooleanOptionalAction, help="default: by content")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: by content)")
    add("--encoding", metavar="NAME", help="of a text file (default: by content)")


def _running(parser: Any) -> None:
    group = parser.add_argument_group("run")
    add = group.add_argument
    _switch(group, "--certify", "spend a few more passes on a tight bound on the optimum")
    add("--seed", type=int, help="fixes the answer, on any number of ranks (default: 0)")
    add("--load", choices=options.LOADS, help="rank 0 deals the rows (default), or each rank reads")
    add("--out", metavar="FILE", help="save the result as .json, .csv or .txt")
    _json(group)


def _json(parser: Any) -> None:
    _switch(parser, "--json", "print JSON, and nothing else, on standard output")


def _generation(parser: Any) -> None:
    add = parser.add_argument
    add("kind", choices=options.KINDS)
    _target(parser)
    add("-n", "--rows", dest="n", type=int, help="default: 100000; hard has 2K rows")
    add("-k", type=int, help="planted rows, blobs, or the K that hard is tight for (default: 60)")
    add("--columns", type=int, help="default: 1000000, but 50K for planted and 128 for blobs")
    add("-t", "--thresholds", dest="t", type=int, help="the T that hard is tight for (default: 1)")
    add("--seed", type=int, help="default: 0")


def _rank_counts(text: str) -> list[int]:
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise argparse.ArgumentTypeError("give whole numbers, as in 1,2,4")
    return [int(part) for part in text.split(",")]


def _study(parser: Any) -> None:
    parser.epilog = "Flags after -- go to `mpisub select`, which runs with --load parallel."
    add = parser.add_argument
    add(
        "mode", choices=("strong", "weak"), help="the same data throughout, or the same rows a rank"
    )
    add("--ranks", type=_rank_counts, metavar="1,2,4", help="the rank counts (default: 1,2)")
    add("--repeats", type=int, help="runs of each (default: 3)")
    add("-k", type=int, help="default: 100")
    add("--input", metavar="FILE", help="a strong study's data (default: generated)")
    add("--kind", choices=options.KINDS[:-1], help="of generated data (default: zipf)")
    add("--rows", type=int, help="in all if strong, and a rank if weak (default: 1000000)")
    add("--launcher", metavar="COMMAND", help='default: mpiexec; or such as "srun --mpi=pmi2"')
    add("--out", metavar="DIR", help="for the report, and to resume from (default: scaling-MODE)")


_COMMANDS: dict[str, tuple[Any, ...]] = {
    "select": ("choose at most K rows", _data, _selection, _objective, _reading, _running),
    "evaluate": ("score any subset", _data, _picks, _objective, _reading, _running),
    "convert": (
        "write any input as HDF5, which loads fastest",
        _data,
        _target,
        _reading,
        _objective,
    ),
    "info": ("say what a file holds and how it is read", _data, _reading, _objective, _json),
    "generate": ("write a seeded instance of any size", _generation, _json),
    "scaling": ("run a strong or weak scaling study", _study),
    "doctor": ("show the library, launcher, ranks and threads that the program sees", _json),
}
