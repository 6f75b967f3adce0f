"""Changes that a user may ask for in any input: missing entries, and standardizing."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpisub.core.arrays import Array
from mpisub.core.notes import note
from mpisub.core.rows import Rows
from mpisub.core.sums import Reducer, column_totals
from mpisub.errors import InputError
from mpisub.io.regroup import densified
from mpisub.io.source import Source

_WIDEST_DENSIFIED = 1 << 15


def _mapped(source: Source, change: Callable[[Array], Array], remark: str | None = None) -> Source:
    """Change a dense source's matrix block by block, into float64."""

    def read(part: int, parts: int) -> Iterator[Rows]:
        for block in source.read(part, parts):
            yield Rows.dense(block.numbers, change(block.matrix().astype(np.float64)))

    template = Rows.none(source.n_columns, False, np.float64)
    remarks = source.remarks + ([remark] if remark else [])
    return replace(source, template=template, read=read, remarks=remarks)


def _totals(source: Source, change: Callable[[Array], Array], others: Reducer) -> Array:
    return column_totals(_mapped(source, change).blocks(), source.n_columns, others)


def _dense(source: Source, flag: str) -> Source:
    if not source.template.is_sparse:
        return source
    if source.n_columns > _WIDEST_DENSIFIED:
        raise InputError(
            f"{source.name}: {flag} would make {source.n_columns:,} sparse columns dense, and "
            f"the limit is {_WIDEST_DENSIFIED:,}. Leave it out, or try --metric cosine."
        )
    return densified(source)


def with_missing(source: Source, policy: str, others: Reducer) -> Source:
    """Deal with entries that are NaN, which is how readers mark an empty cell."""
    if policy == "drop":
        return replace(source, read=lambda *share: _complete_rows(source, *share))
    if source.template.is_sparse:
        raise InputError(f"{source.name}: --missing {policy} is for dense rows; use drop.")
    fill = np.zeros(source.n_columns)
    if policy == "mean":
        counts = _totals(source, lambda x: 1.0 - np.isnan(x), others)
        fill = _totals(source, lambda x: np.where(np.isnan(x), 0, x), others) / counts.clip(1)
    remark = f"missing entries set to {'their column mean' if policy == 'mean' else 'zero'}"
    return _mapped(source, lambda x: np.where(np.isnan(x), fill, x), remark)


def _complete_rows(source: Source, part: int, parts: int) -> Iterator[Rows]:
    dropped = 0
    for block in source.read(part, parts):
        is_complete = np.ones(len(block), bool)
        gaps = np.flatnonzero(np.isnan(block.entries()))
        is_complete[np.searchsorted(block.indptr, gaps, "right") - 1] = False
        dropped += int((~is_complete).sum())
        yield block.take(is_complete)
    if dropped == source.n_rows:
        raise InputError(f"{source.name}: every row has a missing entry; use --drop-columns.")
    if dropped and parts == 1:
        note(f"{source.name}: left out {dropped:,} rows with missing entries")


def standardized(source: Source, others: Reducer) -> Source:
    """Give each column mean 0 and variance 1; a constant column becomes 0."""
    source = _dense(source, "--standardize")
    [count] = others.allreduce_sum(np.array([sum(len(block) for block in source.blocks())])).clip(1)
    mean = _totals(source, lambda x: x, others) / count
    deviation = np.sqrt(_totals(source, lambda x: (x - mean) ** 2, others) / count)
    deviation[deviation <= 1e-15 * np.abs(mean)] = np.inf

    def rescale(matrix: Array) -> Array:
        return (matrix - mean) / deviation

    return replace(_mapped(source, rescale, "standardized"), rescale=rescale)
