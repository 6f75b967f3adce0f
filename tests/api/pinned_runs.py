"""Seeded runs whose answers and checkpoints are kept in tests/stored.

As a program under mpiexec, it prints the answer to each run in `EXACT`.
"""

import json

import numpy as np
from scipy import sparse

import mpisub

# RandomState's stream is frozen, and whole numbers over powers of two are alike on all processors.
_RANDOM, _N = np.random.RandomState(0), 36_000
_OWNERS = np.repeat(np.arange(_N), _RANDOM.randint(1, 40, _N))
SETS = sparse.csr_matrix((_OWNERS >= 0, (_OWNERS, _RANDOM.randint(0, 900, len(_OWNERS)))))
COSTS, GROUPS = _RANDOM.randint(1, 6, _N) * 1.0, _RANDOM.randint(0, 5, _N)
POINTS = _RANDOM.randint(0, 2**20, (6000, 3)) / 2**10
_IS_KEPT = _RANDOM.randint(0, 100, (600, 40)) < _RANDOM.randint(10, 60, (600, 1))
DENSE = _RANDOM.randint(1, 2**20, (600, 40)) / 2**20 * _IS_KEPT
SCORES = _RANDOM.randint(0, 2**20, 600) / 2**20

GREEDY, PAPER = {"algorithm": "greedy"}, {"finish": "none"}
_OBJECTIVES = {
    **{f"{kind}coverage": {} for kind in ("", "probabilistic-", "saturated-")},
    "feature-based": {"concave": ("sqrt", "log")},
    "facility-location": {"metric": ("euclidean", "cosine", "rbf", "tanimoto", "precomputed")},
    "log-det": {"metric": ("rbf", "cosine")},
    "graph-cut": {"metric": ("cosine", "rbf", "tanimoto")},
    "k-center": {"metric": ("euclidean", "cosine", "tanimoto")},
}


def _over_objectives():
    for layout, rows in ("dense", DENSE), ("sparse", sparse.csr_matrix(DENSE)):
        for objective, settings in _OBJECTIVES.items():
            variants = [{key: value} for key, values in settings.items() for value in values]
            methods = {"": {}} if objective == "k-center" else {"greedy": GREEDY, "paper": PAPER}
            for variant in variants or [{}]:
                for method, options in methods.items():
                    name = " ".join([layout, objective, *variant.values(), method]).strip()
                    yield name, (rows, {"k": 8, "objective": objective} | variant | options)


_FEW = {"costs": COSTS[:600], "groups": GROUPS[:600]}
_SIDES = {"k": 8, "objective": "feature-based", "scores": SCORES, "initial": [3, 5]}

#: Runs whose picks and gains never change: the data and the options of each.
EXACT = dict(_over_objectives()) | {
    "sets greedy": (SETS, GREEDY | {"k": 30}),
    "sets greedy, k large": (SETS[:2000], GREEDY | {"k": 200, "objective": "feature-based"}),
    "sets paper": (SETS, PAPER | {"k": 20, "seed": 1}),
    "sets paper, t = 3": (SETS, PAPER | {"k": 20, "thresholds": 3}),
    "sets paper, known optimum": (SETS, PAPER | {"k": 20, "thresholds": 2, "opt": 680}),
    "sets paper, dense": (SETS, PAPER | {"k": 20, "algorithm": "dense"}),
    "sets paper, sparse": (SETS, PAPER | {"k": 20, "algorithm": "sparse"}),
    "points greedy": (POINTS[:2500], GREEDY | {"k": 10}),
    "points paper, t = 2": (POINTS[:2500], PAPER | {"k": 5, "thresholds": 2}),
    "points k-center": (POINTS, {"k": 200, "objective": "k-center", "initial": [7]}),
    "scores and initial, greedy": (DENSE, GREEDY | _SIDES),
    "scores and initial, paper": (DENSE, PAPER | _SIDES),
    "sets quota": (SETS, GREEDY | {"groups": GROUPS, "quota": 6}),
    "sets shared quota": (SETS, GREEDY | {"k": 23, "groups": GROUPS, "initial": [3, 5]}),
    "sets budget": (SETS, GREEDY | {"costs": COSTS, "budget": 25}),
    "sets all three": (
        SETS,
        GREEDY | {"k": 20, "groups": GROUPS, "quota": 5, "costs": COSTS, "budget": 30},
    ),
    "dense all three": (DENSE, GREEDY | _FEW | {"k": 8, "quota": 2, "budget": 9}),
    "dense log-det quota": (
        DENSE,
        GREEDY | {"objective": "log-det", "groups": GROUPS[:600], "quota": 2},
    ),
    "dense cover": (DENSE, GREEDY | {"objective": "feature-based", "cover": "20%"}),
    "dense within groups": (
        DENSE,
        GREEDY | {"k": 15, "groups": GROUPS[:600], "within_groups": True},
    ),
}

#: Runs that were stopped midway. Those in `RESUME_EXACTLY` must end on the release's picks.
STOPPED = {
    "threshold-journal": (SETS[:6000], {"k": 20, "thresholds": 2}),
    "threshold-in-greedy-order": (POINTS[:2500], {"k": 5, "neighbours": "all"}),
    "finish-none": (SETS[:6000], PAPER | {"k": 10, "thresholds": 3}),
    "greedy": (SETS, GREEDY | {"k": 30}),
    "every-row-at-root": (POINTS[:600], {"k": 40, "neighbours": "all"}),
    "quota": (SETS, {"groups": GROUPS, "quota": 8}),
    "budget": (SETS, {"costs": COSTS, "budget": 25}),
    "cover": (SETS, {"costs": COSTS, "cover": "100%"}),
    "k-center": (POINTS, {"k": 200, "objective": "k-center"}),
    "lists": (POINTS[:600], {"k": 60, "neighbours": 12}),
}
RESUME_EXACTLY = ("finish-none", "greedy", "k-center")


def answer(name):
    data, options = EXACT[name]
    result = mpisub.select(data, **options)
    return {"indices": result.indices, "gains": [float(f"{gain:.12g}") for gain in result.gains]}


if __name__ == "__main__":
    from mpi4py import MPI

    answers = {name: answer(name) for name in EXACT}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answers))
