"""Which rows greedy would have preferred to a pick, had it seen them."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from mpisub.constraints.constraint import Constraint
from mpisub.constraints.rule import Rule
from mpisub.constraints.usage import prefix_sums
from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.sequential.filters import ANY_ROW


class Steps(NamedTuple):
    """What a row had to beat at each step of a greedy path, and what room there was."""

    #: Each pick's key and row number. A path that ran out of rows has one more step: any key wins.
    keys: Floats
    numbers: Ints
    #: The cost and the value of each prefix.
    spent: Floats
    values: Floats
    #: The last step at which each group had room.
    closes: Ints | None


class PathCheck(NamedTuple):
    """How some rows fare against a greedy path."""

    #: The key with which each would have displaced a pick, or 0.
    keys: Floats
    #: For the others, the nearest that each came, as a share of the key that it had to beat.
    closeness: Floats
    #: No row displaces a pick before this step.
    confirmed: int


def steps_of(path: Solution, constraint: Constraint, rule: Rule) -> Steps:
    rows, values, closes = path.rows, prefix_sums(path.gains), None
    keys, numbers = rule.keys(path.gains, rows.costs, values[:-1]), rows.numbers
    if len(path) < constraint.k and values[-1] < rule.enough:
        keys, numbers = np.append(keys, math.ulp(0.0)), np.append(numbers, ANY_ROW)
    if constraint.caps is not None and rows.groups is not None:
        closes = np.full(len(constraint.caps), -1)
        np.maximum.at(closes, rows.groups, rows.positions)
        closes[np.bincount(rows.groups, minlength=len(closes)) < constraint.caps] = len(path)
    spent = prefix_sums(np.zeros(len(rows)) if rows.costs is None else rows.costs)
    return Steps(keys, numbers, spent, values, closes)


def last_feasible_prefix(steps: Steps, constraint: Constraint, rows: Rows, at: Ints) -> Ints:
    """Return the last step at which the constraint had room for each row, or -1."""
    last = np.full(len(at), len(steps.spent) - 1)
    if constraint.budget is not None and rows.costs is not None:
        costs, allowance = rows.costs[at], constraint.allowance
        last = np.searchsorted(steps.spent, allowance - costs, "right") - 1
        # Rounding may put that one off: settle it by the same sum that greedy tests.
        spent = np.append(steps.spent, np.inf)
        while (fits := spent[last + 1] + costs <= allowance).any():
            last += fits
        while (is_over := (last >= 0) & (spent[last] + costs > allowance)).any():
            last -= is_over
    if steps.closes is not None and rows.groups is not None:
        last = np.minimum(last, steps.closes[rows.groups[at]])
    return last


def check_in_batches(
    f: Oracle, constraint: Constraint, rule: Rule, rows: Rows, eligible: Mask, path: Solution,
    start: int,
) -> PathCheck:  # fmt: skip
    """Try each row from step `start` on, wherever its last known key would win."""
    steps = steps_of(path, constraint, rule)
    keys, closeness, confirmed = np.zeros(len(rows)), np.zeros(len(rows)), len(path)
    last = np.where(eligible, last_feasible_prefix(steps, constraint, rows, rows.positions), -1)
    bounds = rule.keys(f.singleton_bounds(rows), rows.costs)
    along = range(start, len(steps.keys))
    states = zip(along, map(f.copy, f.states_along(path.rows, along)), strict=True)
    while block := list(islice(states, f.states_at_once)):
        live = np.flatnonzero((last >= block[0][0]) & (bounds >= steps.keys[block[-1][0]]))
        for chunk in (live[span] for span in spans(len(live), f.chunk_rows)):
            f.prefetch(rows, chunk)
            for step, state in block:
                at = chunk[(bounds[chunk] >= steps.keys[step]) & (last[chunk] >= step)]
                if len(at):
                    bounds[at], wins = _try(f, rule, rows, at, state, steps, step)
                    if step < len(path):
                        closeness[at] = np.maximum(closeness[at], bounds[at] / steps.keys[step])
                    keys[at[wins]], last[at[wins]] = bounds[at[wins]], -1
                    confirmed = min(confirmed, step) if wins.any() else confirmed
    return PathCheck(keys, np.where(keys > 0, 0, closeness), confirmed)


def _try(
    f: Oracle, rule: Rule, rows: Rows, at: Ints, state: State, steps: Steps, step: int
) -> tuple[Floats, Mask]:
    costs, to_beat = None if rows.costs is None else rows.costs[at], steps.keys[step]
    low, high = f.gain_bounds(state, rows, at)
    # Cheap bounds may differ in their last bits from one batch to another.
    unsure = (rule.keys(high, costs, steps.values[step]) >= to_beat) & (low < high)
    gains = high.copy()
    gains[unsure] = f.gains(state, rows, at[unsure])
    keys = rule.keys(gains, costs, steps.values[step])
    wins_a_tie = rows.numbers[at] < steps.numbers[step]
    return keys, (keys > to_beat) | ((keys == to_beat) & wins_a_tie)
