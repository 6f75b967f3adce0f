"""The settings of a run, checked once. Their defaults are the command line's too."""

import codecs
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from mpisub.errors import InputError
from mpisub.notes import warn

ALGORITHMS = ("threshold", "dense", "sparse", "greedy", "randgreedi")
FINISHES = ("greedy", "none", "swap")
LOADS = ("scatter", "parallel")
FORMATS = ("hdf5", "npy", "npz", "parquet", "csv", "sets", "edges", "mtx", "libsvm", "text")
MISSING = ("error", "drop", "mean", "zero")
OBJECTIVES = (
    "coverage",
    "probabilistic-coverage",
    "saturated-coverage",
    "feature-based",
    "facility-location",
    "log-det",
)
CONCAVE = ("sqrt", "log", "sigmoid")
METRICS = ("euclidean", "cosine", "rbf", "precomputed")
KINDS = ("zipf", "planted", "few-large", "blobs", "hard")

FilePath = str | os.PathLike[str]

# The ladder has ln(k)/ε guesses, and each is a scan of the sample.
_LEAST_EPSILON = 1e-4


def one_of(flag: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag} is {value!r}; choose from {', '.join(choices)}.")
    return value


def whole(flag: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{flag} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def positive(flag: str, value: Any, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        wanted = "of at least 0" if or_zero else "above 0"
        raise InputError(f"{flag} is {value!r}; give a finite number {wanted}.")
    return number


def factor(flag: str, value: Any) -> float:
    """Check a weight on gains. Its products with them must not overflow."""
    number = positive(flag, value, or_zero=True)
    if number > 1e100:
        raise InputError(f"{flag} is {number:g}; give a number from 0 to 1e100.")
    return number


def fields_of(kind: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Pick out the arguments that a dataclass takes."""
    return {field.name: arguments[field.name] for field in fields(kind) if field.name in arguments}


@dataclass
class Reading:
    """How to read an input."""

    format: str | None = None
    dataset: str | None = None
    directed: bool = False
    transpose: bool = False
    standardize: bool = False
    label_column: str | int | None = None
    drop_columns: str | Sequence[str | int] | None = None
    missing: str = "error"
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            one_of("--format", self.format, FORMATS)
        if self.decimal is not None:
            one_of("--decimal", self.decimal, (".", ","))
        one_of("--missing", self.missing, MISSING)
        try:
            b"a".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, UnicodeError):
            raise InputError(
                f"--encoding is {self.encoding!r}; give a name such as utf-8 or cp1250."
            ) from None


@dataclass
class Method:
    """How to select."""

    algorithm: str = "threshold"
    thresholds: int = 1
    epsilon: float = 0.1
    opt: float | None = None
    finish: str = "greedy"
    seed: int = 0

    def __post_init__(self) -> None:
        one_of("--algorithm", self.algorithm, ALGORITHMS)
        one_of("--finish", self.finish, FINISHES)
        self.thresholds = whole("-t", self.thresholds, 1)
        self.seed = whole("--seed", self.seed, 0)
        self.epsilon = positive("--epsilon", self.epsilon)
        if not _LEAST_EPSILON <= self.epsilon <= 1e6:
            raise InputError(f"--epsilon is {self.epsilon:g}; give from {_LEAST_EPSILON} to 1e6.")
        if self.opt is not None:
            self.opt = positive("--opt", self.opt)
        if self.algorithm != "threshold" and (self.thresholds != 1 or self.opt is not None):
            warn(f"-t and --opt belong to --algorithm threshold; {self.algorithm} ignores them")
            self.thresholds, self.opt = 1, None
