"""The public functions. Their keywords, and the text on each, come from the declared options."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, TypeVar, cast

from mpisub.cluster.communicator import alone, connect
from mpisub.core.options import FilePath, Listed, Option, documented, whole
from mpisub.io.options import Reading
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.definition import Summable
from mpisub.objectives.options import Settings
from mpisub.result import Result
from mpisub.run import solve
from mpisub.run.options import DEDUP, EVALUATE, SELECT, Request

Function = TypeVar("Function", bound=Callable[..., Any])


def declared_in(*groups: Iterable[Listed]) -> list[Option]:
    return [declared for group in chain(*groups) for declared in group.declared()]


def _taking(*groups: Iterable[Listed]) -> Callable[[Function], Function]:
    """Spell a function's `**options` out in its signature and docstring, and refuse any others."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        keywords = [
            rest.replace(name=name, kind=rest.KEYWORD_ONLY, default=default, annotation=annotation)
            for name, annotation, default, *_ in declared_in(*groups)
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

        checked.__doc__ = documented(function.__doc__, declared_in(*groups))
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate


@_taking(*SELECT.values())
def select(
    data: Any, k: int | float | str | None = None, *, comm: Any = None, **options: Any
) -> Result:
    """Choose the most valuable rows of a data set.

    Under a launcher, all ranks of `comm` make the call, and all get the result. The size `k` is
    optional where a `budget`, a `cover` or a `quota` sets it.

    Parameters
    ----------
    data : path, array-like, sparse matrix, DataFrame, Arrow table or list of sets
        Each row is a candidate. A list of `Path` objects is shards. Data in memory is never
        changed. It is taken from rank 0, and the others may pass None, unless `distributed` is set.
    {options}
    comm : mpi4py communicator, optional
        The ranks that take part (default: all of them).

    Returns
    -------
    Result
        The picks, their value, and what is proven about them.

    Raises
    ------
    InputError
        On every rank, if the data or an option is bad.

    Examples
    --------
    >>> select([{1, 2, 3}, {4}, {3, 4, 5, 6}], k=2).indices
    [2, 0]
    """
    with connect(comm) as communicator:
        result = solve.select(communicator, Request.of(data, options | {"k": k}))
        return communicator.broadcast(result)


@_taking(*DEDUP.values())
def dedup(data: Any, *, comm: Any = None, **options: Any) -> Result:
    """Remove duplicates and near-duplicates.

    Rows are taken by falling score, and then by row number. A row is kept unless a kept row is a
    duplicate of it. Give a `similarity`, a `radius`, or `k`. Under a launcher, all ranks of `comm`
    make the call, and all get the result.

    Parameters
    ----------
    data : path, array-like, sparse matrix, DataFrame, Arrow table or list of sets
        As for `select`.
    {options}
    comm : mpi4py communicator, optional
        The ranks that take part (default: all of them).

    Returns
    -------
    Result
        `indices` has the kept rows, `value` their number, and `counts` how many rows each stands
        for. `missed` estimates the share of them that still have a kept duplicate.

    Raises
    ------
    InputError
        On every rank, if the data or an option is bad.

    Examples
    --------
    >>> dedup([[1.0, 0.0], [0.0, 1.0], [1.0, 0.1]], similarity=0.95).indices
    [0, 1]
    """
    with connect(comm) as communicator:
        result = solve.dedup(communicator, Request.of(data, options, is_dedup=True))
        return communicator.broadcast(result)


@_taking(*EVALUATE.values())
def evaluate(
    data: Any, picks: Result | Sequence[int] | FilePath | Any, *, comm: Any = None, **options: Any
) -> Result:
    """Score any subset of the rows.

    With `certify`, also bound the optimum for the subset's size, or under the constraints given.

    Parameters
    ----------
    data : path, array-like, sparse matrix, DataFrame, Arrow table or list of sets
        As for `select`.
    picks : Result, sequence of int or str, or path
        The subset: row numbers from 0 or labels, or a file of them such as a saved result or
        subset. Where it has labels, the rows are found by those.
    {options}
    comm : mpi4py communicator, optional
        The ranks that take part (default: all of them).

    Returns
    -------
    Result
        The subset's value and gains, and any constraints that it breaks.

    Raises
    ------
    InputError
        On every rank, if the data, the picks or an option is bad.

    Examples
    --------
    >>> evaluate([{1, 2, 3}, {4}, {3, 4, 5, 6}], [0, 1]).value
    4.0
    """
    with connect(comm) as communicator:
        result = solve.evaluate(communicator, Request.of(data, options), picks)
        return communicator.broadcast(result)


@_taking([Settings])
def builtin(name: str, **settings: Any) -> Summable:
    """Return a built-in objective that can be scaled, and added to others.

    Parameters
    ----------
    name : str
        The objective's name, as for `select`. Each takes only the settings that apply to it.
    {options}

    Returns
    -------
    objective
        To pass as `objective`, alone or in a sum such as ``0.5 * builtin("coverage") + mine``.
    """
    return Builtin.of(name, Settings(**settings))


@_taking([Settings, Reading])
def check_objective(
    objective: str | Summable, data: Any, *, trials: int = 30, seed: int = 0, **options: Any
) -> bool:
    """Try monotonicity and submodularity on random subsets of `data`, in this process alone.

    Parameters
    ----------
    objective : str or Objective
        The function to check.
    data : path, array-like, sparse matrix, DataFrame, Arrow table or list of sets
        As for `select`.
    trials : int, default 30
        How many random subsets to try.
    seed : int, default 0
        The seed from which they are drawn.
    {options}

    Returns
    -------
    bool
        True, if no trial failed.

    Raises
    ------
    InputError
        With a counter-example, if one was found.
    """
    request = Request.of(data, options | {"objective": objective, "seed": seed})
    with alone() as communicator:
        solve.check(communicator, request, whole("trials", trials))
    return True
