"""`select`: read, distribute, run, report."""

from typing import Any

from mpisub import run
from mpisub.cluster.machines import connect
from mpisub.objectives.builtin import Builtin
from mpisub.options import FilePath, Method, Reading, whole
from mpisub.result import Result


def select(
    data: Any,
    k: int,
    *,
    algorithm: str = "threshold",
    thresholds: int = 1,
    epsilon: float = 0.1,
    opt: float | None = None,
    finish: str = "greedy",
    objective: str = "coverage",
    concave: str | None = None,
    weights: Any = None,
    initial: Any = None,
    certify: bool = False,
    seed: int = 0,
    load: str = "scatter",
    out: FilePath | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Choose at most k rows of `data`. All ranks of `comm` make the call and get the result."""
    with connect(comm) as machines:
        method = Method(algorithm, thresholds, epsilon, opt, finish, seed)
        request = run.Request(
            data,
            Reading(**options),
            Builtin(objective, concave),
            weights,
            initial,
            certify,
            load,
            out,
        )
        return run.select(machines, request, whole("-k", k, 1), method)


def evaluate(
    data: Any,
    picks: Any,
    *,
    objective: str = "coverage",
    concave: str | None = None,
    weights: Any = None,
    initial: Any = None,
    certify: bool = False,
    seed: int = 0,
    load: str = "scatter",
    out: FilePath | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Score any subset; with `certify`, also bound the optimum for its size."""
    with connect(comm) as machines:
        request = run.Request(
            data,
            Reading(**options),
            Builtin(objective, concave),
            weights,
            initial,
            certify,
            load,
            out,
        )
        return run.evaluate(machines, request, picks, seed)
