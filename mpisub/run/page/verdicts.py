"""The page's two answers, in words."""

import math
from typing import NamedTuple

import numpy as np

from mpisub.problem.distances import TableProblem
from mpisub.problem.problem import Problem
from mpisub.result import UNREACHED, Result
from mpisub.run.page.curves import Curves
from mpisub.run.page.markup import counted, legible, number, percent, proven

# Changes below this share count as none.
_SLIGHT = 0.01
# What the second half of the picks may change, if k is to count as nearly enough.
_MODEST = 0.05
_PROVEN_GOOD = 0.9


class Verdict(NamedTuple):
    headline: str
    reasons: list[str]


def is_it_good(result: Result, curves: Curves) -> Verdict:
    own, random = float(curves.picks[-1]), float(curves.random[-1])
    if not result.indices:
        return Verdict("Nothing was picked", ["There is nothing to compare."])
    share, proof = _proof(result, curves)
    reasons = [] if math.isnan(own + random) else _against_random(curves, own, random)
    lead = (random - own if curves.is_distance else own - random) / (max(own, random) or 1)
    if result.cost_lower_bound is not None and result.cost is not None:
        reasons.append(
            f"They cost {number(result.cost)}, and no picks reach the target for less than "
            f"{proven(result.cost_lower_bound, is_lower=True)}."
        )
        share = result.cost_lower_bound / result.cost if result.cost else 1.0
    else:
        reasons.append(proof)
    if result.broken_limits:
        faults = [f"{legible(fault[0].upper() + fault[1:])}." for fault in result.broken_limits]
        return Verdict("No: it breaks the limit", faults + reasons[:1])
    if result.advice and result.advice.startswith(UNREACHED):
        reasons.insert(0, f"{legible(result.advice[0].upper() + result.advice[1:])}.")
        if math.isnan(own):
            return Verdict("No: some clients are not reached", reasons[:1])
    if share >= 1 - 1e-9:
        return Verdict("Yes: none is better", reasons)
    if share >= _PROVEN_GOOD and not lead < -_SLIGHT:
        return Verdict("Yes: close to the best possible", reasons)
    if math.isnan(lead):
        return Verdict("Hard to tell", reasons)
    if abs(lead) <= _SLIGHT:
        return Verdict("About as good as random rows", reasons)
    return Verdict("Better than random rows" if lead > 0 else "Worse than random rows", reasons)


def _against_random(curves: Curves, own: float, random: float) -> list[str]:
    rivals = "as many random rows" if curves.costs is None else "random rows for the same money"
    if curves.sample and curves.measure == "radius":
        theirs = f"at least {number(random)}"
    else:
        theirs = f"about {number(random, 3)}" if curves.sample else number(random)
    reasons = [f"The {curves.measure} is {number(own)}, against {theirs} for {rivals}."]
    is_level = curves.picks <= random if curves.is_distance else curves.picks >= random
    count = int(curves.counts[is_level.argmax()])
    if is_level.any() and 0 < count < 0.95 * curves.counts[-1]:
        first = "pick does" if count == 1 else f"{count:,} picks do"
        reasons.append(f"The first {first} as well as all of those.")
    return reasons


def _proof(result: Result, curves: Curves) -> tuple[float, str]:
    """Return how near the best the picks are proven to be, from 0 to 1, and that in words."""
    own, bound = float(curves.picks[-1]), curves.bound
    if curves.is_distance and own == 0:
        return 1.0, "Every row coincides with a pick."
    if curves.is_distance and bound:
        excess = max(math.ceil(1000 * (own / bound - 1) - 1e-6), 0) / 1000
        gap = f"{percent(excess)} above" if excess < 1 else f"{proven(own / bound, False)} times"
        least = proven(bound, is_lower=True)
        return (
            bound / own,
            f"Proven: no picks get below {least}, so this is at most {gap} the best.",
        )
    share = result.guarantee or 0.0
    if bound is not None and not curves.is_distance:
        share = max(share, own / bound if bound else 1.0)
    if curves.is_distance or not share:
        hint = "" if result.parameters.get("certify") else " --certify looks for one."
        return 0.0, f"No bound on the best possible {curves.measure} is proven.{hint}"
    # Rounded down, past the margin that bounds carry against rounding.
    text = f"Proven: at least {math.floor(1000 * share + 1e-6) / 10:g}% of the best possible value"
    text += "." if bound is None else f", which is at most {proven(bound, is_lower=False)}."
    is_loose = share < _PROVEN_GOOD and not result.parameters.get("certify")
    return share, text + (" --certify may prove more." if is_loose else "")


def is_it_enough(result: Result, curves: Curves, problem: Problem) -> Verdict:
    count, end = len(result.indices), float(curves.picks[-1])
    # With scores, the supremum holds only for k picks.
    ceiling = problem.supremum if problem.partition.rows.scores is None else math.inf
    is_chosen = result.algorithm != "evaluate"
    if problem.constraint.cover is not None and is_chosen:
        return Verdict("Yes: the target is reached", [f"It took {counted(count, 'pick')}."])
    if count + len(problem.initial) == problem.partition.n:
        return Verdict("Yes: there are no more rows", ["Every row is chosen."])
    if end == 0 if curves.is_distance else result.value >= ceiling * (1 - 1e-9):
        return Verdict("Yes: more picks would add nothing", [_all_there_is(curves)])
    if (
        is_chosen
        and problem.constraint.is_cardinality
        and count < problem.k
        and problem.method.finish != "none"
    ):
        stop = f"The run stopped at {count:,} of {problem.k:,}: it found no row that adds anything."
        return Verdict("Yes: it is more than was needed", [stop])
    if isinstance(problem, TableProblem) and math.isnan(end):
        return Verdict("More picks would still help", ["Other rows reach more of the clients."])
    half, most = (np.searchsorted(curves.counts, count * tenths // 10) for tenths in (5, 9))
    halfway = float(curves.picks[half])
    if count < 2 or math.isnan(halfway) or not max(halfway, end):
        return Verdict("Too few picks to tell", ["Run with more, to see where the curve flattens."])
    reasons = [_change(curves, at) for at in dict.fromkeys((int(half), int(most)))]
    if not curves.is_distance and result.value > ceiling / 1000:
        reasons.append(f"All rows together are worth at most {number(ceiling)}.")
    if not is_chosen:
        reasons.append("This follows the order in which the picks were given.")
    change = abs(end - halfway) / max(halfway, end)
    if change <= _SLIGHT:
        return Verdict("Yes: half as many would do", reasons)
    if change <= _MODEST:
        return Verdict("Nearly: the curve is flattening", reasons)
    return Verdict("More picks would still help", reasons)


def _all_there_is(curves: Curves) -> str:
    if curves.is_distance:
        return f"The {curves.measure} is 0."
    return "The picks reach the highest value that any number of rows could."


def _change(curves: Curves, step: int) -> str:
    before, end = float(curves.picks[step]), float(curves.picks[-1])
    count = int(curves.counts[-1] - curves.counts[step])
    last = "The last pick" if count == 1 else f"The last {count:,} picks"
    if curves.is_distance:
        return f"{last} lowered the {curves.measure} by {percent(1 - end / before)}."
    return f"{last} brought {percent(1 - before / end)} of the value."
