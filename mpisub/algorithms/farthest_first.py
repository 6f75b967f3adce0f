"""Farthest-first traversal (Gonzalez, 1985): its very picks, in a few passes.

The machines send their farthest rows. The centre traverses those for as long as they are farther
than every row left behind, and all rows then meet the new picks in one matrix product.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.algorithms.job import Job
from mpisub.core.arrays import Floats
from mpisub.core.notes import note, progress
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.k_center import KCenter, Reach, first_row
from mpisub.search.farthest import traverse
from mpisub.search.filters import Threshold

# In units of √(nk) rows.
_SENT_AT_FIRST, _MOST_SENT = 0.25, 8.0
_LEAST_SENT = 512
_SECONDS_BETWEEN_SAVES = 0.5


def farthest_first(job: Job, f: KCenter) -> tuple[Rows, list[Reach]]:
    """Return the picks, and each group as its own traversal left it."""
    saved = job.machines.broadcast(job.saved) or {"numbers": [], "gaps": []}
    if saved["numbers"]:
        note(f"resuming after {len(saved['numbers']):,} picks")
    earlier = job.partition.fetch(np.array(saved["numbers"], np.int64))
    parts, gaps, reaches = [earlier], [np.array(saved["gaps"], np.float64)], []
    saved_at = -np.inf

    def save() -> None:
        nonlocal saved_at
        if job.save is not None:
            numbers = np.concatenate([part.numbers for part in parts])
            job.save({"numbers": numbers.tolist(), "gaps": np.concatenate(gaps).tolist()})
        saved_at = time.monotonic()

    with progress("picking", job.k - len(earlier)) as advance:

        def keep(picks: Rows, before: Floats) -> None:
            parts.append(picks)
            gaps.append(before)
            advance(len(picks))
            if time.monotonic() > saved_at + _SECONDS_BETWEEN_SAVES:
                save()

        for group in f.groups():
            reaches.append(reach := f.start(group))
            at = f.places_in(group, earlier)
            cap = job.k if job.limit.caps is None else min(int(job.limit.caps[group]), job.k)
            reach.nearest.expect(cap)
            reach.extend(earlier.take(at), gaps[0][at])
            _traverse(job, reach, cap, keep)
    save()
    order = np.argsort(-np.concatenate(gaps), kind="stable")[: job.k]
    return concatenate(parts).take(order), reaches


def _traverse(job: Job, reach: Reach, k: int, keep: Callable[[Rows, Floats], Any]) -> None:
    machines, rows, unit = job.machines, reach.data.rows, (reach.data.n * k) ** 0.5
    if k and not reach.nearest.met:
        first = first_row(reach.data, reach.is_client)
        reach.extend(first, before := np.full(len(first), np.inf))
        keep(first, before)
    share = _SENT_AT_FIRST
    while room := k - len(reach.numbers):
        with machines.round("filter"):
            gaps = reach.gaps()
            threshold = _farthest(reach, gaps, max(int(share * unit), _LEAST_SENT))
            at = np.flatnonzero(threshold.met_by(gaps, rows.numbers))
            sent = machines.gather(replace(rows.take(at), scores=gaps[at])).ascending()
        with machines.round("pick"):
            found = None
            if machines.is_central:
                assert sent.scores is not None
                with machines.others_waiting():
                    places, before = traverse(reach.geometry, sent, sent.scores, threshold, room)
                found = replace(sent.take(places), scores=None), before
            picks, before = machines.broadcast(found)
            keep(picks, before)
            reach.extend(picks, before)
        if threshold.number < 0:  # every row that could be picked was sent
            return
        if 4 * len(picks) < len(reach.numbers) or len(picks) < 4:
            share = min(2 * share, _MOST_SENT, max(reach.data.n / 8 / unit, share))


def _farthest(reach: Reach, gaps: Floats, count: int) -> Threshold:
    """Return the threshold that just the `count` farthest rows meet, if so many have a gap."""
    machines = reach.data.machines
    least = machines.kth_largest(gaps, count)
    if least <= reach.no_gap:
        return Threshold(reach.no_gap, -1)
    [wider] = machines.total(np.array([np.count_nonzero(gaps > least)]))
    tied = reach.data.rows.numbers[gaps == least]
    return Threshold(least, int(-machines.kth_largest(-tied, count - int(wider))))
