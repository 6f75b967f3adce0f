"""`dedup`, from a threshold or a k to the kept rows, with a check of what the search missed."""

import math

import numpy as np

from mpisub.cluster import scan
from mpisub.core import seeds
from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.graph.graph import neighbours_of, padded_neighbours_of
from mpisub.graph.kernels import NO_EDGE
from mpisub.index.flat import search_in_blocks
from mpisub.index.nearest import MOST_POINTS_EXACT, distances_to, nearest_rows
from mpisub.problem.location import Deduplication, LocationProblem
from mpisub.problem.options import Duplicates
from mpisub.problem.problem import SpreadSolution
from mpisub.solvers.dedup.kernels import DROPPED, KEPT, OPEN
from mpisub.solvers.dedup.pool import DedupPool, Verdicts
from mpisub.solvers.dedup.thresholds import Scale, threshold_keeping

_CHECKED = 2000
_MOST_MISSED = 0.01


def deduplicate(problem: LocationProblem, asked: Duplicates, is_exhaustive: bool) -> Deduplication:
    comm, scale = problem.comm, Scale(problem.location.geometry.metric)
    given: float | None = getattr(asked, scale.option)
    reach = math.inf if given is None else max(map(scale.distance, [given, *scale.others(given)]))
    pool = DedupPool(problem, reach, is_exhaustive, asked.only_against)
    with comm.stage("keep"):
        threshold = threshold_keeping(pool, scale, problem.k) if given is None else given
        radius, before = scale.distance(threshold), problem.work.supersteps
        *_, found = pool.turns(radius)
        supersteps = problem.work.supersteps - before
        if _cut(pool, found, radius) and given is None:
            warn(f"no threshold keeps as few as {problem.k:,} rows; these are the first so many")
        elif given is None:
            note(f"--{scale.option} {threshold!r} is the threshold found")
        at = np.flatnonzero((found.states == KEPT) & problem.available)
        kept = SpreadSolution(at, scan.places(comm, pool.places[at]), problem.count(at))
    with comm.stage("estimate"):
        others = [[x, _about_kept(pool, found, scale.distance(x))] for x in scale.others(threshold)]
        missed = 0.0 if is_exhaustive else _missed(pool, found, at, radius)
    if missed > _MOST_MISSED:
        warn(
            f"an estimated {missed:.1%} of the kept rows still have a kept duplicate. "
            "--neighbours all misses none."
        )
    problem.work.supersteps = supersteps
    return Deduplication(
        kept, None, np.inf, missed=missed, other_thresholds=others, algorithm="dedup",
        settings={scale.option: threshold}, stand_ins=pool.stand_ins(found),
    )  # fmt: skip


def _cut(pool: DedupPool, found: Verdicts, radius: float) -> bool:
    """Keep only the first k rows, and return whether there were more."""
    problem, places = pool.problem, pool.places
    is_new = (found.states == KEPT) & problem.available
    if problem.count(np.flatnonzero(is_new)) <= problem.k:
        return False
    last = -problem.comm.kth_largest(-places[is_new], problem.k)
    [end] = problem.comm.allreduce_max(np.array([places.max(initial=0)]))
    found.states[is_new & (places > last)] = DROPPED
    orphans = np.flatnonzero((found.twins > last) & (found.twins <= end))
    found.twins[orphans] = -1
    pool.drop_twins_of(found.states == KEPT, found, orphans, radius)
    return True


def _about_kept(pool: DedupPool, found: Verdicts, radius: float) -> int:
    """Count the rows that the first lists keep. Those left open count as they did in the run."""
    problem, states = pool.problem, next(pool.turns(radius)).states
    is_kept = np.where(states == OPEN, found.states, states) == KEPT
    return problem.count(np.flatnonzero(is_kept & problem.available))


def _missed(pool: DedupPool, found: Verdicts, kept: Ints, radius: float) -> float:
    """Compare a sample of the kept rows with all of them, and with the rows of --against."""
    problem, rows, geometry = pool.problem, pool.data.rows, pool.problem.location.geometry
    comm, against, n_groups = problem.comm, problem.against, problem.location.n_groups
    draws = seeds.uniform(problem.seed, "missed", rows.numbers[kept])
    at = kept[draws >= comm.kth_largest(draws, _CHECKED)]
    has_twin = np.zeros(len(at), bool)
    if pool.graph is not None:
        sample, among = comm.allgather_rows(rows.take(at)), np.flatnonzero(found.states == KEPT)
        radii = np.full(len(sample), radius)
        lists = search_in_blocks(geometry, rows, among, n_groups, sample, radii, 2)
        lists[neighbours_of(lists) == sample.numbers[:, None]] = NO_EDGE
        edges = comm.allreduce_min(lists.min(axis=1))[sample.find(rows.numbers[at])]
        twins = padded_neighbours_of(edges)
        has_twin |= distances_to(geometry, pool.data, rows, at, twins) <= radius
    if against is not None and against.n > MOST_POINTS_EXACT:
        others = against.rows.positions
        has_twin |= nearest_rows(geometry, against, others, rows, at, radius, 0, True)[0] >= 0
    return problem.count(at[has_twin]) / max(problem.count(at), 1)
