"""The two pictures, as inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.run.page.curves import Curves
from mpisub.run.page.markup import counted, number, tag
from mpisub.run.page.projection import Projection

_WIDTH, _HEIGHT = 520, 380
_NUMBERED = 10
_SUFFIXES = {3: "k", 6: "M", 9: "G"}


@dataclass
class _Scale:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: Any) -> Any:
        share = np.clip((values - self.low) / (self.high - self.low), -100, 100)
        return self.start + share * (self.end - self.start)

    def ticks(self, least_step: float = 0.0) -> list[tuple[float, str]]:
        rough = max((self.high - self.low) / 6, least_step)
        power = math.floor(math.log10(rough))
        step = next(m * 10.0**power for m in (1, 2, 5, 10) if m * 10.0**power >= rough)
        marks = np.arange(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
        size = math.floor(math.log10(max(abs(self.high), step)))
        unit = size // 3 * 3 if size >= 4 or size < -3 else 0
        suffix = _SUFFIXES.get(unit, f"e{unit}") if unit else ""
        places = max(unit - math.floor(math.log10(step) + 1e-9), 0)
        return [
            (float(self(value)), f"{value / 10.0**unit:,.{places}f}{suffix}" if value else "0")
            for value in marks * step
        ]


def _svg(description: str, *children: Any, **attributes: Any) -> Element:
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    return tag("svg", children, viewBox=box, role="img", aria_label=description, **attributes)


def _points(xs: Floats, ys: Floats) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True) if not math.isnan(y))


def curve_chart(curves: Curves) -> Element:
    along = curves.counts.astype(np.float64) if curves.costs is None else curves.costs
    left, right, top, bottom = 62, _WIDTH - 22, 10, _HEIGHT - 44
    x, y = _Scale(0, along[-1] or 1, left, right), _Scale(*_range(curves, along), bottom, top)
    unit = "picks" if curves.costs is None else "cost of the picks"
    axes: list[Any] = [
        tag("text", unit, x=(left + right) / 2, y=_HEIGHT - 4, kind="middle"),
        tag(
            "text",
            curves.measure,
            transform=f"translate(12 {bottom / 2}) rotate(-90)",
            kind="middle",
        ),
        tag("line", x1=left, x2=right, y1=bottom, y2=bottom, kind="axis"),
    ]
    for place, text in y.ticks():
        axes.append(tag("line", x1=left, x2=right, y1=place, y2=place, kind="grid"))
        axes.append(tag("text", text, x=left - 7, y=place + 4, kind="end"))
    for place, text in x.ticks(1 if curves.costs is None else 0):
        axes.append(tag("line", x1=place, x2=place, y1=bottom, y2=bottom + 5, kind="axis"))
        axes.append(tag("text", text, x=place, y=bottom + 20, kind="middle"))

    xs = x(along)
    edges = np.append(curves.randoms.min(axis=0), curves.randoms.max(axis=0)[::-1])
    lines = [
        tag("polygon", points=_points(np.append(xs, xs[::-1]), y(edges)), kind="spread"),
        tag("polyline", points=_points(xs, y(curves.random)), kind="random"),
        tag("polyline", points=_points(xs, y(curves.picks)), kind="picks"),
    ]
    if curves.bound is not None and y.low <= curves.bound <= y.high:
        level = float(y(curves.bound))
        lines.append(tag("line", x1=left, x2=right, y1=level, y2=level, kind="bound"))
    ends = [
        tag("circle", cx=float(xs[-1]), cy=float(y(curve[-1])), r=4, kind=kind)
        for kind, curve in (("random", curves.random), ("picks", curves.picks))
        if not math.isnan(curve[-1])
    ]
    frame = tag("rect", x=left - 2, y=top, width=right - left + 4, height=bottom - top + 2)
    return _svg(
        f"The {curves.measure} against the {unit}, beside random rows",
        axes,
        tag("clipPath", frame, id="frame"),
        tag("g", lines, clip_path="url(#frame)"),
        ends,
        _readings(curves, xs, top, bottom),
        id="curves",
    )


def _range(curves: Curves, along: Floats) -> tuple[float, float]:
    both = np.vstack([curves.picks, curves.randoms])
    if curves.is_distance:  # the first few picks leave distances that would flatten the rest
        both = both[:, along >= along[-1] / 25]
    values = both[~np.isnan(both)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    # So would a bound that is far off.
    if curves.bound is not None and low / 5 <= curves.bound <= 5 * high:
        low, high = min(low, curves.bound), max(high, curves.bound)
    margin = 0.06 * max(high - low, 1e-3 * high) or 1.0
    return max(low - margin, 0.0), high + margin


def _readings(curves: Curves, xs: Floats, top: int, bottom: int) -> list[Element]:
    """Strips that tell the figures under the pointer."""
    edges = np.concatenate([xs[:1], (xs[1:] + xs[:-1]) / 2, xs[-1:] + 4]).tolist()
    strips = []
    for step, (count, own, random) in enumerate(
        zip(curves.counts.tolist(), curves.picks, curves.random, strict=True)
    ):
        if not math.isnan(own + random):
            text = f"{counted(count, 'pick')}: {number(own)}; random: {number(random)}"
            box = {"x": edges[step], "width": edges[step + 1] - edges[step], "height": bottom - top}
            strips.append(tag("rect", tag("title", text), y=top, kind="reading", **box))
    return strips


def scatter_chart(
    projection: Projection, names: Sequence[str], groups: Ints, colours: dict[int, str]
) -> Element:
    """`names` and `groups` are those of the picks shown. `colours` gives groups their classes."""
    everything = np.vstack([projection.rows, projection.picks, projection.target])
    x, y = (
        _Scale(*_extent(everything[:, axis]), start, end)
        for axis, start, end in ((0, 16, _WIDTH - 24), (1, _HEIGHT - 16, 20))
    )
    dots: dict[str, list[str]] = {"": []}
    codes = [-1] * len(projection.rows) if projection.groups is None else projection.groups.tolist()
    for code, across, up in zip(codes, *_placed(projection.rows, x, y), strict=True):
        dots.setdefault(colours.get(code, ""), []).append(f"M{across:.1f} {up:.1f}h.1")
    for across, up in zip(*_placed(projection.target, x, y), strict=True):
        dots.setdefault("target", []).append(f"M{across:.1f} {up:.1f}h.1")
    cloud = [tag("path", d="".join(path), kind=f"rows {colour}") for colour, path in dots.items()]

    marks, numbers, taken = [], [], np.empty((0, 2))
    size = 4.5 if len(names) <= 100 else 3.2
    shown = zip(projection.places, names, groups, *_placed(projection.picks, x, y), strict=True)
    for place, name, group, across, up in shown:
        kind = f"pick {colours.get(int(group), '')}"
        marks.append(tag("circle", tag("title", name), cx=across, cy=up, r=size, kind=kind))
        if place < _NUMBERED and (np.abs(taken - (across, up)).max(axis=1) > 14).all():
            numbers.append(tag("text", str(place + 1), x=across + 5, y=up - 5, kind="order"))
            taken = np.vstack([taken, (across, up)])
    description = "The picks over a sample of the rows, in two dimensions"
    return _svg(description, cloud, marks[::-1], numbers, id="projection")


def _extent(values: Floats) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (low - abs(low) - 1, high + abs(high) + 1)


def _placed(points: Floats, x: _Scale, y: _Scale) -> tuple[list[float], list[float]]:
    return x(points[:, 0]).tolist(), y(points[:, 1]).tolist()
