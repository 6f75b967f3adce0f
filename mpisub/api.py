"""The public functions. docs/reference.md explains each keyword, under its flag's name."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, TypeVar, cast

from mpisub.cluster.communicator import alone, connect
from mpisub.core.options import FilePath, Options, whole
from mpisub.io.options import Reading
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.definition import Summable
from mpisub.objectives.options import Settings
from mpisub.result import Result
from mpisub.run import solve
from mpisub.run.options import EVALUATE, SELECT, Request

Function = TypeVar("Function", bound=Callable[..., Any])


def _taking(*groups: Iterable[type[Options]]) -> Callable[[Function], Function]:
    """Spell a function's `**options` out in its signature, and refuse any others."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        keywords = [
            rest.replace(name=name, kind=rest.KEYWORD_ONLY, default=default, annotation=annotation)
            for group in chain(*groups)
            for name, annotation, default, *_ in group.declared()
            if name not in signature.parameters
        ]
        signature = signature.replace(parameters=[*own, *keywords])

        @functools.wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            for name in sorted(options.keys() - signature.parameters.keys()):
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*arguments, **options)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate


@_taking(*SELECT.values())
def select(
    data: Any, k: int | float | str | None = None, *, comm: Any = None, **options: Any
) -> Result:
    """Choose at most k rows of a file, array, sparse matrix, DataFrame or list of sets.

    k may be a share, such as 0.1 or "10%". With `budget`, `cover` or a `quota` it is optional.

    All ranks of `comm` (by default, the world) make the call, and all get the result. Data in
    memory is taken from rank 0, or with `distributed=True` from every rank in turn. Bad input
    raises `InputError` on every rank.
    """
    with connect(comm) as communicator:
        return solve.select(communicator, Request.of(data, options | {"k": k}))


@_taking(*EVALUATE.values())
def evaluate(
    data: Any, picks: Result | Sequence[int] | FilePath | Any, *, comm: Any = None, **options: Any
) -> Result:
    """Score any subset; with `certify`, also bound the optimum for its size, or the limit."""
    with connect(comm) as communicator:
        return solve.evaluate(communicator, Request.of(data, options), picks)


@_taking([Settings])
def builtin(name: str, **settings: Any) -> Summable:
    """Return a built-in objective that can be scaled, and added to others."""
    return Builtin.of(name, Settings(**settings))


@_taking([Settings, Reading])
def check_objective(
    objective: str | Summable, data: Any, *, trials: int = 30, seed: int = 0, **options: Any
) -> bool:
    """Try monotonicity and submodularity on random subsets of `data`, in this process alone.

    Raise `InputError` with a counter-example, or return True.
    """
    request = Request.of(data, options | {"objective": objective, "seed": seed})
    with alone() as communicator:
        solve.check(communicator, request, whole("trials", trials))
    return True
