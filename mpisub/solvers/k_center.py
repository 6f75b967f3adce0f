"""Farthest-first traversal (Gonzalez, 1985): its very picks, in a few passes.

The ranks send their farthest rows. The centre traverses those for as long as they are farther
than every row left behind, and all rows then meet the new picks in one matrix product.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats
from mpisub.core.notes import note, progress
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.k_center import KCenter, Reach, first_row
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.farthest import traverse
from mpisub.sequential.filters import Threshold

# In units of √(nk) rows.
_SENT_AT_FIRST, _MOST_SENT = 0.25, 8.0
_LEAST_SENT = 512


def farthest_first(problem: OracleProblem, f: KCenter) -> tuple[Rows, list[Reach]]:
    """Return the picks, and each group as its own traversal left it."""
    saved = problem.checkpoint.state or {"numbers": [], "gaps": []}
    if saved["numbers"]:
        note(f"resuming after {len(saved['numbers']):,} picks")
    earlier = problem.partition.fetch(np.array(saved["numbers"], np.int64))
    parts, gaps, reaches = [earlier], [np.array(saved["gaps"], np.float64)], []

    def save() -> None:
        numbers = np.concatenate([part.numbers for part in parts]).tolist()
        problem.checkpoint.save({"numbers": numbers, "gaps": np.concatenate(gaps).tolist()})

    with progress("picking", problem.k - len(earlier)) as advance:

        def keep(picks: Rows, before: Floats) -> None:
            parts.append(picks)
            gaps.append(before)
            advance(len(picks))
            if len(parts) == 2 or problem.checkpoint.is_due():
                save()

        for group in f.groups():
            reaches.append(reach := f.start(group))
            at = f.places_in(group, earlier)
            cap = (
                problem.k
                if problem.constraint.caps is None
                else min(int(problem.constraint.caps[group]), problem.k)
            )
            reach.nearest.expect(cap)
            reach.extend(earlier.take(at), gaps[0][at])
            _traverse(problem, reach, cap, keep)
    save()
    order = np.argsort(-np.concatenate(gaps), kind="stable")[: problem.k]
    return concatenate(parts).take(order), reaches


def _traverse(
    problem: OracleProblem, reach: Reach, k: int, keep: Callable[[Rows, Floats], Any]
) -> None:
    comm, rows, unit = problem.comm, reach.data.rows, (reach.data.n * k) ** 0.5
    if k and not reach.nearest.met:
        first = first_row(reach.data, reach.is_client)
        reach.extend(first, before := np.full(len(first), np.inf))
        keep(first, before)
    share = _SENT_AT_FIRST
    while room := k - len(reach.numbers):
        with comm.round("filter"):
            gaps = reach.gaps()
            threshold = _farthest(reach, gaps, max(int(share * unit), _LEAST_SENT))
            at = np.flatnonzero(threshold.met_by(gaps, rows.numbers))
            sent = comm.gather_rows(replace(rows.take(at), scores=gaps[at])).ascending()
        with comm.round("pick"):
            found = None
            if comm.is_root:
                assert sent.scores is not None
                with comm.others_waiting():
                    places, before = traverse(reach.geometry, sent, sent.scores, threshold, room)
                found = replace(sent.take(places), scores=None), before
            picks, before = comm.broadcast(found)
            keep(picks, before)
            reach.extend(picks, before)
        if threshold.number < 0:  # every row that could be picked was sent
            return
        if 4 * len(picks) < len(reach.numbers) or len(picks) < 4:
            share = min(2 * share, _MOST_SENT, max(reach.data.n / 8 / unit, share))


def _farthest(reach: Reach, gaps: Floats, count: int) -> Threshold:
    """Return the threshold that just the `count` farthest rows meet, if so many have a gap."""
    comm = reach.data.comm
    least = comm.kth_largest(gaps, count)
    if least <= reach.no_gap:
        return Threshold(reach.no_gap, -1)
    [wider] = comm.allreduce_sum(np.array([np.count_nonzero(gaps > least)]))
    tied = reach.data.rows.numbers[gaps == least]
    return Threshold(least, int(-comm.kth_largest(-tied, count - int(wider))))
