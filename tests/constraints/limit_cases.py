"""Small seeded instances, and the limits written as plainly as possible."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pairs
import plain

import mpisub

LIMITS = ("quota", "quota and k", "budget", "budget and k", "all three")


TARGET = np.random.default_rng(0).random((5, 7))


def _served(table):
    return lambda picks: float(table[list(picks)].max(axis=0, initial=0).sum())


def _tanimoto(x, weights):
    return _served(pairs.similarities(x * np.sqrt(weights), "tanimoto"))


def _for_target(x, weights):
    return _served(pairs.similarities(x * np.sqrt(weights), "cosine", TARGET * np.sqrt(weights)))


def _graph_cut(x, weights):
    table = plain.similarity(x, weights, "cosine")
    return lambda picks: table[list(picks)].sum() - 0.4 * table[list(picks)][:, list(picks)].sum()


def _sum(x, weights):
    first, second = plain.coverage(x, weights), plain.facility(x, weights, "cosine")
    return lambda picks: first(picks) + 2 * second(picks)


FORMULAS = plain.FORMULAS | {
    "facility-location tanimoto": _tanimoto,
    "graph-cut cosine": _graph_cut,
    "target": _for_target,
    "sum": _sum,
}


def _options_of(formula, weights):
    if formula == "sum":
        served = mpisub.builtin("facility-location", metric="cosine", weights=weights)
        return {"objective": mpisub.builtin("coverage", weights=weights) + 2 * served}
    if formula == "target":
        return {"metric": "cosine", "target": TARGET, "weights": weights}
    return plain.options_of(formula) | {"weights": weights}


@dataclass
class Case:
    x: np.ndarray
    f: object
    options: dict

    def allows(self, picks):
        picks, given = list(picks), self.options
        return (
            len(picks) <= given.get("k", len(picks))
            and given["costs"][picks].sum() <= given.get("budget", np.inf) + 1e-9
            and np.bincount(self.groups[picks]).max(initial=0) <= given.get("quota", np.inf)
        )

    @property
    def groups(self):
        return self.options.get("groups", np.zeros(len(self.x), int))

    def subsets(self):
        rows = [row for row in range(len(self.x)) if row not in self.options.get("initial", ())]
        return (s for size in range(len(rows) + 1) for s in combinations(rows, size))

    def optimum(self):
        return max(self.f(picks) for picks in self.subsets() if self.allows(picks))

    def cheapest(self, target):
        by_cost = sorted((self.options["costs"][list(s)].sum(), s) for s in self.subsets())
        return next(cost for cost, picks in by_cost if self.f(picks) >= target * (1 - 1e-11))


def case(seed, formula, limit, n=9, within=False):
    """Some rows are free, and with odd seeds there are weights, scores and an initial row."""
    random = np.random.default_rng(seed)
    x = plain.skewed_matrix(seed, n, 7) / 5 + 0.1 * (random.random((n, 7)) < 0.3)
    groups, costs = random.integers(0, 3, n), random.integers(0, 30, n) / 10
    options = {"costs": costs}
    weights, scores, initial = 1.0, np.zeros(n), []
    if seed % 2:
        weights, initial = random.integers(0, 4, 7) + 0.5, [int(random.integers(n))]
        options |= {"initial": initial}
        options["scores"] = scores = random.random(n) / 4
    options |= _options_of(formula, weights if seed % 2 else None)
    if "quota" in limit or limit == "all three":
        options |= {"groups": groups, "quota": int(random.integers(1, 3))}
    if "budget" in limit or limit == "all three":
        options["budget"] = int(random.integers(0, 60)) / 10
    if "k" in limit.split() or limit == "all three":
        options["k"] = int(random.integers(1, 5))
    if within:
        options |= {"groups": groups, "within_groups": True}
        if "k" in options:  # or else k would be shared out by the groups' sizes
            options.setdefault("quota", n)
    parts = [np.flatnonzero(groups == g).tolist() for g in set(groups)] if within else [range(n)]
    fs = [FORMULAS[formula](x[part], weights) for part in parts]
    if formula == "facility-location euclidean":  # whose constant comes from all the rows
        table = plain.similarity(x, weights, "euclidean")
        fs = [_served(table[part][:, part]) for part in parts]

    def whole(picks):
        owns = ([part.index(row) for row in picks if row in part] for part in parts)
        return sum(f(own) for f, own in zip(fs, owns, strict=True)) + scores[list(picks)].sum()

    return Case(x, lambda picks: whole([*initial, *picks]) - whole(initial), options)
