"""The summary's lines about costs, groups and limits."""

import math

from mpisub.result import Result

_GROUPS_SHOWN = 10


def limit_lines(result: Result) -> dict[str, str]:
    """Return lines by their headings. One of them may replace the summary's `quality`."""
    lines = {}
    if result.cost is not None and result.cost_lower_bound is not None:
        lines["quality"] = _cover_quality(result.cost, result.cost_lower_bound)
    if result.broken_limits:
        lines["quality"] = "breaks the limit: " + "; ".join(result.broken_limits)
    if result.cost is not None:
        budget = result.parameters.get("budget")
        lines["spent"] = f"{result.cost:,.8g}"
        lines["spent"] += "" if budget is None else f" of a budget of {budget:,.8g}"
    if result.group_counts is not None:
        lines["groups"] = _groups(result.group_counts)
    return lines


def _cover_quality(cost: float, least: float) -> str:
    if cost <= least * (1 + 1e-9):
        return "no picks reach the target for less"
    floor = f"no picks reach the target for less than {least:,.8g}"
    if cost > 100 * least:
        return floor
    return f"costs at most {math.ceil(1000 * (cost / least - 1) - 1e-6) / 10:g}% too much: {floor}"


def _groups(counts: dict[str, int]) -> str:
    if len(counts) > _GROUPS_SHOWN:
        least, most = min(counts.values()), max(counts.values())
        each = f"{most:,}" if least == most else f"{least:,} to {most:,}"
        return f"{each} from each of {len(counts):,}"
    return ", ".join(
        f"{count:,} from {name if name.isprintable() and len(name) <= 40 else repr(name[:40])}"
        for name, count in counts.items()
    )
