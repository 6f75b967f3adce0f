"""From the options that say how much to pick to a `Constraint`, and what the result says of it."""

import math
import os
import zlib
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.cluster.selection import cut
from mpisub.constraints.constraint import ROUNDING, Constraint, Cover
from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import note, warn
from mpisub.core.sums import exact_sum
from mpisub.errors import InputError
from mpisub.io.columns import quoted
from mpisub.io.groups import name_in_text
from mpisub.io.sidecars import read_quotas
from mpisub.io.sides import STORED
from mpisub.problem.options import SHARED_QUOTAS
from mpisub.problem.problem import Outcome, Problem
from mpisub.run.load import Input
from mpisub.run.options import Request

_UNITS_OF_MONEY = 2**36


def sides(request: Request) -> dict[str, Any]:
    """Return what each row is to carry. An input may bring its own costs and groups."""
    costs, groups = request.columns.costs, request.columns.groups
    return {
        "scores": request.goal.scores,
        "weights": request.goal.row_weights,
        "costs": STORED if costs is None else costs,
        "groups": STORED if groups is None else groups,
    }


def check_request(request: Request, has_groups: bool) -> None:
    """Refuse, before any reading, a selection with no limit or the wrong algorithm for it."""
    asked, algorithm = request.limiting, request.method.algorithm
    flags = {"--budget": asked.budget, "--cover": asked.cover, "--quota": asked.quota}
    if asked.k is None and all(value is None for value in flags.values()):
        raise InputError("say how much to pick: give -k, --budget, --cover or a --quota.")
    if request.filling.fill and (asked.budget is not None or asked.cover is not None):
        raise InputError(
            "--fill goes on until there are -k rows, and takes no --budget or --cover."
        )
    flags |= {"--groups": has_groups or None, "--within-groups": asked.within_groups or None}
    flag = next((flag for flag, value in flags.items() if value is not None), None)
    if flag and algorithm not in ("auto", "greedy", "graph-greedy"):
        raise InputError(
            f"--algorithm {algorithm} knows no limit but -k, and cannot honour {flag}. "
            "Leave --algorithm out, or choose greedy."
        )


def check_k_center(comm: Communicator, request: Request) -> None:
    """Refuse what would void the factor of 2, before the rows are loaded."""
    asked, method, anywhere = request.limiting, request.method, comm.any
    unfit = {
        "--budget": asked.budget is not None,
        "--cover": asked.cover is not None,
        "--scores": anywhere(request.goal.scores is not None),
        f"--algorithm {method.algorithm}": method.algorithm not in ("auto", "greedy"),
    }
    for flag in (flag for flag, is_given in unfit.items() if is_given):
        raise InputError(
            f"k-center picks the farthest row each time, and cannot honour {flag}. "
            "Leave it out, or choose --objective facility-location."
        )
    has_quotas = anywhere(request.columns.groups is not None or asked.quota is not None)
    if has_quotas and not asked.within_groups:
        raise InputError(
            "k-center has no guarantee under quotas while a pick may serve other groups. "
            "Add --within-groups, or choose --objective facility-location."
        )
    if method.finish != "greedy" or method.thresholds != 1 or method.opt is not None:
        warn("--finish, -t and --opt have no effect on k-center")


def size_asked(request: Request, n: int) -> int | None:
    """Return -k as a number of rows."""
    k = request.limiting.k
    if isinstance(k, str):
        return max(math.floor(Fraction(k[:-1]) * n / 100 + Fraction(1, 2)), 1)
    return None if k is None else int(k)


def is_a_count(constraint: Constraint) -> bool:
    """Whether a user will expect k picks."""
    return constraint.budget is None and constraint.cover is None


def with_costs(request: Request, partition: Partition) -> Partition:
    """In a cover, rows that were given no costs cost 1 each."""
    if request.limiting.cover is None or partition.rows.costs is not None:
        return partition
    return replace(partition, rows=replace(partition.rows, costs=np.ones(len(partition.rows))))


def check_sides(given: Input, request: Request) -> None:
    """Refuse a limit that needs costs or groups, if there are none, before the rows are loaded."""
    asked = request.limiting
    if (asked.quota is not None or asked.within_groups) and given.group_names is None:
        flag = "--within-groups" if asked.within_groups else "--quota"
        raise InputError(f"{flag} needs each row's group; give --groups, a file or a column.")
    has_costs = given.comm.any(request.columns.costs is not None) or "costs" in given.stored_sides
    if asked.budget is not None and not has_costs:
        raise InputError("--budget needs each row's cost; give --costs, a file or a column.")


def constraint_for(
    given: Input, request: Request, partition: Partition, initial: Ints, scored: int | None = None
) -> Constraint:
    """`scored` is the size of the subset that `evaluate` was given."""
    asked, n = request.limiting, partition.n
    k = size_asked(request, n)
    if request.is_dedup:
        return Constraint(min(k or n, n), within_groups=asked.within_groups)
    if asked.cover is not None:
        if k is not None and k < n:
            raise InputError("--cover takes as many rows as the target needs; leave -k out.")
        is_share = isinstance(asked.cover, str)
        amount = float(asked.cover[:-1]) / 100 if isinstance(asked.cover, str) else asked.cover
        return Constraint(n, cover=Cover(amount, is_share), within_groups=asked.within_groups)
    quota = _quota(given, request)
    if k is None and (quota in SHARED_QUOTAS or (quota is None and asked.budget is None)):
        k = scored
    is_free = ~partition.rows.mask(initial)
    caps = None if quota is None else _caps(given, partition, is_free, quota, k, asked.budget)
    most = n if caps is None else int(caps.sum())
    constraint = Constraint(most, caps, asked.budget, within_groups=asked.within_groups)
    if asked.budget is not None:
        assert partition.rows.costs is not None
        bought, usual = _bought(partition, partition.rows.costs[is_free], constraint.allowance)
        constraint = replace(constraint, most_bought=bought, usually_bought=usual)
        most = min(most, bought)
    binds = constraint.is_cardinality or (k is not None and k < most)
    return replace(constraint, k=most if k is None else min(k, most), k_binds=binds)


def _quota(given: Input, request: Request) -> Any:
    """Return a rule's name, a number, the numbers by group, or None."""
    asked, comm = request.limiting, given.comm
    is_grouped = comm.any(request.columns.groups is not None) or asked.within_groups
    quota = asked.quota
    if quota is None:
        if given.group_names is not None and not is_grouped:
            note("the input's groups are only counted; --quota makes them a limit")
        return "proportional" if is_grouped and (asked.k or asked.budget is None) else None
    if isinstance(quota, int) or (isinstance(quota, str) and quota in SHARED_QUOTAS):
        return quota
    if comm.is_root and isinstance(quota, str) and not os.path.exists(quota):
        raise InputError(
            f"--quota is {quota!r}, and there is no such file; give proportional, equal, a whole "
            "number, or a file of group and number."
        )
    return comm.broadcast(read_quotas(quota) if comm.is_root else None)


def _caps(
    given: Input,
    partition: Partition,
    is_free: Any,
    quota: Any,
    k: int | None,
    budget: float | None,
) -> Ints:
    names, groups = given.group_names, partition.rows.groups
    assert names is not None and groups is not None
    sizes, free = (
        partition.comm.allreduce_sum(np.bincount(codes, minlength=len(names)))
        for codes in (groups, groups[is_free])
    )
    if isinstance(quota, int):
        return np.minimum(free, min(quota, partition.n))
    if isinstance(quota, dict):
        return np.minimum(free, _listed(quota, names, k is not None or budget is not None))
    if k is None:
        raise InputError(f"--quota {quota} shares K among the groups; give -k.")
    return shared_out(k, sizes if quota == "proportional" else np.minimum(sizes, 1), free)


def _listed(quotas: dict[str, int], names: list[str], has_other_limit: bool) -> Ints:
    code_of, caps = {name: code for code, name in enumerate(names)}, np.full(len(names), -1)
    for name, number in quotas.items():
        code = code_of.get(name, code_of.get(name_in_text(name)))
        if code is None:
            raise InputError(
                f"--quota: no row is in a group {name!r}. Take it out, or correct it: the groups "
                f"are {quoted(names)}."
            )
        caps[code] = number
    if left_out := [names[code] for code in np.flatnonzero(caps < 0)]:
        fate = "any number of picks" if has_other_limit else "no picks"
        warn(f"--quota does not name {quoted(left_out)}, which may therefore have {fate}")
    return np.where(caps < 0, np.iinfo(np.int64).max if has_other_limit else 0, caps)


def shared_out(k: int, shares: Ints, most: Ints) -> Ints:
    """Share k in proportion, largest remainders first. What a group cannot use goes to the rest.

    Among equal remainders the larger group comes first, and then the first by name.
    """
    caps, is_open, k = most.copy(), most > 0, min(k, int(most.sum()))
    while is_open.any():
        left, whole = k - int(caps[~is_open].sum()), int(shares[is_open].sum())
        exact = shares.astype(object if left * whole >= 2**63 else np.int64) * left
        floors, remainders = (exact // whole).astype(np.int64), (exact % whole).astype(np.int64)
        if (is_full := is_open & (floors >= most)).any():
            is_open &= ~is_full
            continue
        at = np.flatnonzero(is_open)
        caps[at] = floors[at]
        order = np.lexsort((-most[at], -remainders[at]))
        caps[at[order[: left - int(caps[at].sum())]]] += 1
        break
    return caps


def _bought(partition: Partition, costs: Floats, money: float) -> tuple[int, int]:
    """Return how many of the cheapest rows the money buys, and how many of average cost."""
    comm = partition.comm
    costs = costs[costs <= money]
    count, total = int(comm.allreduce_sum(np.array([len(costs)]))[0]), exact_sum(costs, comm)
    if total <= money:
        return count, count
    usual = int(money * count / total)
    # A little over the usual number of each rank's cheapest nearly always spends the money.
    few = min(len(costs), 64 * usual + 4096)
    while True:
        cheapest = np.partition(costs, few - 1)[:few] if few < len(costs) else costs
        is_enough = few >= len(costs) or cheapest.sum() > 2 * money
        if is_enough:
            break
        few *= 16
    units = (cheapest / money * _UNITS_OF_MONEY).astype(np.int64)
    thrift = cut(1 / np.maximum(cheapest, LEAST_COST), units, _UNITS_OF_MONEY, comm)
    if thrift <= 0:
        return count, usual
    # Whatever the last row's cost c, at most money / c + Σ max(1 − cost / c, 0) rows fit.
    most = money * thrift + exact_sum(1 - costs[costs * thrift < 1] * thrift, comm)
    return min(int(most * (1 + ROUNDING)), count), usual


def identity(constraint: Constraint) -> dict[str, Any]:
    """Return what a checkpoint must have in common with this run, beside k and the rows."""
    caps = None if constraint.caps is None else zlib.crc32(constraint.caps.data)
    return {
        "limits": None if constraint.is_cardinality else [caps, constraint.budget, constraint.cover]
    } | {"--within-groups": constraint.within_groups}


def parameters(request: Request) -> dict[str, Any]:
    """Return the limits that were asked for, as keywords."""
    asked = request.limiting.given()
    quota = asked.get("quota")
    if hasattr(quota, "items"):
        asked["quota"] = read_quotas(quota)
    return {name: value for name, value in asked.items() if name != "k" and value is not False}


def facts(
    given: Input, request: Request, problem: Problem, outcome: Outcome, value: float
) -> dict[str, Any]:
    """Return the result's fields about costs and groups."""
    comm, rows, constraint = problem.comm, problem.partition.rows, problem.constraint
    picks, names = problem.spread(outcome.solution), given.group_names
    found: dict[str, Any] = {}
    broken = []
    if (k := size_asked(request, problem.partition.n)) is not None and len(picks) > k:
        broken.append(f"it has {len(picks):,} rows, and -k allows {k:,}")
    if rows.costs is not None:
        cost = exact_sum(rows.costs[picks.at], comm)
        fits = constraint.budget is not None and cost <= constraint.allowance
        found["cost"] = min(cost, constraint.budget or 0.0) if fits else cost
        if cost > constraint.allowance:
            broken.append(f"it costs {cost:,.12g}, and --budget is {constraint.budget:,.12g}")
    if rows.groups is not None and names is not None:
        counts = comm.allreduce_sum(np.bincount(rows.groups[picks.at], minlength=len(names)))
        found["group_counts"] = dict(zip(names, counts.tolist(), strict=True))
        if constraint.caps is not None and (counts > constraint.caps).any():
            broken.append(_over_quota(names, counts, constraint.caps))
    # Rows that are all one point are worth nothing, though the search gives them a hair.
    if outcome.target is not None and value < min(outcome.target, problem.supremum) * (1 - 1e-9):
        broken.append(f"its value, {value:,.8g}, is short of --cover's {outcome.target:,.8g}")
    for fault in broken:
        warn(f"the subset breaks the limit: {fault}")
    return found | {"cost_lower_bound": outcome.cost_lower_bound, "broken_limits": broken or None}


def _over_quota(names: list[str], counts: Ints, caps: Ints) -> str:
    first, *others = np.flatnonzero(counts > caps)
    return (
        f"it has {counts[first]:,} from group {names[first]!r}, whose quota is {caps[first]:,}"
        + (f"; other groups over theirs: {len(others):,}" if others else "")
    )
