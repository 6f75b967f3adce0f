"""`graph-greedy` for graph cut: greedy in supersteps, on sums that are estimated from samples.

A row gains its degree less its overlap with the picks. Under a broad kernel, such as the clipped
cosine, near neighbours carry little of either sum, but a sample of a few thousand rows finds both.
The sample grows until the degrees are precise, so a narrow kernel ends up with every pair.
"""

import math
from dataclasses import replace

import numpy as np

from mpisub.cluster import selection
from mpisub.constraints.constraint import Constraint
from mpisub.constraints.rule import BY_GAIN, Rule, rules_for
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import NoOthers, exact_sum
from mpisub.problem.checkpoint import Arrays
from mpisub.problem.graph_cut import COLUMNS, Comparer, CutProblem, priority_sample
from mpisub.problem.problem import Outcome, SpreadSolution
from mpisub.solvers import duration

#: The standard error that is allowed in the highest degrees, as a share of them.
_STANDARD_ERROR = 0.03
# Degrees come from at least so many pairs, and so many clients.
_LEAST_PAIRS, _LEAST_CLIENTS = 10**8, 512
#: A superstep picks from so many rows of highest gain, while they are within `_SLACK` of the rest.
_POOL, _SLACK = COLUMNS, 0.01


def sampled_greedy(problem: CutProblem) -> Outcome:
    with problem.comm.stage("greedy"):
        rows = problem.partition.rows
        done = problem.checkpoint.by_row("graph-cut", rows, lambda: _solved(problem), ("figures",))
    problem.clients_drawn, problem.work.supersteps = done["figures"].tolist()
    solution = SpreadSolution(done["at"], done["places"], problem.count(done["at"]))
    return Outcome(solution, None, math.inf, algorithm="graph-greedy")


def _solved(problem: CutProblem) -> Arrays:
    constraint, mine = problem.constraint, Comparer(problem, problem.partition.rows)
    degrees, clients = _degrees(problem, mine)
    degrees -= mine.estimate(2 * problem.redundancy * ~problem.available, clients, "initial")[0]
    # The picks are among the clients, so half as many of them find the overlaps as precisely.
    share = min(clients / min(problem.partition.n, 2 * constraint.likely_picks + 1), 1.0)
    # Gain per cost may spend a little of the budget, and then not afford the one best row.
    rules = dict.fromkeys([*rules_for(constraint), BY_GAIN])
    found = (_greedy(problem, mine, degrees.copy(), share, rule) for rule in rules)
    _, places = max(found, key=lambda each: each[0])
    at = np.flatnonzero(places >= 0)
    return {"at": at, "places": places[at], "figures": np.array([clients, problem.work.supersteps])}


def _degrees(problem: CutProblem, mine: Comparer) -> tuple[Floats, int]:
    """Return each row's weighted similarity to all the others, and how many clients that took."""
    comm, n, rows = problem.comm, problem.partition.n, problem.partition.rows
    count = problem.clients or max(_LEAST_PAIRS // n, _LEAST_CLIENTS)
    while True:
        count = min(count, n)
        duration.note_for_sampled_cut(problem, count)
        degrees, variances = mine.estimate(rows.client_weights, count, "clients")
        if problem.clients or count == n:
            return degrees, count
        gains = (mine.own + degrees) * problem.available
        is_top = selection.top(gains, rows.numbers, problem.constraint.likely_picks, comm)
        allowed = _STANDARD_ERROR**2 * exact_sum(gains[is_top] ** 2, comm)
        if (variance := exact_sum(variances[is_top], comm)) <= allowed or not allowed:
            return degrees, count
        count = int(count * max(1.2 * variance / allowed, 1.5))
        count = n if 2 * count > n else count


def _greedy(
    problem: CutProblem, mine: Comparer, rest: Floats, share: float, rule: Rule
) -> tuple[float, Ints]:
    """Return the estimated value, and each row's place among the picks, or −1.

    A row gains its `own` part, and the `rest` if that is positive. The rest falls, in place.
    """
    comm, rows, room = problem.comm, problem.partition.rows, _Left(problem.constraint)
    places, size, value, twice = np.full(len(rows), -1), 0, 0.0, 2 * problem.redundancy
    with progress("picking", problem.k) as advance:
        while size < problem.k:
            is_open = problem.available & (places < 0) & room.admits(rows)
            keys = np.where(is_open, rule.keys(mine.own + np.maximum(rest, 0), rows.costs), 0)
            is_sent = selection.top(keys, rows.numbers, _POOL, comm)
            [bar] = comm.allreduce_max(np.array([keys[~is_sent].max(initial=0)]))
            sent = replace(rows.take(is_sent), scores=mine.own[is_sent], weights=rest[is_sent])
            if not len(pool := comm.allgather_rows(sent)):
                break
            [(_, table)] = Comparer(problem, pool).tables(pool)
            table *= twice
            at, gained = _pick(pool, table, (1 - _SLACK) * bar, problem.k - size, room, rule)
            picks = pool.take(at)
            is_mine = np.isin(picks.numbers, sent.numbers)
            places[rows.find(picks.numbers[is_mine])] = size + np.flatnonzero(is_mine)
            size, value = size + len(at), value + gained
            if size < problem.k and twice:
                count, weights = math.ceil(share * len(at)), np.ones(len(at))
                drawn = priority_sample(
                    problem, picks.numbers, weights, count, "picks", NoOthers()
                )[0]
                weights = np.full(len(drawn), twice * len(picks) / len(drawn))
                rest -= mine.sums(replace(picks.take(drawn), weights=weights))[0]
            problem.work.supersteps += 1
            problem.work.gains += len(rows)
            advance(len(picks))
    return value, places


class _Left:
    """What the quotas and the budget have left. Every rank sees every pick, and keeps its own."""

    def __init__(self, constraint: Constraint) -> None:
        self._caps = None if constraint.caps is None else constraint.caps.copy()
        self._money = constraint.allowance

    def admits(self, rows: Rows) -> Mask | bool:
        fits: Mask | bool = True if self._caps is None else self._caps[rows.groups] > 0
        return fits if rows.costs is None else fits & (rows.costs <= self._money)

    def spend(self, rows: Rows, at: int) -> None:
        if self._caps is not None and rows.groups is not None:
            self._caps[rows.groups[at]] -= 1
        if rows.costs is not None:
            self._money -= rows.costs[at]


def _pick(
    pool: Rows, penalties: Floats, bar: float, most: int, room: _Left, rule: Rule
) -> tuple[list[int], float]:
    """Run greedy down to a key of `bar`. The pool's scores are `own`, and its weights `rest`."""
    rest, is_open, value = pool.client_weights.copy(), np.ones(len(pool), bool), 0.0
    at: list[int] = []
    while len(at) < most:
        gains = np.maximum(rest, 0) + pool.scores
        keys = np.where(is_open & room.admits(pool), rule.keys(gains, pool.costs), 0)
        if keys[row := int(keys.argmax())] <= 0 or keys[row] < bar:
            break
        at.append(row)
        room.spend(pool, row)
        rest -= penalties[row]
        is_open[row], value = False, value + gains[row]
    return at, value
