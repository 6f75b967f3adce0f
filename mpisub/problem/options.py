"""The options that say how much to select, and how."""

import numbers
from dataclasses import dataclass
from typing import Any

from mpisub.core.notes import warn
from mpisub.core.options import Options, as_number, option, percentage, positive, whole
from mpisub.errors import InputError

ALGORITHMS = ("auto", "threshold", "dense", "sparse", "greedy", "graph-greedy", "randgreedi")
FINISHES = ("greedy", "none", "swap")
SHARED_QUOTAS = ("proportional", "equal")

# The ladder has ln(k)/ε guesses, and each is a scan of the sample.
_LEAST_EPSILON = 1e-4


def _epsilon(flag: str, value: Any) -> float:
    epsilon = positive(flag, value)
    if not _LEAST_EPSILON <= epsilon <= 1e6:
        raise InputError(f"{flag} is {epsilon:g}; give from {_LEAST_EPSILON} to 1e6.")
    return epsilon


def _machines(flag: str, value: Any) -> int:
    return min(whole(flag, value), 2**53)  # a draw tells no more parts apart


def _size(flag: str, value: Any) -> int | str:
    if isinstance(value, str) and value.endswith("%"):
        return percentage(flag, value)
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return f"{float(str(value) if hasattr(value, 'dtype') else value) * 100:.15g}%"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(
            f"{flag} is {value!r}; give a whole number of at least 1, or a share such as 10%."
        )
    return int(value)


def _quota(flag: str, value: Any) -> Any:
    number = as_number(value)
    if not isinstance(number, numbers.Real):
        return value
    is_whole = not isinstance(number, bool) and float(number).is_integer()
    return whole(flag, int(float(number)) if is_whole else value, least=0)


def _budget(flag: str, value: Any) -> float:
    return min(positive(flag, value, or_zero=True), 1e300)


def _cover(flag: str, value: Any) -> float | str:
    if isinstance(value, str) and value.endswith("%"):
        return percentage(flag, value)
    return positive(f"{flag}, unless a share such as 100%,", as_number(value), or_zero=True)


@dataclass
class Limiting(Options):
    k: int | float | str | None = option(
        None,
        "the most rows to choose, or a share of them such as 10%",
        _size,
        short="-k",
        type=lambda text: as_number(as_number(text, int)),
    )
    quota: Any = option(
        None,
        "the most picks from each group: proportional (the default), equal, a number, or a file "
        "of group and number",
        _quota,
        kind="str, int, mapping or path",
    )
    within_groups: bool = option(
        False, "treat each group separately: a pick serves only rows of its own group"
    )
    budget: float | None = option(
        None, "the most that the picks may cost together", _budget, type=float, metavar="B"
    )
    cover: float | str | None = option(
        None,
        "find the cheapest picks that reach this value, or a share of the value of all rows "
        "such as 100%",
        _cover,
        metavar="T",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.within_groups = bool(self.within_groups)
        for flag, value in {"--budget": self.budget, "--quota": self.quota}.items():
            if self.cover is not None and value is not None:
                raise InputError(
                    f"--cover finds the cheapest picks that reach a target, and takes no {flag}. "
                    "Leave one of the two out."
                )


@dataclass
class Method(Options):
    algorithm: str = option(
        "auto",
        "the algorithm to run; auto takes graph-greedy for neighbour lists, a large graph cut and "
        "a large share of many sparse rows, threshold where k is the only constraint and the "
        "sample is a small part of the rows, and otherwise greedy",
        choices=ALGORITHMS,
    )
    thresholds: int = option(
        1,
        "the number of thresholds in the threshold algorithm, each up to two rounds",
        whole,
        short="-t",
        type=int,
        metavar="T",
    )
    epsilon: float = option(
        0.1,
        "successive guesses of the optimum differ by a factor of 1 + epsilon",
        _epsilon,
        type=float,
    )
    opt: float | None = option(
        None, "the optimum, if known: threshold then runs one guess", positive, type=float
    )
    finish: str = option(
        "greedy",
        "how the first picks are improved: greedy completes them, with a short local search for "
        "facility-location or a budget; none returns the paper's output as it is; swap adds a "
        "thorough local search",
        choices=FINISHES,
    )
    machines: int | None = option(
        None,
        "the number of randgreedi's random parts (default: the number of ranks)",
        _machines,
        type=int,
        metavar="M",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        takes_them = self.algorithm in ("auto", "threshold")
        if not takes_them and (self.thresholds != 1 or self.opt is not None):
            warn(f"-t and --opt belong to --algorithm threshold; {self.algorithm} ignores them")
            self.thresholds, self.opt = 1, None
        if self.machines is not None and self.algorithm != "randgreedi":
            warn(f"--machines belongs to --algorithm randgreedi; {self.algorithm} ignores it")
            self.machines = None


def _similarity(flag: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(f"{flag} is {value!r}; give a number above 0 and at most 1, such as 0.95.")
    return float(value)


def _radius(flag: str, value: Any) -> float:
    return min(positive(flag, value, or_zero=True), 1e150)


@dataclass
class Duplicates(Options):
    similarity: float | None = option(
        None,
        "duplicates are at least this alike, by --metric",
        _similarity,
        type=float,
        metavar="S",
    )
    radius: float | None = option(
        None, "or at most this far apart: euclidean, not squared", _radius, type=float, metavar="R"
    )
    only_against: bool = option(False, "drop only the duplicates of the rows of --against")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.similarity is not None and self.radius is not None:
            raise InputError("--similarity and --radius are two thresholds; leave one out.")
