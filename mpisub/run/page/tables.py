"""The page's tables: the first picks, the groups and the time."""

import re
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.result import Result
from mpisub.run.page.chance import RowSequence
from mpisub.run.page.markup import Child, counted, legible, number, percent, tag

_FIRST_PICKS = 20
_GROUPS, _STAGES = 20, 12

#: A heading, a class for its cells, and the cells.
Column = tuple[str, str, Iterable[Child]]


def table(columns: Sequence[Column]) -> Element:
    head = tag("tr", (tag("th", name, kind=kind, scope="col") for name, kind, _ in columns))
    cells = ([tag("td", cell, kind=kind) for cell in column] for _, kind, column in columns)
    body = (tag("tr", line) for line in zip(*cells, strict=True))
    return tag("div", tag("table", tag("thead", head), tag("tbody", body)), kind="scrolling")


def _bar(amount: float, largest: float, kind: str = "picks") -> Element:
    width = 100 * max(amount, 0) / largest if largest > 0 else 0
    return tag("div", kind=f"bar {kind}", style=f"width:{width:.1f}%")


def _figures(name: str, values: Iterable[float]) -> Column:
    return name, "figure", [number(value) for value in values]


def users_text(text: str) -> Element:
    return tag("bdi", legible(text))


def _group(code: int, names: Sequence[str], colours: dict[int, str]) -> list[Element]:
    return [tag("span", kind=f"key dot {colours.get(code, '')}"), users_text(names[code])]


def first_picks(
    result: Result, picks: RowSequence, names: Sequence[str] | None, colours: dict[int, str]
) -> list[Child]:
    first, count = slice(_FIRST_PICKS), min(len(result.indices), _FIRST_PICKS)
    columns = [
        _figures("pick", range(1, count + 1)),
        ("row", "figure", [str(index) for index in result.indices[first]]),
    ]
    if result.labels is not None:
        columns.append(("label", "text", map(users_text, result.labels[first])))
    if names is not None:
        codes = picks.groups[first].tolist()
        columns.append(("group", "text", (_group(code, names, colours) for code in codes)))
    if result.cost is not None:
        columns.append(_figures("cost", picks.costs[first]))
    columns.append(_figures("gain", result.gains[first]))
    # Where picks serve rows, the first gain is mostly a constant, and would dwarf the others.
    shown = (result.counts or result.gains)[first]
    if result.counts:
        columns.append(_figures("rows served", shown))
    columns.append(("", "bars", (_bar(amount, max(shown)) for amount in shown)))
    rest = len(result.indices) - count
    more = f" There {'is' if rest == 1 else 'are'} {rest:,} more; --out saves all." if rest else ""
    return [table(columns), tag("p", f"Rows are numbered from 0.{more}", kind="note")]


def groups(
    picks: RowSequence, sizes: Ints, names: Sequence[str], colours: dict[int, str]
) -> list[Child]:
    counts = np.bincount(picks.groups, minlength=len(names))
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_GROUPS]).tolist()
    shares = np.array([sizes / max(sizes.sum(), 1), counts / max(counts.sum(), 1)])[:, shown]
    largest = shares.max()
    bars = ([_bar(row, largest, "random"), _bar(pick, largest)] for row, pick in shares.T)
    listed = table([
        ("group", "text", (_group(code, names, colours) for code in shown)),
        _figures("rows", sizes[shown]),
        _figures("picks", counts[shown]),
        ("share of rows, of picks", "bars", bars),
    ])  # fmt: skip
    remarks = [f"These are the largest of {len(names):,} groups."] if len(names) > _GROUPS else []
    if without := np.count_nonzero((counts == 0) & (sizes > 0)):
        remarks.append(f"No picks come from {counted(int(without), 'group')}.")
    return [listed, tag("p", " ".join(remarks), kind="note") if remarks else None]


def time_spent(result: Result) -> list[Child]:
    stages = _merged(result.stages)
    total, longest = sum(stages.values()), max(stages.values())
    listed = table([
        ("step", "text", stages),
        ("seconds", "figure", (f"{seconds:,.2f}" for seconds in stages.values())),
        ("share", "figure", (percent(round(s / (total or 1), 2)) for s in stages.values())),
        ("", "bars", (_bar(seconds, longest) for seconds in stages.values())),
    ])  # fmt: skip
    remark = (
        f"{total:,.2f} s on {counted(result.ranks, 'rank')}, start-up and this page aside, with at "
        f"most {max(result.peak_memory_mb):,.0f} MB a rank."
    )
    return [listed, tag("p", remark, kind="note")]


def _merged(stages: list[dict[str, Any]]) -> dict[str, float]:
    """Add up rounds of one kind, if there are many."""
    merged: dict[str, float] = {}
    for stage in stages:
        name = stage["name"]
        name = re.sub(r"^round \d+", "rounds", name) if len(stages) > _STAGES else name
        merged[name] = merged.get(name, 0.0) + stage["seconds"]
    return merged
