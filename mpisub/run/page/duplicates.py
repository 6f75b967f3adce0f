"""The page of `dedup`: what went, and pairs on either side of the threshold, to judge it by."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from mpisub.cluster.selection import top
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints
from mpisub.evaluators.evaluation import Evaluation, distances_to_picks
from mpisub.index.nearest import nearest_rows
from mpisub.problem.problem import Problem
from mpisub.result import Result
from mpisub.run import dedup_facts as facts
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.page import tables
from mpisub.run.page.command import to_repeat
from mpisub.run.page.document import page, repeating, save_page, section
from mpisub.run.page.markup import counted, number, percent, tag

_PAIRS, _GROUPS, _SAMPLED = 12, 12, 1500


class Pair(NamedTuple):
    distance: float
    row: int
    other: int


def write_dedup_page(
    given: Input, request: Request, problem: Problem, result: Result, evaluation: Evaluation
) -> None:
    """All ranks make the call."""
    assert evaluation.assignments is not None
    stand_ins = evaluation.assignments()
    dropped, kept = _farthest_dropped(problem, stand_ins), _nearest_kept(problem, stand_ins)
    names = _names(given, np.unique([x for pair in dropped + kept for x in pair[1:]]).astype(int))
    if request.running.report is None or not given.comm.is_root:
        return
    went, missed = facts.how_many_went(result), facts.how_many_missed(result)
    sections = [
        section("went", "What went?", tag("p", went, kind="headline")),
        section("missed", "What was missed?", tag("p", missed, kind="headline")),
        _pairs("inside", "Duplicates, but only just", ("dropped", "for"), dropped, names, result,
               "If these are not the same to you, choose a stricter threshold."),
        _pairs("outside", "Both kept, but only just", ("kept", "beside"), kept, names, result,
               "They are from a sample. If these are the same to you, choose a looser threshold."),
        _thresholds(result),
        _groups(result),
        section("time", "Where the time went", tables.time_spent(result)),
        repeating(to_repeat(request, result.ranks), "half"),
    ]  # fmt: skip
    heading = f"Kept {len(result.indices):,} of {counted(result.n, 'row')}"
    text = page(result, heading, f" · at {facts.threshold_of(result)}", sections)
    save_page(text, request.running.report)


def _farthest_dropped(problem: Problem, stand_ins: Ints) -> list[Pair]:
    numbers, distances = problem.partition.rows.numbers, distances_to_picks(problem, stand_ins)
    keys = np.where((stand_ins >= 0) & (stand_ins != numbers), distances + 1e-300, 0)
    return _gathered(problem, keys, distances, numbers, stand_ins)[::-1]


def _nearest_kept(problem: Problem, stand_ins: Ints) -> list[Pair]:
    data, location, rows = problem.partition, problem.location, problem.partition.rows
    assert location is not None
    kept = np.flatnonzero(stand_ins == rows.numbers)
    draws = seeds.uniform(problem.seed, "pairs", rows.numbers[kept])
    at = kept[draws >= problem.comm.kth_largest(draws, _SAMPLED)]
    others, distances = nearest_rows(
        location.geometry, data, kept, rows, at, np.inf, 0, True, location.n_groups, True
    )
    return _gathered(problem, 1 / (distances + 1e-300), distances, rows.numbers[at], others)


def _gathered(
    problem: Problem, keys: Floats, distances: Floats, rows: Ints, others: Ints
) -> list[Pair]:
    """Give every rank the pairs of highest positive key, by ascending distance."""
    at = top(keys, rows, _PAIRS, problem.comm)
    mine = [*map(Pair, distances[at].tolist(), rows[at].tolist(), others[at].tolist())]
    return sorted(pair for theirs in problem.comm.allgather(mine) for pair in theirs)


def _names(given: Input, numbers: Ints) -> dict[int, list[Element | str]]:
    n_rows, against = given.outline.n_rows, given.against
    own, others = numbers[numbers < n_rows], numbers[numbers >= n_rows] - n_rows
    labels = given.labels(own) or [""] * len(own)
    labels += (
        against.labels(others) if against and against.labels and len(others) else [""] * len(others)
    )
    rows = [f"row {x}" for x in own] + [f"row {x} of --against" for x in others]
    return dict(zip(numbers.tolist(), map(_named, rows, labels), strict=True))


def _named(row: str, label: str | None) -> list[Element | str]:
    return [row, ": ", tables.users_text(label)] if label else [row]


def _pairs(
    name: str, heading: str, roles: tuple[str, str], pairs: list[Pair],
    names: dict[int, list[Element | str]], result: Result, advice: str,
) -> Element:  # fmt: skip
    is_radius = result.parameters["radius"] is not None
    figures = (number(x.distance**0.5 if is_radius else 1 - x.distance, 5) for x in pairs)
    listed = tables.table([
        ("distance" if is_radius else "similarity", "figure", figures),
        (roles[0], "text", (names[pair.row] for pair in pairs)),
        (roles[1], "text", (names[pair.other] for pair in pairs)),
    ])  # fmt: skip
    shown = [listed, tag("p", advice, kind="note")] if pairs else tag("p", "There are none.")
    return section(name, heading, shown, kind="wide")


def _thresholds(result: Result) -> Element:
    option = "similarity" if result.parameters["radius"] is None else "radius"
    counts = {x: f"about {count:,}" for x, count in result.other_thresholds or ()}
    counts[result.parameters[option]] = f"{len(result.indices):,}"
    listed = tables.table([
        (f"--{option}", "figure", (f"{x:.15g}" for x in sorted(counts))),
        ("rows kept", "figure", (counts[x] for x in sorted(counts))),
    ])  # fmt: skip
    return section("thresholds", "Other thresholds", listed)


def _groups(result: Result) -> Element:
    groups = facts.largest_groups(result, _GROUPS)
    listed = tables.table([
        ("rows", "figure", (number(size) for size, _, _ in groups)),
        ("share", "figure", (percent(size / result.n) for size, _, _ in groups)),
        ("kept", "text", (_named(f"row {row}", label) for _, row, label in groups)),
    ])  # fmt: skip
    return section(
        "largest", "The largest groups of copies", listed if groups else tag("p", "There are none.")
    )
