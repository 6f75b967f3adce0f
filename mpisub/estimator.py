"""`select` as a scikit-learn estimator, and as a sampler for imbalanced-learn."""

import inspect
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mpisub import api
from mpisub.cluster.communicator import Communicator, connect
from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.notes import muted
from mpisub.core.options import documented
from mpisub.core.rows import Rows, concatenate
from mpisub.errors import InputError
from mpisub.index.running_nearest import RunningNearest
from mpisub.io.conform import conformed
from mpisub.io.keys import Axis, places_of
from mpisub.io.opening import open_as_stored
from mpisub.io.options import Reading
from mpisub.io.sidecars import read_amounts
from mpisub.io.sides import columns_among
from mpisub.io.source import Source
from mpisub.io.text.tokens import in_column_order
from mpisub.metrics.geometry import Geometry
from mpisub.metrics.table import METRICS, Metric
from mpisub.objectives.precomputed import entries_at
from mpisub.objectives.resolve import takes_distances
from mpisub.problem.options import SHARED_QUOTAS
from mpisub.run.options import SELECT

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import _safe_indexing  # public and documented, despite its name
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "mpisub.SubsetSelector needs scikit-learn 1.6 or later; install mpisub's `sklearn` extra, "
        "or run `pip install -U scikit-learn`."
    ) from error

_OPTIONS = {
    name: parameter
    for name, parameter in inspect.signature(api.select).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}
_WITH_NEAREST = ("facility-location", "k-center")


def _can_predict(selector: Any) -> bool:
    objective = selector.result_.objective if hasattr(selector, "result_") else selector.objective
    if objective is not None and getattr(objective, "name", objective) not in _WITH_NEAREST:
        raise AttributeError(f"predict needs the objective {' or '.join(_WITH_NEAREST)}.")
    return True


class SubsetSelector(BaseEstimator):
    """Choose the k most valuable rows. Every keyword of `mpisub.select` is a parameter.

    `k` is a number of rows or a share such as "10%", which is the default unless a budget, a cover
    or a quota sets the size. With `quota` or `within_groups`, and no `groups`, the classes of `y`
    are the groups. Under a launcher, all ranks of `comm` fit together.

    Parameters
    ----------
    {options}
    comm : mpi4py communicator, optional
        The ranks that fit together (default: all of them).

    Attributes
    ----------
    indices_ : ndarray of int
        The chosen rows' positions in `X`, in the order picked.
    gains_ : ndarray of float
        Each pick's marginal gain.
    result_ : Result
        The whole result, with its bounds and `counts`.
    """

    __doc__ = documented(__doc__, api.declared_in(*SELECT.values()))
    #: The item in each fitted column, if the rows are sets or text.
    _items: list[str] | None = None

    def __init__(self, k: int | float | str | None = None, **options: Any) -> None:
        for name in sorted(options.keys() - _OPTIONS.keys()):
            raise TypeError(f"SubsetSelector() got an unexpected keyword argument {name!r}")
        self.k = k
        for name, parameter in _OPTIONS.items():
            setattr(self, name, options.get(name, parameter.default))

    # scikit-learn learns an estimator's parameters from this signature.
    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [*list(inspect.signature(__init__).parameters.values())[:2], *_OPTIONS.values()]
    )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the options that were added since."""
        super().__setstate__({name: option.default for name, option in _OPTIONS.items()} | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def fit(self, X: Any, y: Any = None) -> "SubsetSelector":
        """Choose among the rows of an array, a sparse matrix or a DataFrame."""
        options = {name: getattr(self, name) for name in _OPTIONS}
        with connect(self.comm) as communicator, ExitStack() as resources:
            X = self._checked(X, reset=True)
            if self.transpose:
                raise InputError("SubsetSelector chooses rows; pass X.T in place of transpose.")
            if options.get("groups") is None and (
                options.get("quota") is not None or options.get("within_groups")
            ):
                options["groups"] = _classes(X, y)
            source = self._opened(X, resources)
            if not self.distributed and communicator.size > 1:
                _check_same_everywhere(source, communicator)
            holders = communicator if self.distributed else Communicator.single()
            self._first = sum(holders.allgather(source.n_rows)[: holders.rank])
            self._count = source.n_rows
        self.result_ = api.select(X, self._size(options), **options)
        self.indices_ = np.array(self.result_.indices, np.int64)
        self.gains_ = np.array(self.result_.gains, np.float64)
        if hasattr(self, "predict"):
            with connect(self.comm) as communicator, ExitStack() as resources:
                holders = communicator if self.distributed else Communicator.single()
                self._keep_picks(self._opened(X, resources), holders)
        return self

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Return the chosen rows of `X` and of `y`, in the order picked and of the same types.

        With `distributed=True`, each rank gets those among its own rows.
        """
        check_consistent_length(X, y)
        at = self.fit(X, y).indices_ - self._first
        at = at[(at >= 0) & (at < self._count)]
        return _taken(X, at), None if y is None else _taken(y, at)

    @available_if(_can_predict)
    def predict(self, X: Any) -> Ints:
        """Return each row's nearest pick as a position in `indices_`, or -1 if it has none.

        With `metric="precomputed"` or `"distances"`, a row holds its similarities or its distances
        to the rows that were fitted.
        """
        check_is_fitted(self)
        metric = METRICS[self.result_.parameters["metric"]]
        X = self._checked(X, reset=False, is_same_width=not metric.is_precomputed)
        with ExitStack() as resources:
            source = self._opened(X, resources)
            nearest = np.full(source.n_rows, -1)
            if not len(self.indices_):
                return nearest
            for numbers, places in self._nearest(source, metric):
                nearest[numbers] = places
        return nearest

    def _size(self, options: dict[str, Any]) -> Any:
        quota = options.get("quota")
        is_shared = quota is None or (isinstance(quota, str) and quota in SHARED_QUOTAS)
        is_open = is_shared and options.get("budget") is None and options.get("cover") is None
        return "10%" if self.k is None and is_open else self.k

    def _checked(self, X: Any, reset: bool, is_same_width: bool = True) -> Any:
        """Tables stay as they are: they may hold labels, groups and costs beside the entries."""
        if not is_same_width:
            return X
        return validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=hasattr(X, "columns"),
            accept_sparse="csr",
            ensure_all_finite=not self._holds_distances
            and (self.missing == "error" or "allow-nan"),
        )

    @property
    def _holds_distances(self) -> bool:
        return takes_distances(self.objective, self.metric)

    def _opened(self, X: Any, resources: ExitStack) -> Source:
        options = self.get_params(deep=False)
        sides = {name: options.get(name) for name in ("scores", "costs", "groups", "row_weights")}
        with muted():  # `select` says the same
            reading = Reading.among(options).for_run(columns_among(sides))
            reading.holds_distances = reading.keeps_zeros = self._holds_distances
            source = open_as_stored(X, reading, resources)
        return replace(source, holds_distances=reading.holds_distances)

    def _blocks(self, source: Source) -> Iterator[Rows]:
        return source.blocks() if self.missing == "error" else iter(source.read(0, 1))

    def _keep_picks(self, source: Source, holders: Communicator) -> None:
        """Keep what `predict` needs: the picks, and how the run changed the entries."""
        self._fill, self._scaling, self._items = None, None, _all_items(source, holders)
        source = self._in_fitted_columns(source)
        if self.missing in ("mean", "zero") and self._items is None:
            self._fill = self._means(source, holders) * (self.missing == "mean")
        if self.standardize:
            mean = self._means(source, holders)
            self._scaling = mean, np.ones(len(mean))
            deviation = np.sqrt(self._means(source, holders, power=2))
            self._scaling = mean, np.where(deviation > 1e-15 * np.abs(mean), deviation, np.inf)
        wanted = np.sort(self.indices_) - self._first
        own = [block.take(block.find(wanted)) for block in self._blocks(source)]
        own = [self._prepared(block) for block in own]
        picks = concatenate(holders.allgather(concatenate(own)))
        self._picks = picks.take(np.argsort(np.argsort(self.indices_)))
        weights = getattr(self.objective, "weights", self.weights)
        axis = Axis(
            source.n_columns, "column", [source.column_names] if source.column_names else []
        )
        is_read = weights is not None and holders.is_root
        self._weights = holders.broadcast(
            read_amounts(weights, "weights", axis) if is_read else None
        )

    def _in_fitted_columns(self, source: Source) -> Source:
        """Match items by name. New ones share one more column, which keeps the distances true."""
        items = self._items
        if items is None or not source.items:
            return source
        fitted = replace(
            source,
            template=replace(source.template, n_columns=len(items)),
            column_names=lambda: items,
            first_column=None,
        )
        return replace(fitted, read=lambda *_: islice(conformed(source, fitted, True), 1, None))

    def _means(self, source: Source, holders: Communicator, power: int = 1) -> Floats:
        """Average each column, as prepared so far, over the entries that count."""
        sums = np.zeros((2, source.n_columns))
        for block in self._blocks(source):
            matrix = self._prepared(block).matrix().astype(np.float64)
            if self.missing == "drop":
                matrix = matrix[~np.isnan(matrix).any(axis=1)]
            sums += np.nansum(matrix**power, axis=0), np.sum(~np.isnan(matrix), axis=0)
        totals, counts = holders.allreduce_sum(sums)
        return totals / counts.clip(1)

    def _prepared(self, rows: Rows) -> Rows:
        if self._fill is None and self._scaling is None:
            return rows
        matrix: Array = rows.matrix().astype(np.float64)
        if self._fill is not None:
            matrix = np.where(np.isnan(matrix), self._fill, matrix)
        if self._scaling is not None:
            matrix = (matrix - self._scaling[0]) / self._scaling[1]
        return Rows.dense(rows.numbers, matrix)

    def _nearest(self, source: Source, metric: Metric) -> Iterator[tuple[Ints, Ints]]:
        """Yield the numbers of rows with no missing entry, and their nearest picks."""
        if metric.is_precomputed and source.n_columns != self.result_.n:
            raise InputError(
                f"X has {source.n_columns:,} columns; give each row's "
                f"{'distances' if metric.is_distances else 'similarities'} to the "
                f"{self.result_.n:,} rows that were fitted."
            )
        labels, names, named = self.result_.labels, source.column_names, None
        if metric.is_precomputed and labels and names:
            named = places_of(labels, list(names()))
        columns = self.indices_ if named is None else named
        source = source if metric.is_precomputed else self._in_fitted_columns(source)
        for block in self._blocks(source):
            if metric.is_precomputed:
                found = entries_at(block, columns, np.inf if metric.is_distances else 0.0)
                found = -found if metric.is_distances else found
                is_served = found.max(axis=1) > -np.inf  # which NaN is not
                yield block.numbers[is_served], found.argmax(axis=1)[is_served]
                continue
            block, picks, weights = self._prepared(block), self._picks, self._weights
            if block.n_columns > picks.n_columns:  # by the column of new items
                picks = replace(picks, n_columns=block.n_columns)
                weights = None if weights is None else np.append(weights, 1)
            if block.is_sparse != picks.is_sparse:
                block, picks = block.sparse(), picks.sparse()
            has_gap = np.zeros(len(block), bool)
            has_gap[np.repeat(block.positions, block.row_nnz)[np.isnan(block.entries())]] = True
            nearest = RunningNearest(Geometry.named(metric.name, weights), block.take(~has_gap))
            nearest.update(picks)
            yield nearest.rows.numbers, nearest.owners


def _all_items(source: Source, holders: Communicator) -> list[str] | None:
    """Return all ranks' items in the order of `select`'s columns, or None if there are none."""
    each = list(filter(None, holders.allgather(source.items and list(source.items()))))
    if not each:
        return None
    return list(map(str, each[0] if len(each) == 1 else in_column_order(set().union(*each))))


def _classes(X: Any, y: Any) -> Any:
    if y is None:
        raise InputError(
            "quota and within_groups need groups: SubsetSelector requires y to be passed, but the "
            "target y is None. Pass the classes to fit, or set groups."
        )
    # By position, as everywhere in scikit-learn: a Series' index plays no part.
    classes = np.asarray(y)
    if classes.ndim == 0 or classes.size != len(classes):
        raise InputError(f"y has shape {classes.shape}; give one class a row, or set groups.")
    check_consistent_length(X, classes)
    return classes.reshape(-1)


def _check_same_everywhere(source: Source, communicator: Communicator) -> None:
    """`select` reads rank 0's rows, and its row numbers would mean nothing in another X."""
    digest = source.n_rows
    for block in source.read(0, 1):
        for array in block.buffers().values():
            digest = zlib.crc32(np.ascontiguousarray(array).data, digest)
    if len(set(communicator.allgather(digest))) > 1:
        raise InputError(
            "X differs between the ranks. Give all the same rows; or set distributed=True to "
            "choose among all ranks' rows, or comm=MPI.COMM_SELF to fit on each rank alone."
        )


def _taken(data: Any, at: Ints) -> Any:
    if hasattr(data, "tocsr"):
        return data.tocsr()[at].asformat(data.format)
    is_indexable = hasattr(data, "__getitem__")
    return _safe_indexing(data if is_indexable else np.asarray(data), at)
