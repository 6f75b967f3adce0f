"""The `orlib` format: OR-Library's set-cover instances. A row is a set, and brings its cost.

Both layouts start with the numbers of items and of sets. `scp` then has all the costs, and for
each item a count and the sets that hold it. `rail` has for each set its cost, a count and items.
"""

from contextlib import ExitStack
from functools import partial

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.errors import InputError
from mpisub.io.groups import name_of
from mpisub.io.options import Reading
from mpisub.io.regroup import regrouped
from mpisub.io.source import Copier, Source, rows_of_source
from mpisub.io.text.textfile import Chunk, TextFile, is_content
from mpisub.io.text.token_kernels import find_counts, split_integers


def open_orlib(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    numbers = np.concatenate([np.empty(0), *(_numbers(file, chunk) for chunk in file.chunks())])
    sizes, body = numbers[:2], numbers[2:]
    if len(sizes) < 2 or sizes.min() < 1 or (sizes % 1).any() or sizes.max() > 1 << 28:
        raise InputError(
            f"{file.name}: it does not start with the numbers of items and of sets. Correct it."
        )
    n_items, n_sets = map(int, sizes)
    by_set = _lists(body, n_sets, 1, n_items)
    by_item = _lists(body[n_sets:], n_items, 0, n_sets)
    if by_set and by_item and len(file.content) > 1:  # `rail` has a set a line
        by_set = by_set if len(file.content[1].text.split()) == body[1] + 2 else None
    if by_set:
        counts_at, sets, items = by_set
        costs = body[counts_at - 1]
    elif by_item:
        _, items, sets = by_item
        costs = body[:n_sets].copy()
    else:
        raise InputError(
            f"{file.name}: its {len(numbers):,} numbers are not {n_sets:,} sets of {n_items:,} "
            "items in either of OR-Library's layouts. If it is truncated, copy it again."
        )
    source = regrouped(
        file.name, "orlib", (n_sets, n_items), None, lambda: [(sets, items, None)], resources
    )
    source.fields, source.stored_sides = {"cost": lambda is_number: costs}, {"costs": "cost"}
    source.copier = Copier((), partial(_write, source, costs))
    source.remarks = [f"listed by {'set' if by_set else 'item'}", "each set has a cost"]
    return source


def _write(source: Source, costs: Array, numbers: Ints, path: str, suffix: str) -> None:
    """Write an instance of just these sets, in the `rail` layout."""
    rows = rows_of_source(source, numbers)
    with open(path, "w") as file:
        print(rows.n_columns, len(rows), file=file)
        for at, cost in enumerate(costs[numbers].tolist()):
            items = rows.span(at, at + 1).columns() + 1
            print(name_of(cost), len(items), *items, file=file)


def _numbers(file: TextFile, chunk: Chunk) -> Array:
    text = np.frombuffer(chunk.data, np.uint8)
    ids, counts = np.empty(len(text) // 2, np.int64), np.empty(chunk.n_lines, np.int32)
    if (found := split_integers(text, 0, len(text) + 3, ids, counts)) >= 0:
        return ids[:found].astype(np.float64)
    numbers = []
    for line in chunk.lines():
        for word in line.text.split() if is_content(line.text) else ():
            try:
                numbers.append(float(word))
            except ValueError:
                numbers.append(np.nan)
            if not 0 <= numbers[-1] < np.inf:
                raise file.error(line.number, f"{word[:40]!r} is no count or cost. Correct it.")
    return np.array(numbers)


def _lists(body: Array, n_lists: int, lead: int, most: int) -> tuple[Ints, Array, Array] | None:
    """Read lists of `lead` numbers, a count and so many members, if that is just what is there.

    Return the places of the counts, and each member's list and number from 0.
    """
    if n_lists > len(body):
        return None
    counts_at = np.empty(n_lists, np.int64)
    if not find_counts(body, lead, counts_at):
        return None
    is_member = np.ones(len(body), bool)
    is_member[counts_at] = is_member[counts_at - lead] = False
    members = body[is_member]
    if ((members < 1) | (members > most) | (members % 1 != 0)).any():
        return None
    owners = np.repeat(np.arange(n_lists, dtype=np.int32), body[counts_at].astype(np.int64))
    return counts_at, owners, members.astype(np.int32) - 1
