"""Seeded instances of any size, made a block at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Array, Ints, spans
from mpisub.core.options import one_of, whole
from mpisub.core.rows import BLOCK_ENTRIES, Rows
from mpisub.errors import InputError
from mpisub.io.source import Source, check_shape, from_keys
from mpisub.studies import KINDS

_MEAN_DRAWS = 31  # about 28 distinct items remain, as popular ones are drawn repeatedly
_PLANTED_SIZE = 50
_MOST_EDGES_A_NODE = 100
_MOST_ROWS_SEARCHED, _MOST_TIGHT_SEEDS = 1 << 22, 100
_SCRAMBLE = 2_654_435_761  # a prime, so multiplying by it permutes the columns

Entries = tuple[Ints, Ints]
Random = np.random.Generator


@dataclass(frozen=True)
class SyntheticInstance:
    source: Source
    #: What is known of it, such as its optimum. Stored as attributes of the file.
    facts: dict[str, Any] = field(default_factory=dict)


def generate(
    kind: str, n: int | None = None, k: int = 60, columns: int | None = None, t: int = 1,
    seed: int = 0, edges: int = 5,
) -> SyntheticInstance:  # fmt: skip
    one_of("the kind", kind, KINDS)
    k, t, seed = whole("-k", k), whole("-t", t), whole("--seed", seed, 0)
    n = whole("-n", n) if n is not None else 2 * k if kind == "hard" else 100_000
    width = None if columns is None else whole("--columns", columns, 1)
    if kind == "zipf":
        return _zipf(n, width or 10**6, seed)
    if kind == "planted":
        return _planted(n, k, width or k * _PLANTED_SIZE, seed)
    if kind == "few-large":
        return _few_large(n, k, width or 10**6, seed)
    if kind == "ba":
        return _barabasi_albert(n, whole("--edges", edges), seed)
    return _blobs(n, k, width or 128, seed) if kind == "blobs" else _hard(n, k, t, seed)


def optimum_of(path: str) -> int:
    """Read the optimum of an instance that was written with its facts."""
    with h5py.File(path, locking=False) as file:
        return int(file.attrs["optimum"])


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


def _barabasi_albert(n: int, m: int, seed: int) -> SyntheticInstance:
    """Node m is joined to all before it, and each later node to m others, drawn by degree."""
    if m >= n or m > _MOST_EDGES_A_NODE:
        raise InputError(f"--edges is {m}; give fewer than -n, and at most {_MOST_EDGES_A_NODE}.")
    check_shape("the instance", n, n)
    random, ends = np.random.default_rng(seed), np.empty((n - m, m, 2), np.int64)
    ends[:, :, 0], ends[0, :, 1] = np.arange(m, n)[:, None], np.arange(m)
    start = 1
    while start < n - m:
        stop = min(start + 1 + min(start // 8, 1 << 13), n - m)
        ends[start:stop, :, 1] = _attached(ends.reshape(-1), start, stop, m, random)
        start = stop
    (new, old), nodes = ends.reshape(-1, 2).T, np.arange(n)
    keys = np.concatenate([nodes << 32 | nodes, new << 32 | old, old << 32 | new])
    rows = from_keys(nodes, n, keys, None)
    template = Rows.none(n, True, None)
    return SyntheticInstance(
        Source("the instance", "hdf5", template, n, len(keys), lambda part, parts: rows.blocks())
    )


def _attached(ends: Ints, start: int, stop: int, m: int, random: Random) -> Ints:
    """Return m distinct neighbours for each of a run of new nodes.

    A random end of an earlier edge is a node drawn by degree (Batagelj and Brandes, 2005). Where
    that end is itself still being drawn, its own draw is followed.
    """
    first, limits = 2 * m * start, np.repeat(2 * m * np.arange(start, stop), m)
    draws = random.integers(0, limits)
    while True:
        places = draws.copy()
        while (is_open := (places >= first) & (places % 2 == 1)).any():
            places[is_open] = draws[(places[is_open] - first) // 2]
        nodes = ends[places].reshape(-1, m)
        order = np.argsort(nodes, axis=1, kind="stable")
        rows, ranks = np.nonzero(np.diff(np.take_along_axis(nodes, order, axis=1)) == 0)
        if not len(rows):
            return nodes
        repeats = rows * m + order[rows, ranks + 1]
        draws[repeats] = random.integers(0, limits[repeats])


def _hard(n: int, k: int, t: int, seed: int) -> SyntheticInstance:
    """The paper's tight instance as plain coverage: k decoys, then k optimal rows among tiny ones.

    Optimal row i covers every k-th column from i. A decoy covers a run of columns, and so takes
    evenly from all of them. Decoys are just above their threshold: that is enough to leave the
    optimal rows, which would otherwise tie with it, just below.
    """
    size = 5000 * (t + 2)
    check_shape(f"the instance for -k {k} and -t {t}", k, k * size)
    if n < 2 * k:
        raise InputError(f"-n is {n}; `hard` needs at least {2 * k:,} rows, which is twice -k.")
    levels = np.arange(k) * t // k + 1
    decoys = np.ceil(size * (t / (t + 1)) ** levels).astype(np.int64) + t + 1
    ends = np.cumsum(decoys)
    optimal, facts = _unsampled(n, k, t, seed)

    def entries(numbers: Ints, random: Random) -> Entries:
        is_large = (numbers < k) | np.isin(numbers, optimal)
        cells = [
            np.arange(ends[row] - decoys[row], ends[row])
            if row < k
            else np.arange(size) * k + np.searchsorted(optimal, row)
            for row in numbers[is_large]
        ]
        large = np.repeat(np.flatnonzero(is_large), [len(run) for run in cells])
        tiny = np.flatnonzero(~is_large)
        items = np.concatenate([*cells, random.integers(0, k * size, len(tiny))])
        return np.append(large, tiny), items

    mean = -(-(2 * k * (size - 1) + n) // n)
    return SyntheticInstance(
        _sets(n, k * size, mean, seed, entries), {"k": k, "optimum": k * size} | facts
    )


def _unsampled(n: int, k: int, t: int, seed: int) -> tuple[Ints, dict[str, int]]:
    """Return places for the optimal rows, and the range of seeds for which the instance is tight.

    A sampled optimal row would be picked ahead of the decoys that are not sampled. So these rows
    go where Algorithm 3 does not draw, for as many seeds as leave k such places.
    """
    rate, places = 4 * math.sqrt(n * k) / n, np.arange(k, min(n, k + _MOST_ROWS_SEARCHED))
    if rate >= 1:  # the decoys are all sampled too, and come first
        return places[:k], {}
    last = seed - 1
    while last + 1 < seed + _MOST_TIGHT_SEEDS:
        missed = places
        for phase in range(1, t + 1):
            missed = missed[~seeds.chosen(last + 1, f"sample {phase}", missed, rate)]
        if len(missed) < k:
            break
        places, last = missed, last + 1
    if last < seed:
        raise InputError(
            f"-n is {n}, so {t} samples would draw nearly every row, and `hard` cannot be tight. "
            "Raise -n, or leave it out."
        )
    return places[:k], {"first_seed": seed, "last_seed": last}
