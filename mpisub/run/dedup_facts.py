"""What both the summary and the report say of `dedup`'s result."""

import heapq

from mpisub.result import Result


def threshold_of(result: Result) -> str:
    asked = result.parameters
    if asked["radius"] is not None:
        return f"a radius of {asked['radius']:.15g}"
    return f"a {asked['metric']} similarity of {asked['similarity']:.15g}"


def how_many_went(result: Result) -> str:
    """Say also why there are rows that no pick stands for."""
    gone, asked = result.n - len(result.indices), result.parameters
    rest = result.n - int(sum(result.counts or ()))
    text = f"{gone:,} row{'s' * (gone != 1)} ({100 * gone / result.n:.3g}%)"
    reasons = {
        "duplicates of --against": "against" in asked,
        "--initial or its duplicates": "initial" in asked,
        "beyond -k": len(result.indices) == result.k < result.n,
        "left out by --missing": asked["missing"] == "drop",
    }
    if rest and any(reasons.values()):
        return f"{text}, of which {rest:,} {' or '.join(x for x in reasons if reasons[x])}"
    return text + ", each with a kept duplicate" * (gone > 0)


def how_many_missed(result: Result) -> str:
    if result.parameters["neighbours"] == "all":
        return "none: every pair was compared"
    if not result.missed:
        return "none in an exact check of a sample of the kept rows"
    return f"an estimated {100 * result.missed:.2g}% of the kept rows still have a kept duplicate"


def largest_groups(result: Result, count: int) -> list[tuple[int, int, str | None]]:
    """Return the size, the kept row and its label, for each of the largest groups of copies."""
    sizes, labels = result.counts or [], result.labels
    top = heapq.nlargest(count, range(len(sizes)), sizes.__getitem__)
    return [
        (int(sizes[at]), result.indices[at], labels[at] if labels else None)
        for at in top
        if sizes[at] > 1
    ]
