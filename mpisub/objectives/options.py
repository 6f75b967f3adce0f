"""The settings of the built-in objectives. `table.py` says which takes which, and the defaults."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from mpisub.core.options import Options, as_number, option, positive, whole
from mpisub.errors import InputError
from mpisub.metrics.table import METRICS

CONCAVE = ("sqrt", "log", "sigmoid")


def _scale(flag: str, value: Any) -> float:
    number = positive(flag, as_number(value))
    if not 1e-100 <= number <= 1e100:
        raise InputError(f"{flag} is {number:g}; give a number from 1e-100 to 1e100.")
    return number


def _cap(flag: str, value: Any) -> float | str:
    if isinstance(value, str) and value.endswith("%"):
        return f"{positive(flag, as_number(value[:-1]))!r}%"
    return _scale(flag, value)


def _concave(flag: str, value: Any) -> float | str:
    if isinstance(value, str) and value in CONCAVE:
        return value
    power = as_number(value)
    if isinstance(power, bool) or not isinstance(power, Real) or not 0 < float(power) <= 1:
        raise InputError(
            f"{flag} is {value!r}; choose from {', '.join(CONCAVE)}, or give a power above 0 and "
            "at most 1."
        )
    return float(power)


def _redundancy(flag: str, value: Any) -> float:
    number = positive(flag, as_number(value), or_zero=True)
    if number > 0.5:
        raise InputError(
            f"{flag} is {number:g}; give at most 0.5, or a pick could lower the value."
        )
    return number


def _probability(flag: str, value: Any) -> float:
    number = positive(flag, as_number(value), or_zero=True)
    if number > 1:
        raise InputError(f"{flag} is {number:g}; give a chance from 0 to 1.")
    return number


def _clients(flag: str, value: Any) -> int | str:
    return value if value == "all" else whole(f"{flag}, unless `all`,", as_number(value, int))


def _neighbours(flag: str, value: Any) -> int | str:
    if isinstance(value, str) and value in ("auto", "all"):
        return value
    return whole(f"{flag}, unless `auto` or `all`,", as_number(value, int))


@dataclass
class Settings(Options):
    metric: str | None = option(
        None,
        "how rows are compared (default: euclidean, but cosine for graph-cut and rbf for log-det); "
        "precomputed takes the entries as similarities, and distances as distances",
        choices=tuple(METRICS),
    )
    concave: str | float | None = option(
        None,
        "the function that feature-based applies to each column's total: sqrt (the default), log, "
        "sigmoid, or a power above 0 and at most 1",
        _concave,
    )
    clients: int | str | None = option(
        None,
        "how many rows facility-location and graph-cut sample as clients, or all "
        "(default: max(20000, 20 * k))",
        _clients,
        metavar="N",
    )
    neighbours: int | str | None = option(
        None,
        "how many nearest candidates facility-location keeps for each client, or all for the "
        "exact objective (default: auto; all with greedy, --finish none or --clients)",
        _neighbours,
        metavar="N",
    )
    gamma: float | None = option(
        None,
        "the rbf kernel is exp(-gamma * squared distance) "
        "(default: 1 / the median squared distance)",
        _scale,
        type=float,
    )
    cap: float | str | None = option(
        None,
        "the most that a column counts in saturated-coverage: a number (default: 1), "
        "or a share such as 10%",
        _cap,
    )
    sigma: float | None = option(
        None, "the standard deviation of the noise in log-det (default: 1)", _scale, type=float
    )
    redundancy: float | None = option(
        None,
        "graph-cut's penalty on similar picks, at most 0.5 (default: 0.4)",
        _redundancy,
        type=float,
        metavar="L",
    )
    diffusion: str | None = option(
        None,
        "how influence spreads: by independent cascade, or by linear threshold (default: ic)",
        choices=("ic", "lt"),
    )
    probability: float | None = option(
        None,
        "each edge's chance under influence (default: 1 / the in-degree of its target)",
        _probability,
        type=float,
        metavar="P",
    )
    weights: Any = option(
        None, "a non-negative weight for each column", kind="array-like or path", metavar="FILE"
    )
    target: Any = option(
        None,
        "rows for facility-location to represent, in place of the input's own",
        kind="array-like or path",
        metavar="FILE",
    )
