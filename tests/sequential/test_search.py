"""Both kinds of lazy greedy, and the local search, against plain loops under each constraint."""

import dataclasses
import itertools

import numpy as np
import pytest

from mpisub.constraints.constraint import Constraint, Cover
from mpisub.constraints.rule import BY_GAIN, BY_GAIN_PER_COST, Rule
from mpisub.core.rows import Rows
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Oracle, Solution
from mpisub.sequential.table import search_for
from mpisub.solvers.local_search import local_search

N, WIDTH = 700, 60
CONSTRAINTS = {
    "k": (Constraint(12), BY_GAIN),
    "quotas": (Constraint(10, caps=np.array([1, 5, 0, 4])), BY_GAIN),
    "budget": (Constraint(N, budget=20.0), BY_GAIN_PER_COST),
    "all three": (Constraint(8, caps=np.array([3, 3, 3, 3]), budget=20.0), Rule(surcharge=2.5)),
    "cover": (Constraint(N, cover=Cover(400, False)), Rule(surcharge=0.0, target=400.0)),
}


class InPython(Oracle):
    """Facility location on a table."""

    def gains(self, state, rows, at):
        return np.maximum(rows.matrix()[at] - state, 0).sum(axis=1)

    def add(self, state, rows, at):
        np.maximum(state, rows.matrix()[at].max(axis=0, initial=0), out=state)


def oracle(kind):
    if kind == "compiled":
        return Columnwise("maximum", np.zeros(WIDTH), None)
    return InPython(np.zeros(WIDTH))


def rows_of(seed, n=N):
    random = np.random.default_rng(seed)
    table = random.integers(1, 10, (n, WIDTH)) * (random.random((n, WIDTH)) < 0.15) * 1.0
    sides = {"costs": random.integers(1, 6, n) * 1.0, "groups": random.integers(4, size=n)}
    return dataclasses.replace(Rows.dense(np.arange(n), table), **sides)


def value(rows, picks):
    return rows.matrix()[list(picks)].max(axis=0, initial=0).sum()


def is_feasible(rows, picks, constraint):
    counts = np.bincount(rows.groups[picks], minlength=4)
    within_caps = constraint.caps is None or (counts <= constraint.caps).all()
    fits = constraint.budget is None or rows.costs[picks].sum() <= constraint.budget
    return len(picks) <= constraint.k and within_caps and fits


def plain_greedy(rows, constraint, rule):
    picks = []
    while (reached := value(rows, picks)) < rule.target:
        keys = np.zeros(len(rows))
        for row in range(len(rows)):
            if is_feasible(rows, [*picks, row], constraint):
                keys[row] = min(value(rows, [*picks, row]), rule.target) - reached
        if rule.surcharge is not None:
            keys /= rows.costs + rule.surcharge
        if keys.max() == 0:
            break
        picks.append(int(keys.argmax()))
    return picks


@pytest.mark.parametrize("kind", ["compiled", "python"])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_greedy_is_the_plain_loop_and_resumes_from_every_pause(name, kind):
    rows, search, pauses = rows_of(0), search_for(oracle(kind), *CONSTRAINTS[name]), []
    search.pause = lambda so_far: pauses.append(so_far().solutions[0])
    path = search.greedy(rows, Solution.empty(rows))
    assert path.rows.numbers.tolist() == plain_greedy(rows, *CONSTRAINTS[name])
    assert path.value == value(rows, path.rows.numbers)
    assert len(pauses) > 1
    for partial in list(pauses):
        assert search.greedy(rows, partial).rows.numbers.tolist() == path.rows.numbers.tolist()


@pytest.mark.parametrize("kind", ["compiled", "python"])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_the_path_check_finds_just_the_rows_that_would_change_the_picks(name, kind):
    rows, search = rows_of(1, 120), search_for(oracle(kind), *CONSTRAINTS[name])
    is_seen = rows.numbers % 2 == 0

    def picks(marks):
        return search.greedy(rows.take(marks), Solution.empty(rows))

    path = picks(is_seen)
    changes = [row in picks(is_seen | (rows.numbers == row)).rows.numbers for row in range(120)]
    found = search.check_path(rows, ~is_seen, path, 0)
    assert found.keys.any()
    assert (found.keys > 0).tolist() == (changes & ~is_seen).tolist()


def test_a_compiled_scan_counts_the_gains_that_it_works_out():
    rows, f = rows_of(2), oracle("compiled")
    hopeful = np.flatnonzero(f.singleton_bounds(rows) >= 40)
    before, everything = f.calls, np.ones(N, bool)
    [found] = search_for(f, Constraint(3)).scan(rows, everything, [Solution.empty(rows)], [40.0])
    assert len(found) == 3
    assert f.calls - before == np.count_nonzero(hopeful <= found.rows.numbers[-1])


@pytest.mark.parametrize("kind", ["compiled", "python"])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_local_search_keeps_the_constraint_and_improves_on_poor_picks(name, kind):
    rows, (constraint, rule) = rows_of(3, 300), CONSTRAINTS[name]
    search = search_for(oracle(kind), constraint, rule)
    start = search.greedy(rows.span(0, 30), Solution.empty(rows))
    found = local_search([search], rows, start, seed=0)
    picks = found.rows.numbers
    assert is_feasible(rows, picks, constraint) and found.value == value(rows, picks)
    if name == "cover":
        assert found.value >= 400 and found.rows.costs.sum() < start.rows.costs.sum()
    else:
        assert found.value > start.value


@pytest.mark.parametrize("kind", ["compiled", "python"])
@pytest.mark.parametrize("k", [1, 5, 20])
def test_under_a_plain_k_no_single_swap_improves_on_the_result(k, kind):
    random = np.random.default_rng(k)
    sites, clients = random.random((400, 2)), random.random((WIDTH, 2))
    rows = Rows.dense(np.arange(400), 2 - np.linalg.norm(sites[:, None] - clients, axis=2))
    search = search_for(oracle(kind), Constraint(k))
    found = local_search([search], rows, search.greedy(rows, Solution.empty(rows)), seed=0)
    for kept in itertools.combinations(found.rows.numbers, k - 1):
        served = rows.matrix()[list(kept)].max(axis=0, initial=0)
        assert np.maximum(rows.matrix(), served).sum(axis=1).max() <= found.value + 1e-9
