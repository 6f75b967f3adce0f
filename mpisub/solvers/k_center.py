"""Farthest-first traversal (Gonzalez, 1985), exactly, in a few passes.

The ranks send their farthest rows. The root traverses those for as long as they are farther than
every row left behind, and all rows then meet the new picks in one matrix product.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisub.bounds.radius import by_second_nearest, by_triangle_inequality
from mpisub.core.arrays import Floats
from mpisub.core.notes import note, progress
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.k_center import CentreDistances, first_row, in_group, radii
from mpisub.objectives.oracle import Solution
from mpisub.problem.location import LocationProblem, Traversal
from mpisub.sequential.farthest import traverse
from mpisub.sequential.filters import Threshold

# In units of √(nk) rows.
_SENT_AT_FIRST, _MOST_SENT = 0.25, 8.0
_LEAST_SENT = 512


def farthest_first(problem: LocationProblem, certify: bool = False) -> Traversal:
    """Traverse each group. To `certify` is to spend one more pass on the bound."""
    location, constraint = problem.location, problem.constraint
    picks, groups = _traverse_groups(problem)
    own = [picks.take(in_group(location, picks, group)) for group in range(len(groups))]
    pairs = list(zip(groups, own, strict=True))
    left = [np.append(gaps.before, gaps.widest())[len(kept)] for gaps, kept in pairs]
    widest = max((gap for gap in left if gap < np.inf), default=groups[0].no_gap)
    least = by_triangle_inequality(problem, float(radii(location, widest)))
    # Where -k leaves the groups' shares open, no group's witnesses need outnumber its picks.
    if certify and (constraint.is_cardinality or not constraint.k_binds):
        least = max(least, *(by_second_nearest(problem, *pair) for pair in pairs))
    solution = Solution(picks, np.zeros(len(picks)))
    return Traversal(
        solution, None, np.inf, algorithm="greedy", radius_lower_bound=least, groups=groups
    )


def _traverse_groups(problem: LocationProblem) -> tuple[Rows, list[CentreDistances]]:
    location, caps, checkpoint = problem.location, problem.constraint.caps, problem.checkpoint
    saved = checkpoint.state or {"numbers": [], "gaps": []}
    if saved["numbers"]:
        note(f"resuming after {len(saved['numbers']):,} picks")
    earlier = problem.partition.fetch(np.array(saved["numbers"], np.int64))
    parts, widths, groups = [earlier], [np.array(saved["gaps"], np.float64)], []

    def save() -> None:
        numbers = np.concatenate([part.numbers for part in parts]).tolist()
        checkpoint.save({"numbers": numbers, "gaps": np.concatenate(widths).tolist()})

    with progress("picking", problem.k - len(earlier)) as advance:
        for group in range(location.n_groups):
            groups.append(
                gaps := CentreDistances(location, problem.partition, problem.initial_rows, group)
            )
            at = in_group(location, earlier, group)
            cap = problem.k if caps is None else min(int(caps[group]), problem.k)
            gaps.nearest.keep_codes()
            gaps.extend(earlier.take(at), widths[0][at])
            for picks, before in _passes(gaps, cap):
                parts.append(picks)
                widths.append(before)
                advance(len(picks))
                if len(parts) == 2 or checkpoint.is_due():
                    save()
    save()
    order = np.argsort(-np.concatenate(widths), kind="stable")[: problem.k]
    return concatenate(parts).take(order), groups


def _passes(gaps: CentreDistances, k: int) -> Iterator[tuple[Rows, Floats]]:
    """Yield the picks of each pass, and their gaps."""
    comm, rows, unit = gaps.data.comm, gaps.data.rows, (gaps.data.n * k) ** 0.5
    if k and not gaps.nearest.n_points:
        first = first_row(gaps.data, gaps.is_client)
        gaps.extend(first, before := np.full(len(first), np.inf))
        yield first, before
    # The root would take zero rows to be far apart, so the first stands for them all.
    is_spare = gaps.is_zero & ~rows.mask(
        first_row(gaps.data, gaps.is_zero & gaps.is_client).numbers
    )
    share = _SENT_AT_FIRST
    while room := k - len(gaps.numbers):
        with comm.round("filter"):
            widths = np.where(is_spare, gaps.no_gap, gaps.by_row())
            threshold = _farthest(gaps, widths, max(int(share * unit), _LEAST_SENT))
            at = np.flatnonzero(threshold.met_by(widths, rows.numbers))
            sent = comm.gather_rows(replace(rows.take(at), scores=widths[at])).ascending()
        with comm.round("pick"):
            found = None
            if comm.is_root:
                assert sent.scores is not None
                with comm.others_waiting():
                    places, before = traverse(gaps.geometry, sent, sent.scores, threshold, room)
                found = replace(sent.take(places), scores=None), before
            picks, before = comm.broadcast(found)
            gaps.extend(picks, before)
        yield picks, before
        if threshold.number < 0:  # every row that could be picked was sent
            return
        if 4 * len(picks) < len(gaps.numbers) or len(picks) < 4:
            share = min(2 * share, _MOST_SENT, max(gaps.data.n / 8 / unit, share))


def _farthest(gaps: CentreDistances, widths: Floats, count: int) -> Threshold:
    """Return the threshold that just the `count` farthest rows meet, if so many have a gap."""
    comm = gaps.data.comm
    least = comm.kth_largest(widths, count)
    if least <= gaps.no_gap:
        return Threshold(gaps.no_gap, -1)
    [wider] = comm.allreduce_sum(np.array([np.count_nonzero(widths > least)]))
    tied = gaps.data.rows.numbers[widths == least]
    return Threshold(least, int(-comm.kth_largest(-tied, count - int(wider))))
