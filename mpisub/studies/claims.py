"""The paper's claims, measured: the ratio against t, and the rows sent against √(nk)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mpisub.core.options import whole
from mpisub.errors import InputError
from mpisub.problem.options import Method
from mpisub.solvers.ladder import ratio
from mpisub.studies import reporting
from mpisub.studies.batch import BatchStudy, Job
from mpisub.studies.generators import optimum_of
from mpisub.studies.reporting import GUIDE, Points, Row, grouped, points_of

#: Each divides k, as the tight instance needs.
THRESHOLDS, _K = (1, 2, 3, 4, 6), 60
_TIGHT, _KNOWN, _UNKNOWN = _RUNS = "tight, OPT known", "planted, OPT known", "planted, OPT unknown"
_DIVISORS_OF_N, _LEAST_ROWS = (4, 16, 64), 100_000


@dataclass(kw_only=True)
class Claims(BatchStudy):
    out: str = "claims"
    n: int = 256_000

    def run(self) -> list[Row]:
        """Make the runs that the folder lacks, and return a row for each."""
        if whole("-n", self.n) < _LEAST_ROWS:
            raise InputError(
                f"-n is {self.n}; give at least {_LEAST_ROWS:,}, or the sample is most of the rows."
            )
        self.claim_folder({"mode": "reproduce", "n": self.n, "k": _K})
        jobs = list(self._jobs())
        return [
            _row_of(job, run["result"]) for job, run in zip(jobs, self.complete(jobs), strict=True)
        ]

    def _jobs(self) -> Iterator[Job]:
        cases = [(name, self.n, t) for name in _RUNS for t in THRESHOLDS]
        cases += [(name, self.n // x, 1) for name in (_TIGHT, _UNKNOWN) for x in _DIVISORS_OF_N]
        for name, n, t in cases:
            kind = "hard" if name == _TIGHT else "planted"
            file = f"hard-{n}-t{t}" if name == _TIGHT else f"planted-{n}"
            path = self.generated(file, kind, n=n, k=_K, t=t)
            options = {"k": _K, "algorithm": "threshold", "finish": "none", "thresholds": t}
            options |= {"opt": None if name == _UNKNOWN else optimum_of(path), "load": "parallel"}
            # The tight instance is made against the samples of its own seed.
            for seed in range(1 if name == _TIGHT else self.seeds):
                key = f"{file}-{'guessed' if name == _UNKNOWN else 'known'}-t{t}-seed{seed}"
                yield Job(name, key, [path], options | {"seed": seed})

    def write_report(self, rows: list[Row]) -> str:
        """Write the CSV file and the figure, and return the table for a person."""
        reporting.write_table(self.folder / "runs.csv", rows)
        largest = grouped((row for row in rows if row["n"] == self.n), "run")
        ratios = {name: points_of(group, "t", "ratio") for name, group in largest.items()}
        # Given OPT, a planted instance's sample fills the solution, and nothing is sent.
        two_rounds = [row for row in rows if row["t"] == 1 and row["run"] != _KNOWN]
        title = (
            f"Liu and Vondrák's algorithms at k = {_K}, on up to {self.n:,} rows: the median and "
            f"range of {self.seeds} seed{'s' * (self.seeds > 1)}"
        )
        panels = [partial(draw_ratios, ratios, "value / OPT"), partial(_draw_rows, two_rounds)]
        reporting.save_figure(self.folder / "claims", title, panels)
        lines = [f"{'t':>2}{'the paper':>11}" + "".join(f"{name:>22}" for name in ratios)]
        for t in THRESHOLDS:
            cells = (f"{min(points[t]):>22.4f}" for points in ratios.values())
            lines.append(f"{t:>2}{ratio(t):>11.4f}{''.join(cells)}")
        lines.append("Each is the least value / OPT of any seed. The most rows sent in 2 rounds:")
        for name, group in grouped(two_rounds, "run").items():
            most = max(row["sent_to_central"] / row["sqrt_nk"] for row in group)
            lines.append(f"  {name}: {most:.2f} √(nk)")
        return "\n".join([*lines, f"The report is in {self.folder}."])


def _row_of(job: Job, result: dict[str, Any]) -> Row:
    return {
        "run": job.name,
        **{name: result[name] for name in ("n", "k", "seed")},
        "t": job.options["thresholds"],
        "ratio": result["value"] / optimum_of(job.paths[0]),
        **{name: result[name] for name in ("guarantee", "rounds")},
        "sqrt_nk": math.sqrt(result["n"] * result["k"]),
        **{name: result[name] for name in ("sample_size", "sent_to_central")},
    }


def draw_ratios(ratios: Mapping[str, Points], title: str, axes: Any) -> None:
    """Draw some runs' shares of the optimum against t, beside the paper's curves."""
    ticks = sorted({t for points in ratios.values() for t in points})
    ts = range(1, ticks[-1] + 1)
    axes.plot(ts, [ratio(t) for t in ts], label="the paper: 1 − (t/(t+1))^t", **GUIDE)
    guessed = [ratio(t) / (1 + Method.epsilon) for t in ts]
    axes.plot(ts, guessed, label="the same / (1 + ε): OPT unknown", **GUIDE | {"linestyle": ":"})
    for series, (name, points) in enumerate(ratios.items()):
        reporting.draw_spread(axes, points, name, series, linestyle="" if name == _TIGHT else "-")
    axes.set(title=title, xlabel="thresholds t, in 2t rounds", xticks=ticks)


def _draw_rows(rows: list[Row], axes: Any) -> None:
    units = sorted({row["sqrt_nk"] for row in rows})
    axes.plot(units, units, label="√(nk): the bound, OPT known", **GUIDE)
    axes.plot(units, [4 * x for x in units], label="4√(nk)", **GUIDE | {"linestyle": ":"})
    reporting.draw_spread(axes, points_of(rows, "sqrt_nk", "sample_size"), "sampled", 3)
    for name, group in grouped(rows, "run").items():
        sent = points_of(group, "sqrt_nk", "sent_to_central")
        reporting.draw_spread(axes, sent, f"sent: {name}", _RUNS.index(name))
    axes.set_title("rows at the root, in 2 rounds")
    reporting.log_x(axes, "√(nk)", {x: f"{x:,.0f}" for x in units})
    reporting.log_y(axes)
