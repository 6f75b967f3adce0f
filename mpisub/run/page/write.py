"""Gather what the page shows, and write it."""

from collections.abc import Sequence
from typing import Any

from mpisub.problem.problem import SpreadSolution
from mpisub.result import Result
from mpisub.run.options import Request
from mpisub.run.page import chance, verdicts
from mpisub.run.page.command import to_repeat
from mpisub.run.page.curves import curves_of
from mpisub.run.page.document import Findings, html, save_page
from mpisub.run.page.projection import projected
from mpisub.run.plan import Plan


def write_page(
    request: Request,
    plan: Plan,
    result: Result,
    solution: SpreadSolution,
    group_names: Sequence[str] | None,
    scored: Any,
) -> None:
    """All ranks make the call. `scored` is what `evaluate` was given, or None."""
    problem = plan.problem
    picks = chance.described(problem, solution)
    sizes = chance.group_sizes(problem, len(group_names or ()))
    curves, projection = curves_of(plan, result, picks, sizes), projected(problem, result, picks)
    if curves is None or projection is None or request.running.report is None:
        return
    found = Findings(
        result,
        picks,
        curves,
        projection,
        verdicts.is_it_good(result, curves),
        verdicts.is_it_enough(result, curves, problem),
        group_names,
        sizes,
        to_repeat(request, result.ranks, scored),
    )
    save_page(html(found), request.running.report)
