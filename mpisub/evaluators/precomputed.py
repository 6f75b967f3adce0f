"""Which pick serves each row, in a square matrix of similarities."""

from collections.abc import Iterator

import numpy as np

from mpisub.cluster.route import Directory
from mpisub.core.arrays import Array, Ints
from mpisub.evaluators.evaluation import numbers_of_owners
from mpisub.problem.problem import Problem, SpreadSolution


def most_similar(problem: Problem, picks: SpreadSolution) -> Ints:
    """For each of this rank's rows, find the first pick with the most in that row's column."""
    comm, rows, initial = problem.comm, problem.partition.rows, problem.initial
    before = SpreadSolution.of(initial, rows)
    mine = rows.take(np.append(before.at, picks.at))
    places, none = np.append(before.places, picks.places + len(initial)), len(initial) + len(picks)
    columns = np.unique(mine.columns()) if mine.is_sparse else np.arange(mine.n_columns)
    directory = Directory(comm, columns.astype(np.int64), rows.n_columns)

    def entries() -> Iterator[tuple[Ints, Array, Ints]]:
        start = 0
        for block in mine.blocks():
            owners = np.repeat(places[start : start + len(block)], block.row_nnz)
            yield np.searchsorted(columns, block.columns()), block.entries().astype(float), owners
            start += len(block)

    best, first = np.zeros(len(columns)), np.full(len(columns), none)
    for slots, values, _ in entries():
        np.maximum.at(best, slots, values)
    best = directory.get(directory.reduce(np.maximum, best, np.zeros(directory.n_owned)))
    for slots, values, owners in entries():
        is_best = (values == best[slots]) & (values > 0)
        np.minimum.at(first, slots[is_best], owners[is_best])
    first = directory.reduce(np.minimum, first, np.full(directory.n_owned, none))
    first = Directory(comm, rows.numbers, rows.n_columns).get(first)
    return numbers_of_owners(problem.partition, initial, picks, np.where(first < none, first, -1))
