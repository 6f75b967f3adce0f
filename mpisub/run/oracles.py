"""Builds a run's oracle, which with `--within-groups` is a sum over the groups."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.definition import Context
from mpisub.objectives.distances import TableClients
from mpisub.objectives.facility import Facility
from mpisub.objectives.facility_in_groups import facility_in_groups
from mpisub.objectives.location import Location
from mpisub.objectives.mix_ups import warn_of_similarities
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.precomputed import is_square
from mpisub.objectives.resolve import Definition
from mpisub.objectives.within_groups import WithinGroups, group_sizes, split
from mpisub.problem.distances import TableProblem
from mpisub.problem.problem import OracleProblem, Problem

Weights = list[Floats | None]
#: Up to so many, every pair of a group and a column is a column, used or not.
_MOST_PAIRS_KEPT = 1 << 22


def context_of(problem: Problem, target: Partition | None = None) -> Context:
    return Context(
        problem.partition, problem.k, problem.seed, problem.weights[0], target, problem.against
    )


def with_oracle(problem: Problem, objective: Definition) -> OracleProblem:
    """Build f, measured from the initial rows. All ranks make the call."""
    partition, oracle, location = _build(problem, objective)
    problem = problem.becoming(OracleProblem, partition=partition, oracle=oracle, location=location)
    problem.start_from_initial()
    return problem


def on_table(problem: Problem) -> TableProblem:
    """Do as `with_oracle` does, for a table of distances."""
    data = problem.partition
    warn_of_similarities(data)
    if problem.constraint.within_groups:
        if not is_square(data):
            raise InputError(
                "--within-groups: with --metric distances a client is in the group of its own row, "
                "and the matrix is not square. Make the pairs that cross groups far instead."
            )
        problem = replace(problem, partition=replace(data, rows=_own_clients(data)))
    clients = TableClients.of(context_of(problem))
    return TableProblem.of(problem, clients, clients.far)


def _build(problem: Problem, objective: Definition) -> tuple[Partition, Oracle, Location | None]:
    """Also return the rows as f is to be given them."""
    partition, constraint, seed = problem.partition, problem.constraint, problem.seed
    k, weights = problem.k if constraint.cover else constraint.likely_picks, problem.weights

    def built(objective: Definition, data: Partition, weights: Weights, k: int) -> Oracle:
        return objective.build(
            [Context(data, k, seed, each, None, problem.against) for each in weights]
        )

    if not constraint.within_groups:
        whole = built(objective, partition, weights, k)
        return partition, whole, whole.location if isinstance(whole, Facility) else None
    if any(term.target is not None for term in objective.terms):
        raise InputError(
            "--within-groups: a pick serves only its own group, and the rows of --target are in "
            "none. Leave --within-groups out, and --groups still shares the picks out."
        )
    sizes, rows = group_sizes(partition), partition.rows
    picks = np.minimum(sizes, k if constraint.caps is None else constraint.caps[: len(sizes)]).clip(
        1, k or 1
    )
    if (term := objective.location_term) is not None:
        asked = (term.settings.get(name) for name in ("gamma", "clients"))
        context = Context(partition, k, seed, weights[0])
        return partition, *facility_in_groups(context, picks, term.settings["metric"], *asked)
    whole = built(objective, partition, weights, k)
    if type(whole) is Columnwise:
        if whole.formula == "maximum" and rows.n_columns == partition.n:
            apart, columns = _own_clients(partition), np.arange(rows.n_columns)
        else:
            apart, columns = _columns_apart(partition, len(sizes))
        partition = replace(partition, rows=apart)
        weights = [None if each is None else each[columns] for each in weights]
        return partition, built(objective, partition, weights, k), None
    objective, data = _with_one_kernel(objective, whole.settings), split(partition)
    parts = {
        group: built(objective, own, weights, int(picks[group])) for group, own in data.items()
    }
    oracle = WithinGroups(parts, data)
    oracle.settings = whole.settings
    return partition, oracle, None


def _with_one_kernel(objective: Definition, settings: dict[str, Any]) -> Definition:
    """A default `gamma` comes from all the rows, as the result reports it."""
    terms = list(objective.terms)
    for at, found in enumerate([settings] if objective.factors is None else settings["terms"]):
        if isinstance(term := terms[at], Builtin) and "gamma" in term.settings:
            terms[at] = replace(term, settings=term.settings | {"gamma": found.get("gamma")})
    return replace(objective, terms=terms)


def _own_clients(partition: Partition) -> Rows:
    """In a square matrix, column i is row i, and is of its group."""
    rows = partition.rows
    assert rows.groups is not None
    mine = np.zeros(rows.n_columns, np.int64)
    inside = rows.numbers < rows.n_columns
    mine[rows.numbers[inside]] = rows.groups[inside]
    is_own = partition.comm.allreduce_sum(mine)[rows.columns()] == np.repeat(
        rows.groups, rows.row_nnz
    )
    return rows.keep_entries(is_own if rows.is_sparse else is_own & (rows.entries() != 0))


def _columns_apart(partition: Partition, count: int) -> tuple[Rows, Ints]:
    """Give each group a copy of the columns. Also return the column that each one is a copy of."""
    rows, width = partition.rows, partition.rows.n_columns
    rows = rows.sparse()
    assert rows.groups is not None
    pairs = np.repeat(rows.groups * width, rows.row_nnz)
    pairs += rows.columns()
    if count * width <= _MOST_PAIRS_KEPT:
        used = np.arange(count * width)
    else:
        used, pairs = _numbered(partition, pairs)
    if len(used) >= 2**31:
        raise InputError(
            f"--within-groups: the groups use {len(used):,} columns between them, and 2³¹ is the "
            "most. Merge some groups, or run each alone."
        )
    return replace(rows, n_columns=len(used), indices=pairs.astype(np.int32)), used % width


def _numbered(partition: Partition, pairs: Ints) -> tuple[Ints, Ints]:
    """Return the distinct pairs of all ranks, and the place of each of this one's among them."""
    comm = partition.comm
    mine, places = np.unique(pairs, return_inverse=True)
    [received] = comm.alltoall(mine % comm.size, mine)
    used = np.sort(np.concatenate(comm.allgather(np.unique(received))))
    return (used if len(used) else np.zeros(1, np.int64)), np.searchsorted(used, mine)[places]
