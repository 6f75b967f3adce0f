"""What the studies' reports share: CSV files, and figures with error bars."""

import io
import statistics
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpisub.core.notes import warn
from mpisub.io.output import replacing, write_csv

Row = dict[str, Any]
#: For each x, the figure of every seed or repeat.
Points = Mapping[Any, Sequence[float]]
#: Draws on a matplotlib `Axes`.
Panel = Callable[[Any], None]

GUIDE = {"color": "0.35", "linestyle": "--", "linewidth": 1}
# Okabe and Ito's colours, and markers that tell the series apart in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_MARKERS = "osD^vPX*"
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a file's name is no formula
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1,
}


def write_table(path: Path, rows: Sequence[Row]) -> None:
    with replacing(str(path)) as temporary:
        write_csv([rows[0], *(row.values() for row in rows)], temporary)


def grouped(rows: Iterable[Row], key: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def points_of(rows: Iterable[Row], x: str, y: str, unit: float = 1) -> Points:
    known = (row for row in rows if row[y] is not None)
    return {at: [row[y] / unit for row in group] for at, group in grouped(known, x).items()}


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def draw_spread(axes: Any, points: Points, label: str, series: int, **style: Any) -> None:
    """Draw the medians, with bars from the least figure to the greatest."""
    xs = sorted(points)
    middles = [statistics.median_low(points[x]) for x in xs]
    below = [middle - min(points[x]) for x, middle in zip(xs, middles, strict=True)]
    above = [max(points[x]) - middle for x, middle in zip(xs, middles, strict=True)]
    usual = {"color": COLOURS[series % len(COLOURS)], "marker": _MARKERS[series % len(_MARKERS)]}
    usual |= {"label": textwrap.fill(printable(label), 44, max_lines=3)}
    axes.errorbar(xs, middles, [below, above], markersize=4, capsize=2.5, lw=1.2, **usual | style)


def log_x(axes: Any, label: str, ticks: Mapping[Any, str]) -> None:
    axes.set(xscale="log", xlabel=label)
    axes.set_xticks(list(ticks), list(ticks.values()), rotation=45 * (len(ticks) > 7))
    axes.set_xticks([], minor=True)


def log_y(axes: Any) -> None:
    """Call it after drawing. The axis spans a factor of 4 at least, so that noise looks small."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    margin = max(4 * low / high, 1) ** 0.5
    axes.set_ylim(low / margin, high * margin)
    marks = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 300 * low else (1,)
    axes.yaxis.set_major_locator(LogLocator(subs=marks))
    axes.yaxis.set_major_formatter(lambda y, _: f"{y:,.0f}" if y >= 10 else f"{y:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def save_figure(
    stem: Path, title: str, panels: Sequence[Panel], has_one_legend: bool = False,
    formats: Sequence[str] = ("pdf", "png"),
) -> None:  # fmt: skip
    """Each panel has its own legend, unless the first one's serves all."""
    try:
        import matplotlib
        from matplotlib.figure import Figure
    except ImportError:
        warn("no plot, as matplotlib is missing; install the `plot` extra and run this again")
        return
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = -(-len(panels) // across)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        size = 6.5 + 1.5 * across, 1 + 3.3 * down
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(textwrap.fill(printable(title), 90 if across == 1 else 125), fontsize=10)
        for place, panel in enumerate(panels, 1):
            panel(axes := figure.add_subplot(down, across, place))
            axes.grid(alpha=0.25)
            axes.set_axisbelow(True)
            if not has_one_legend:
                axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)
        if has_one_legend:
            handles, labels = figure.axes[0].get_legend_handles_labels()
            columns = 6 if max(map(len, labels)) < 25 and across == 3 else 3
            figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        for format in formats:
            # In memory first: matplotlib hides a failed write behind an error of its own.
            figure.savefig(picture := io.BytesIO(), format=format, dpi=100)
            with replacing(f"{stem}.{format}") as temporary:
                Path(temporary).write_bytes(picture.getvalue())
