"""A result in a few lines, for a person."""

import math
from typing import Any

from mpisub.cli.limit_summary import limit_lines
from mpisub.result import UNREACHED, Result
from mpisub.run.dedup_facts import how_many_missed, how_many_went, largest_groups, threshold_of

_PICKS_SHOWN = 10


def summary(result: Result, saved_to: str | None) -> str:
    is_dedup, count = result.algorithm == "dedup", len(result.indices)
    verb = {"evaluate": "Scored", "dedup": "Kept"}.get(result.algorithm, "Picked")
    lines = _dedup_lines(result) if is_dedup else _value_lines(result)
    lines |= limit_lines(result)
    lines["rows"] = _first([str(index) for index in result.indices[: _PICKS_SHOWN + 1]])
    if result.labels:
        lines["labels"] = _first([_printable(label) for label in result.labels[: _PICKS_SHOWN + 1]])
    lines |= _work_lines(result)
    if result.advice:
        lines["advice"] = result.advice
    if saved_to:
        lines["saved"] = saved_to
    elif count > _PICKS_SHOWN and verb != "Scored":
        lines["saved"] = "nowhere; --out FILE saves every pick, and --json prints them"
    how = f"at {threshold_of(result)}" if is_dedup else f"by {result.objective}"
    heading = f"{verb} {count:,} of {_counted(result.n, 'row')}, {how}."
    return "\n".join([heading, *(f"  {name:<9}{text}" for name, text in lines.items())])


def _dedup_lines(result: Result) -> dict[str, str]:
    lines = {"dropped": how_many_went(result), "missed": how_many_missed(result)}
    if groups := largest_groups(result, 5):
        lines["largest"] = ", ".join(
            f"{size:,} like {f'row {row}' if label is None else _printable(label)}"
            for size, row, label in groups
        )
    if result.other_thresholds:
        lines["others"] = "; ".join(
            f"{threshold:.15g} would keep about {count:,}"
            for threshold, count in result.other_thresholds
        )
    return lines


def _value_lines(result: Result) -> dict[str, str]:
    is_sampled = result.objective == "influence"
    lines = {"value": _rounded(result.value, 4 if is_sampled else 8)}
    is_exact = result.value_is_exact is not False
    if not is_exact:  # nearest picks that were missed can only understate it
        is_unsure = result.counts is None or "against" in result.parameters
        lines["value"] = ("about " if is_unsure else "at least ") + lines["value"]
    if result.radius is not None:
        del lines["value"]  # a constant less the radius
        lines["quality"] = _distance_quality(result, f"radius {result.radius:,.7g}", result.radius)
    elif result.mean_distance is None:
        lines["quality"] = _quality(result)
    else:
        text = f"mean {'' if result.mean_squared_distance is None else 'squared '}distance "
        text += f"{'' if is_exact else 'at most '}{result.mean_distance:,.7g}"
        lines["quality"] = _distance_quality(result, text, result.mean_distance)
    if estimates := _estimates(result):
        lines["estimate"] = estimates
    return lines


def _work_lines(result: Result) -> dict[str, str]:
    lines = {}
    seconds = sum(stage["seconds"] for stage in result.stages)
    lines["cost"] = (
        f"{seconds:.2f} s on {_counted(result.ranks, 'rank')}, "
        f"at most {max(result.peak_memory_mb):,.0f} MB a rank"
    )
    if result.rounds:
        # Before supersteps, graph-greedy's only rounds are those of exact greedy on a small input.
        name = "greedy" if result.algorithm == "graph-greedy" else result.algorithm
        lines["rounds"] = f"{result.rounds} of {name}; {_traffic(result)}"
    if result.supersteps is not None:
        steps = _counted(result.supersteps, "superstep")
        if not result.rounds:
            lines["steps"] = f"{steps} of {result.algorithm}; no rows sent to rank 0"
        elif result.supersteps:
            lines["steps"] = f"then swaps, in {steps}"
    return lines


def listing(facts: dict[str, Any]) -> str:
    """Lay facts out a line each."""

    def worded(fact: Any) -> str:
        if isinstance(fact, list):
            return "; ".join(map(worded, fact)) or "none"
        if isinstance(fact, bool) or fact is None:
            return {True: "yes", False: "no", None: "none"}[fact]
        if isinstance(fact, str):
            return fact if fact.isprintable() else repr(fact)
        return f"{fact:,}" if isinstance(fact, int) else f"{fact:,.8g}"

    width = max(map(len, facts)) + 2
    return "\n".join(f"{name.replace('_', ' '):<{width}}{worded(x)}" for name, x in facts.items())


def _estimates(result: Result) -> str:
    distance, recall = result.estimated_random_distance, result.estimated_recall
    parts = []
    if distance is not None:
        parts.append(f"as many random rows have distance {_rounded(distance, 3)}")
    parts += [] if recall is None else [f"the lists' recall is {recall:.0%}"]
    return "; ".join(parts) + " (from samples)" * bool(parts)


def _rounded(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):,.8g}"


def _traffic(result: Result) -> str:
    sampled, sent = result.sample_size, result.sent_to_central
    if sampled:
        return f"{_counted(sampled, 'row')} sampled, {sent:,} more sent to rank 0"
    return f"{'all ' if sent == result.n > 1 else ''}{_counted(sent, 'row')} sent to rank 0"


def _distance_quality(result: Result, text: str, distance: float) -> str:
    """The value of facility location is mostly a constant, so a share of it would flatter."""
    least, count = result.distance_lower_bound, len(result.indices)
    rivals = f"no {_counted(max(result.k, count), 'row')}"
    if any(result.parameters.get(name) is not None for name in ("budget", "quota", "groups")):
        rivals = "no rows within the limit"
    if (result.advice or "").startswith(UNREACHED):
        text += ", over the clients that are reached"
        if least is None:
            return text
    if distance == 0 or (least is not None and distance <= least * (1 + 1e-9)):
        return f"{text}; {rivals} can do better"
    if not least:
        is_tried = result.parameters.get("certify")
        return f"{text}; not proven" + ("" if is_tried else " (--certify finds a bound)")
    gap = math.ceil(1000 * (distance / least - 1)) / 10
    closeness = f"within {gap:g}%" if gap < 10 else f"these are up to {gap:,.0f}% above that"
    return f"{text}; {rivals} can do better than {_rounded_down(least):,.7g} ({closeness})"


def _rounded_down(number: float) -> float:
    step = 10.0 ** (math.floor(math.log10(number)) - 6)
    return math.floor(number / step) * step


def _quality(result: Result) -> str:
    if result.value_is_exact is False and result.objective != "influence":
        return "not proven: chosen and valued from samples (--certify takes every row)"
    if result.sampled_clients is not None and result.upper_bound is None:
        return (
            f"not proven: chosen for {result.sampled_clients:,} sampled clients, "
            "then valued over all rows (--certify finds a bound)"
        )
    proven = result.guarantee or 0.0
    if result.upper_bound is not None:
        proven = max(proven, result.value / result.upper_bound if result.upper_bound else 1.0)
    if result.upper_bound is None and not proven:
        return "not proven (--certify finds a bound)"
    # Rounded down, past the margin that bounds carry against rounding.
    text = f"at least {math.floor(1000 * proven + 1e-6) / 10:g}% of the best possible"
    if result.upper_bound is not None:
        text += f", which is at most {result.upper_bound:,.8g}"
    if result.confidence is not None:
        text += f" (with {result.confidence:.0%} confidence)"
    return text


def _first(words: list[str]) -> str:
    more = ", ..." if len(words) > _PICKS_SHOWN else ""
    return (", ".join(words[:_PICKS_SHOWN]) or "none") + more


def _printable(label: str) -> str:
    short = label if len(label) <= 40 else label[:37] + "..."
    return short if short.isprintable() else repr(short)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
