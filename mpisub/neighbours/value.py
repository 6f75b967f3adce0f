"""What some picks are worth over all rows, and which pick serves each row."""

import zlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import progress
from mpisub.core.rows import Rows, concatenate
from mpisub.neighbours.anchors import Anchors, groups_of
from mpisub.neighbours.cells import make_cells
from mpisub.neighbours.list_kernels import NO_ENTRY, NUMBER_BITS
from mpisub.neighbours.problem import Location
from mpisub.neighbours.search import nearest_in_cells
from mpisub.neighbours.space import Space
from mpisub.neighbours.tally import Tally, total_of
from mpisub.objectives.oracle import with_scores
from mpisub.problem.checkpoint import PARTS, Arrays, Checkpoint, pieces_of

#: An exact value takes n·k products, which beyond this many picks outgrows the selection.
MOST_PICKS_EXACT = 20_000
# Beyond it, each row meets so many of the first picks, and its nearest few of the others.
_FIRST_PICKS, _NEAREST_FEW, _CELLS_PROBED = 512, 4, 16
_ENTRIES_IN_PIECE = 1 << 23


class Served(NamedTuple):
    gains: Floats
    #: The weighted mean of the rows' dissimilarities to their nearest picks.
    mean: float
    counts: list[float]
    is_exact: bool
    #: For each of this rank's rows: the number of the row that serves it or -1, and how ill.
    by: Ints
    lengths: Floats


def served(
    problem: Location, numbers: Ints, steps: Checkpoint, may_estimate: bool = False
) -> Served:
    """Value the picks of these numbers, in this order, after the initial rows."""
    comm, rows, first = problem.comm, problem.rows, len(problem.initial)
    space = replace(problem.space, is_precise=True)
    is_exact = not may_estimate or len(numbers) <= MOST_PICKS_EXACT
    shared = problem.partition.fetch(numbers if is_exact else numbers[:_FIRST_PICKS])
    picks, at = concatenate([problem.initial, shared]), np.flatnonzero(problem.are_points)
    anchors, places = problem.anchors(picks, space)
    gains = np.zeros(first + len(numbers))
    gains[places], labels, squared = _serve(problem, anchors, at, steps)
    turns = np.append(places, -1)[labels]
    if not is_exact:
        gains[first:] += _serve_through_cells(problem, space, numbers, at, turns, squared)
    lengths = np.full(len(rows), space.worst)
    lengths[at] = np.minimum(space.dissimilarities(squared), space.worst)
    turns = _for_all_rows(problem, picks, at, turns)
    if rows.weights is None:
        counts = comm.allreduce_sum(np.bincount(turns + 1, minlength=len(gains) + 1))
    else:
        counts = Tally(len(gains) + 1).add(turns + 1, rows.weights).totals(comm)
    mean = total_of(comm, problem.weights * lengths) / float(counts.sum())
    by = np.concatenate([problem.initial.numbers, numbers, [-1]])[turns]
    gains = gains[first:]
    if rows.scores is not None:
        gains = gains + comm.allreduce_sum(_scores_here(rows, numbers))
    return Served(gains, mean, counts[first + 1 :].tolist(), is_exact, by, lengths)


def _serve(
    problem: Location, anchors: Anchors, at: Ints, steps: Checkpoint
) -> tuple[Floats, Ints, Floats]:
    """Return the anchors' gains, and each of these rows' nearest with its squared distance."""
    rows, count = problem.rows, len(anchors.points)
    gains, labels, squared = np.zeros(count), np.empty(len(at), np.int64), np.empty(len(at))

    def work(places: Ints) -> Arrays:
        tally, mine = Tally(count), at[places]
        found, lengths = anchors.serve(rows, mine, problem.weights[mine], tally)
        totals = tally.totals(problem.comm)
        return {"at": mine, "labels": found, "squared": lengths, "gains": totals}

    pieces = pieces_of(rows.numbers[at], PARTS if count > _FIRST_PICKS * problem.n_groups else 1)
    name = f"value of {zlib.crc32(anchors.points.numbers.tobytes())} {count}"
    with progress("valuing the picks", len(pieces)) as advance:
        for piece, places in enumerate(pieces):
            done = steps.by_row(f"{name} {piece}", rows, partial(work, places), ("gains",))
            labels[places], squared[places] = done["labels"], done["squared"]
            gains += done["gains"]
            advance(1)
    return gains, labels, squared


def _scores_here(rows: Rows, numbers: Ints) -> Floats:
    scores = np.zeros(len(numbers))
    is_here = np.isin(numbers, rows.numbers)
    scores[is_here] = with_scores(scores[is_here], rows, rows.find(numbers))
    return scores


def _for_all_rows(problem: Location, picks: Rows, at: Ints, turns: Ints) -> Ints:
    """A row that is like no pick goes with the first of its group, as ties do."""
    rows, firsts = problem.rows, np.full(problem.n_groups, -1)
    firsts[groups_of(picks, picks.positions, problem.n_groups)[::-1]] = picks.positions[::-1]
    found = firsts[groups_of(rows, rows.positions, problem.n_groups)]
    found[at] = np.where(turns < 0, found[at], turns)
    return found


def _serve_through_cells(
    problem: Location, space: Space, numbers: Ints, at: Ints, turns: Ints, squared: Floats
) -> Floats:
    """Go on from the first picks, with each row's nearest few of the rest. Return their gains."""
    comm, rows = problem.comm, problem.rows
    later = rows.find(np.sort(numbers[_FIRST_PICKS:]))
    later = later[problem.are_points[later]]
    cells = make_cells(space, comm, rows, later, problem.seed, problem.n_groups)
    order, gains = np.argsort(numbers), Tally(len(numbers))
    # A row goes to every rank that has one of its cells, so more ranks take fewer at once.
    entries = 2 * _ENTRIES_IN_PIECE // min(max(comm.size, 2), _CELLS_PROBED)
    size = entries * len(rows) // max(rows.n_entries + 32 * len(rows), 1) + 1
    pieces = int(comm.allreduce_max(np.array([-(-len(at) // size)]))[0])
    with progress("valuing the picks", pieces) as advance:
        for piece in range(pieces):
            here = np.arange(len(at))[piece * size : (piece + 1) * size]
            probes = cells.probes(rows, at[here], 0, _CELLS_PROBED)
            cuts, clients = np.full(len(here), np.inf, np.float32), rows.take(at[here])
            keys = nearest_in_cells(cells, clients, probes, _NEAREST_FEW, cuts, is_exact=True)
            found = order[np.searchsorted(numbers, keys & NUMBER_BITS, sorter=order) % len(order)]
            # Keys hold float32, so round up: the value must stay a bound from below.
            lengths = (keys >> 32).astype(np.int32).view(np.float32) * np.float64(1 + 2.0**-23)
            lengths = np.where(keys == NO_ENTRY, np.inf, lengths / space.scale**2)
            lines = np.arange(len(here))
            for column in np.argsort(found, axis=1).T:
                turn, length = found[lines, column], lengths[lines, column]
                is_nearer = length < squared[here]
                moved, turn, length = here[is_nearer], turn[is_nearer], length[is_nearer]
                before, after = (
                    np.minimum(space.dissimilarities(x), space.worst)
                    for x in (squared[moved], length)
                )
                gains.add(turn, problem.weights[at[moved]] * (before - after))
                turns[moved], squared[moved] = len(problem.initial) + turn, length
            advance(1)
    return gains.totals(comm)
