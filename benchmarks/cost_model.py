"""What a run costs, as sums of amounts of work that are read off the code, with fitted rates."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_CELLS_PROBED, _ROWS_A_CELL = 8, 256
#: Assumed, not measured: 100 Gb/s for a node of 64 ranks, and a collective over 1,024 ranks.
MB_A_SECOND, SECONDS_A_CALL = 200, 1e-3


class Size(NamedTuple):
    n: int
    k: int
    ranks: int
    #: The columns of dense rows; sets have none.
    d: int = 0


class Costs(NamedTuple):
    """A cost of the `others` is the largest on any rank but the root."""

    #: While all ranks work, and while the root works on alone.
    shared_seconds: float
    root_seconds: float
    others_mb: float
    root_mb: float
    others_sent_mb: float
    collectives: float

    @property
    def network_seconds(self) -> float:
        return self.others_sent_mb / MB_A_SECOND + self.collectives * SECONDS_A_CALL

    @staticmethod
    def of(run: dict[str, Any]) -> "Costs":
        """Read what `metered.py` printed. A stage takes as long as its slowest rank."""
        seconds = np.array([_seconds_by_stage(meter) for meter in run["meters"]])
        shared, peaks = seconds[1:].max(axis=0).sum(), run["peak_memory_mb"]
        sent = max(meter["sent"] for meter in run["meters"][1:]) / 1e6
        alone, calls = seconds.max(axis=0).sum() - shared, run["meters"][0]["calls"]
        return Costs(shared, alone, max(peaks[1:]), peaks[0], sent, calls)


def _seconds_by_stage(meter: dict[str, Any]) -> list[float]:
    staged = [stage["seconds"] for stage in meter["stages"]]
    return [*staged, meter["seconds"] - sum(staged)]


def _visits(size: Size) -> float:
    """Return how many clients a rank meets at most: each goes to the ranks of its cells."""
    return size.n * (1 - (1 - 1 / size.ranks) ** _CELLS_PROBED)


def _levels(size: Size) -> float:
    """Return the depth of the index: rows are in cells, whose centroids are in cells, and so on."""
    return math.log(size.n, _ROWS_A_CELL)


AMOUNTS: dict[str, Callable[[Size], float]] = {
    "1": lambda s: 1,
    "k": lambda s: s.k,
    "n/P": lambda s: s.n / s.ranks,
    "√(nk)": lambda s: math.sqrt(s.n * s.k),
    "√(nk)/P": lambda s: math.sqrt(s.n * s.k) / s.ranks,
    "nd/P": lambda s: s.n * s.d / s.ranks,
    "nL/P": lambda s: s.n * _levels(s) / s.ranks,
    "ndL/P": lambda s: s.n * s.d * _levels(s) / s.ranks,
    "v": _visits,
    "vd": lambda s: _visits(s) * s.d,
}

Terms = dict[str, Sequence[str]]
SETS: Terms = {
    "shared_seconds": ("1", "n/P", "√(nk)"),
    "root_seconds": ("√(nk)",),
    "others_mb": ("1", "n/P", "√(nk)"),
    "root_mb": ("1", "n/P", "√(nk)"),
    "others_sent_mb": ("k", "√(nk)/P"),
    "collectives": ("1",),
}
# Only the root holds anything of size k.
EMBEDDINGS: Terms = {
    "shared_seconds": ("1", "v", "vd", "nL/P", "ndL/P"),
    "root_seconds": ("1", "k"),
    "others_mb": ("1", "n/P", "v", "nd/P"),
    "root_mb": ("1", "k", "n/P", "v", "nd/P"),
    "others_sent_mb": ("n/P", "v", "vd"),
    "collectives": ("1", "v", "vd"),
}


class Model:
    def __init__(self, terms: Terms, runs: dict[Size, Costs]) -> None:
        """Fit each cost's rates by non-negative least squares of the relative error."""
        from scipy.optimize import nnls

        self.rates: dict[str, dict[str, float]] = {}
        for cost, names in terms.items():
            work = np.array([[AMOUNTS[name](size) for name in names] for size in runs], float)
            work /= np.array([[max(getattr(costs, cost), 0.01)] for costs in runs.values()])
            scales = work.max(axis=0)
            rates = nnls(work / scales, np.ones(len(runs)))[0] / scales
            self.rates[cost] = dict(zip(names, rates, strict=True))

    def __call__(self, size: Size) -> Costs:
        return Costs(**{
            cost: sum(rate * AMOUNTS[name](size) for name, rate in rates.items())
            for cost, rates in self.rates.items()
        })  # fmt: skip

    def formula(self, cost: str) -> str:
        return " + ".join(
            f"{rate:.3g}" if name == "1" else f"{rate:.2g} {name}"
            for name, rate in self.rates[cost].items()
            if rate
        )


def without_each(terms: Terms, runs: dict[Size, Costs]) -> dict[Size, Model]:
    """Return, for each run, the model of the other runs alone."""
    return {size: Model(terms, {s: c for s, c in runs.items() if s != size}) for size in runs}
