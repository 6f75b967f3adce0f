"""The public functions. docs/reference.md explains each keyword, under its flag's name."""

from collections.abc import Sequence
from typing import Any

from mpisub import run
from mpisub.cluster.machines import alone, connect
from mpisub.objectives.builtin import SETTING_NAMES, Builtin
from mpisub.objectives.recipe import Recipe
from mpisub.options import FilePath, Method, Reading, fields_of, whole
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
    checkpoint: FilePath | None = None,
    certify: bool = False,
    objective: str | Recipe | None = None,
    metric: str | None = None,
    concave: str | None = None,
    clients: int | str | None = None,
    gamma: float | None = None,
    cap: float | str | None = None,
    sigma: float | None = None,
    weights: Any = None,
    scores: Any = None,
    score_weight: float = 1.0,
    initial: Any = None,
    format: str | None = None,
    dataset: str | None = None,
    directed: bool = False,
    transpose: bool = False,
    standardize: bool = False,
    label_column: str | int | None = None,
    drop_columns: str | Sequence[str | int] | None = None,
    missing: str = "error",
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    seed: int = 0,
    load: str = "scatter",
    distributed: bool = False,
    out: FilePath | None = None,
    comm: Any = None,
) -> Result:
    """Choose at most k rows of a file, array, sparse matrix, DataFrame or list of sets.

    All ranks of `comm` (by default, the world) make the call, and all get the result. Data in
    memory is taken from rank 0, or with `distributed=True` from every rank in turn. Bad input
    raises `InputError` on every rank.
    """
    arguments = locals()
    with connect(comm) as machines:
        method = Method(**fields_of(Method, arguments))
        return run.select(
            machines, run.Request.of(arguments), whole("-k", k, 1), method, checkpoint
        )


def evaluate(
    data: Any,
    picks: Result | Sequence[int] | FilePath | Any,
    *,
    certify: bool = False,
    objective: str | Recipe | None = None,
    metric: str | None = None,
    concave: str | None = None,
    clients: int | str | None = None,
    gamma: float | None = None,
    cap: float | str | None = None,
    sigma: float | None = None,
    weights: Any = None,
    scores: Any = None,
    score_weight: float = 1.0,
    initial: Any = None,
    format: str | None = None,
    dataset: str | None = None,
    directed: bool = False,
    transpose: bool = False,
    standardize: bool = False,
    label_column: str | int | None = None,
    drop_columns: str | Sequence[str | int] | None = None,
    missing: str = "error",
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    seed: int = 0,
    load: str = "scatter",
    distributed: bool = False,
    out: FilePath | None = None,
    comm: Any = None,
) -> Result:
    """Score any subset; with `certify`, also bound the optimum for its size."""
    arguments = locals()
    with connect(comm) as machines:
        return run.evaluate(machines, run.Request.of(arguments), picks, Method(seed=seed))


def builtin(
    name: str,
    *,
    metric: str | None = None,
    concave: str | None = None,
    clients: int | str | None = None,
    gamma: float | None = None,
    cap: float | str | None = None,
    sigma: float | None = None,
    weights: Any = None,
) -> Recipe:
    """Return a built-in objective that can be scaled, and added to others."""
    arguments = locals()
    return Builtin.of(name, {setting: arguments[setting] for setting in SETTING_NAMES})


def check_objective(
    objective: str | Recipe, data: Any, *, trials: int = 30, seed: int = 0, **options: Any
) -> bool:
    """Try monotonicity and submodularity on random subsets of `data`, in this process alone.

    Raise `InputError` with a counter-example, or return True. `options` are those of `select`
    about the input and the objective.
    """
    settings = {name: options.pop(name, None) for name in SETTING_NAMES}
    request = run.Request(data, Reading(**options), settings, objective)
    with alone() as machines:
        run.check(machines, request, whole("trials", trials, 1), Method(seed=seed))
    return True
