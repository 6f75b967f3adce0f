"""Seeded instances of any size, made a block at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints, spans
from mpisub.core.options import one_of, whole
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.source import Source, check_shape, from_keys
from mpisub.studies import KINDS

_MEAN_DRAWS = 31  # about 28 distinct items remain, as popular ones are drawn repeatedly
_PLANTED_SIZE = 50
_SCRAMBLE = 2_654_435_761  # a prime, so multiplying by it permutes the columns

Entries = tuple[Ints, Ints]
Random = np.random.Generator


@dataclass(frozen=True)
class SyntheticInstance:
    source: Source
    #: What is known of it, such as its optimum. Stored as attributes of the file.
    facts: dict[str, Any] = field(default_factory=dict)


def generate(
    kind: str, n: int = 100_000, k: int = 60, columns: int | None = None, t: int = 1, seed: int = 0
) -> SyntheticInstance:
    one_of("the kind", kind, KINDS)
    n, k, t, seed = (
        whole("-n", n, 1),
        whole("-k", k, 1),
        whole("-t", t, 1),
        whole("--seed", seed, 0),
    )
    width = None if columns is None else whole("--columns", columns, 1)
    if kind == "zipf":
        return _zipf(n, width or 10**6, seed)
    if kind == "planted":
        return _planted(n, k, width or k * _PLANTED_SIZE, seed)
    if kind == "few-large":
        return _few_large(n, k, width or 10**6, seed)
    return _blobs(n, k, width or 128, seed) if kind == "blobs" else _hard(k, t)


def _source(
    n: int, template: Rows, mean: int, seed: int, block: Callable[[Ints, Random], Rows]
) -> Source:
    check_shape("the instance", n, template.n_columns, template.is_sparse)

    def read(part: int, parts: int) -> Iterator[Rows]:
        for span in spans(n, BLOCK_ENTRIES // mean):
            yield block(np.arange(span.start, span.stop), np.random.default_rng([seed, span.start]))

    return Source("the instance", "hdf5", template, n, n * mean, read)


def _sets(
    n: int, columns: int, mean: int, seed: int, entries: Callable[[Ints, Random], Entries]
) -> Source:
    def block(numbers: Ints, random: Random) -> Rows:
        rows, items = entries(numbers, random)
        return from_keys(numbers, columns, rows << 32 | items, None)

    return _source(n, Rows.none(columns, True, None), mean, seed, block)


def _owners(sizes: Array) -> Ints:
    return np.repeat(np.arange(len(sizes)), sizes)


def _zipf(n: int, columns: int, seed: int) -> SyntheticInstance:
    """Sets of geometric sizes; the r-th most popular item is drawn with a chance of about 1/r."""

    def entries(numbers: Ints, random: Random) -> Entries:
        rows = _owners(random.geometric(1 / _MEAN_DRAWS, len(numbers)))
        ranks = np.exp(random.random(len(rows)) * math.log(columns + 1)).astype(np.int64)
        return rows, ranks * _SCRAMBLE % columns

    return SyntheticInstance(_sets(n, columns, _MEAN_DRAWS, seed, entries))


def _planted(n: int, k: int, columns: int, seed: int) -> SyntheticInstance:
    """k rows that cover every column between them, among random rows up to as large."""
    if k > min(n, columns):
        raise InputError(f"-k is {k}; `planted` needs at least that many rows and columns.")
    planted = np.random.default_rng(seed).choice(n, k, replace=False)
    size = -(-columns // k)

    def entries(numbers: Ints, random: Random) -> Entries:
        sizes = random.integers(1, size + 1, len(numbers))
        parts = np.flatnonzero((planted >= numbers[0]) & (planted <= numbers[-1]))
        sizes[planted[parts] - numbers[0]] = 0
        decoys = _owners(sizes)
        cells = (parts[:, None] + k * np.arange(size)).ravel()
        holders = np.repeat(planted[parts] - numbers[0], size)
        return (
            np.append(decoys, holders[cells < columns]),
            np.append(random.integers(0, columns, len(decoys)), cells[cells < columns]),
        )

    return SyntheticInstance(_sets(n, columns, size, seed, entries), {"k": k, "optimum": columns})


def _few_large(n: int, k: int, columns: int, seed: int) -> SyntheticInstance:
    """The paper's sparse class: about 2k large rows, which a sample would miss, among tiny ones."""

    def entries(numbers: Ints, random: Random) -> Entries:
        is_large = random.random(len(numbers)) < 2 * k / n
        rows = _owners(np.where(is_large, 200, 1) * random.integers(1, 6, len(numbers)))
        return rows, random.integers(0, columns, len(rows))

    return SyntheticInstance(_sets(n, columns, 4 + 600 * min(2 * k, n) // n, seed, entries))


def _blobs(n: int, k: int, columns: int, seed: int) -> SyntheticInstance:
    """Points with unit Gaussian noise around k Gaussian centres."""
    check_shape("the instance", n, columns, sparse=False)
    centres = np.random.default_rng(seed).standard_normal((k, columns), np.float32)

    def block(numbers: Ints, random: Random) -> Rows:
        members = centres[random.integers(0, k, len(numbers))]
        return Rows.dense(numbers, members + random.standard_normal(members.shape, np.float32))

    return SyntheticInstance(
        _source(n, Rows.none(columns, False, np.float32), columns, seed + 1, block)
    )


def _hard(k: int, t: int) -> SyntheticInstance:
    """The paper's tight instance as plain coverage: k decoys, then the k optimal rows.

    Optimal row i covers every k-th column from i. A decoy covers a run of columns, and so takes
    evenly from all of them. Decoys are a hair above their threshold: that is enough to leave the
    optimal rows, which would otherwise tie with it, just below.
    """
    size = 5000 * (t + 2)
    check_shape(f"the instance for -k {k} and -t {t}", k, k * size)
    levels = np.arange(k) * t // k + 1
    decoys = np.ceil(size * (t / (t + 1)) ** levels).astype(np.int64) + t + 1
    ends = np.cumsum(decoys)

    def entries(numbers: Ints, random: Random) -> Entries:
        cells = [
            np.arange(ends[row] - decoys[row], ends[row])
            if row < k
            else np.arange(size) * k + row - k
            for row in numbers
        ]
        return _owners(np.array([len(run) for run in cells])), np.concatenate(cells)

    return SyntheticInstance(
        _sets(2 * k, k * size, size, 0, entries), {"k": k, "optimum": k * size}
    )
