"""The page itself, from what the machines found."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.options import FilePath
from mpisub.io.output import replacing
from mpisub.result import Result
from mpisub.run.page import tables
from mpisub.run.page.chance import RowSequence
from mpisub.run.page.charts import curve_chart, scatter_chart
from mpisub.run.page.curves import Curves
from mpisub.run.page.markup import Child, counted, legible, number, percent, proven, tag
from mpisub.run.page.projection import Projection
from mpisub.run.page.verdicts import Verdict

# The page has no script and names no address; the policy has the browser hold it to that.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_COLOURS = 10


@dataclass
class Findings:
    result: Result
    picks: RowSequence
    curves: Curves
    projection: Projection
    quality: Verdict
    size: Verdict
    group_names: Sequence[str] | None
    group_sizes: Ints
    command: str

    @cached_property
    def colours(self) -> dict[int, str]:
        """A class of the style sheet for each of the largest groups."""
        largest = np.sort(np.argsort(-self.group_sizes, kind="stable")[:_COLOURS]).tolist()
        return {code: f"group{at}" for at, code in enumerate(largest)} if self.group_names else {}


def html(found: Findings) -> str:
    result, names = found.result, found.group_names
    verb = "Scored" if result.algorithm == "evaluate" else "Picked"
    heading = f"{verb} {len(result.indices):,} of {counted(result.n, 'row')}"
    sections = [
        _answer("good", "Is this pick good?", found.quality),
        _answer("enough", "Is k enough?", found.size),
        _curves(found.curves, result),
        _picture(found),
    ]
    if result.indices:
        listed = tables.first_picks(result, found.picks, names, found.colours)
        sections.append(section("first", "The first picks", listed, kind="wide"))
    if names is not None:
        listed = tables.groups(found.picks, found.group_sizes, names, found.colours)
        sections.append(section("groups", "The groups", listed))
    sections.append(section("time", "Where the time went", tables.time_spent(result)))
    sections.append(repeating(found.command, "wide" if names is not None else "half"))
    return page(result, heading, _settings(result), sections)


def page(result: Result, heading: str, settings: str, sections: list[Element]) -> str:
    source = legible(os.path.basename(result.parameters.get("input", "").rstrip("/")))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", f"{heading} · {source} · mpisub"),
        tag("style", files("mpisub.run.page").joinpath("style.css").read_text("utf-8")),
    )
    body = tag(
        "body",
        tag("header", tag("h1", heading), tag("p", tag("bdi", source), settings)),
        tag("main", sections),
        tag("footer", f"Written by mpisub {result.version}."),
    )
    text = tostring(tag("html", head, body, lang="en"), "unicode", method="html")
    return f"<!doctype html>\n{text}\n"


def save_page(text: str, path: FilePath) -> None:
    with replacing(os.fspath(path)) as temporary, open(temporary, "wb") as file:
        file.write(text.encode(errors="backslashreplace"))


def _settings(result: Result) -> str:
    facts = [legible(result.objective), result.parameters.get("metric")]
    if result.algorithm != "evaluate":
        facts.append(f"algorithm {result.algorithm}, seed {result.seed}")
    facts.append(f"value {number(result.value, 6)}")
    if result.cost is not None:
        facts.append(f"cost {number(result.cost, 6)}")
    return "".join(f" · {fact}" for fact in facts if fact)


def section(name: str, heading: str, *children: Child, kind: str = "half") -> Element:
    return tag("section", tag("h2", heading), children, id=name, kind=kind)


def _answer(name: str, question: str, verdict: Verdict) -> Element:
    reasons = tag("ul", (tag("li", reason) for reason in verdict.reasons))
    return section(name, question, tag("p", verdict.headline, kind="headline"), reasons)


def _legend(entries: Sequence[tuple[str, Child]]) -> Element:
    keys = (tag("span", tag("span", kind=f"key {kind}"), text) for kind, text in entries)
    return tag("p", keys, kind="legend")


def _curves(curves: Curves, result: Result) -> Element:
    runs = len(curves.randoms)
    entries = [
        ("stroke picks", "the picks"),
        ("stroke random", "random rows" + (", estimated" if curves.sample else "")),
    ]
    if curves.bound is not None:
        entries.append(
            ("stroke bound", f"proven bound, {proven(curves.bound, curves.is_distance)}")
        )
    remarks = ["Lower is better." if curves.is_distance else "Higher is better."]
    if curves.is_distance:
        which = "largest distance" if curves.measure == "radius" else "distance"
        whose = " of the target" if result.parameters.get("target") else ""
        client = "client" if result.parameters.get("metric") == "distances" else f"row{whose}"
        remarks.append(f"It is the {which} from a {client} to its nearest pick.")
    if curves.is_distance and result.parameters.get("scores"):
        remarks.append("The picks' scores are part of the value, but not of this picture.")
    alike = ", from the same groups" if result.group_counts and curves.costs is None else ""
    draws = f"The mean and range of {runs} draws" if runs > 1 else "One draw"
    remarks.append(f"{draws} of random rows{alike}.")
    if curves.sample:
        low = " It can only be too low." if curves.measure == "radius" else ""
        remarks.append(f"Their curve is an estimate, from a sample of {curves.sample:,} rows.{low}")
    if result.value_is_exact is False:
        remarks.append("The picks' true distances may be a little lower than these.")
    if curves.bound is not None:
        remarks.append("The bound is for the right-hand end.")
    along = "the number of picks" if curves.costs is None else "the cost"
    return section(
        "curve",
        f"The {curves.measure} against {along}",
        _legend(entries),
        curve_chart(curves),
        tag("p", " ".join(remarks), kind="note"),
    )


def _picture(found: Findings) -> Element:
    result, projection = found.result, found.projection
    names = [
        f"pick {place + 1:,}: row {result.indices[place]}"
        + (f", {legible(result.labels[place])}" if result.labels else "")
        for place in projection.places.tolist()
    ]
    entries: list[tuple[str, Child]] = [("dot picks", "picks"), ("dot", "rows")]
    if found.group_names:
        known = found.group_names
        entries = [
            (f"dot {kind}", tables.users_text(known[c])) for c, kind in found.colours.items()
        ]
    if len(projection.target):
        entries.append(("dot target", "the target"))
    rows, shown = len(projection.rows), len(names)
    remarks = [
        f"{'All' if rows == result.n else 'A sample of'} {counted(rows, 'row')}"
        f"{', scaled to length 1,' if projection.is_by_direction else ''} on two principal "
        f"components, which hold {percent(projection.kept)} of the variance."
    ]
    if projection.kept < 0.5:
        remarks.append("So rows that look close here may be far apart.")
    if shown < len(result.indices):
        remarks.append(f"The large dots are {shown:,} of the picks, evenly through their order.")
    elif shown:
        remarks.append("The large dots are the picks.")
    if shown:
        remarks.append("The first are numbered; point at one for its row.")
    groups = found.picks.groups[projection.places]
    return section(
        "picture",
        "Where the picks lie",
        _legend(entries),
        scatter_chart(projection, names, groups, found.colours),
        tag("p", " ".join(remarks), kind="note"),
    )


def repeating(command: str, kind: str) -> Element:
    remark = "Paths are as they were given."
    if command.startswith("mpisub."):
        remark = "A bare name stands for an argument that was in memory."
    return section(
        "repeat", "To repeat the run", tag("pre", command), tag("p", remark, kind="note"), kind=kind
    )
