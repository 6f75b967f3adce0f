"""Inputs that take several passes. As a program, compare all ranks' answers with one's."""

import numpy as np
import pytest
from scipy import sparse

import mpisub

_RANDOM, _N = np.random.default_rng(0), 36_000
_OWNERS = np.repeat(np.arange(_N), _RANDOM.integers(1, 40, _N))
SETS = sparse.csr_matrix((_OWNERS >= 0, (_OWNERS, _RANDOM.integers(0, 900, len(_OWNERS)))))
COSTS, GROUPS = _RANDOM.integers(1, 6, _N) * 1.0, _RANDOM.integers(0, 5, _N)
POINTS = _RANDOM.normal(size=(600, 6))

_FEW = {"costs": COSTS[:600], "groups": GROUPS[:600]}
_SMALL = {"groups": np.arange(600) % 50, "within_groups": True}
RUNS = {
    "quota": (SETS, {"k": 40, "groups": GROUPS, "initial": [3, 5], "certify": True}),
    "all three": (SETS, {"k": 20, "groups": GROUPS, "quota": 5, "costs": COSTS, "budget": 30}),
    "budget": (SETS, {"costs": COSTS / 7, "budget": 3, "finish": "swap", "certify": True}),
    "cover": (SETS, {"costs": COSTS, "cover": "100%"}),
    "part cover": (SETS[:3000], {"costs": COSTS[:3000] / 7, "cover": "80%", "initial": [1]}),
    "sets within": (SETS, {"k": 50, "groups": GROUPS, "within_groups": True}),
    "points": (POINTS, _FEW | {"k": 8, "quota": 2, "budget": 9}),
    "points cover": (POINTS, {"costs": COSTS[:600], "cover": "50%", "metric": "rbf"}),
    "small groups": (POINTS, _SMALL | {"k": 100, "row_weights": COSTS[:600], "certify": True}),
    "large groups": (POINTS, {"k": 40, "groups": GROUPS[:600] % 2, "within_groups": True}),
    "log-det within": (POINTS, _FEW | {"k": 10, "within_groups": True, "objective": "log-det"}),
    "lists": (POINTS, _FEW | {"k": 30, "quota": 8, "budget": 50, "neighbours": 20}),
}


def facts_of(result):
    names = "indices gains guarantee cost cost_lower_bound group_counts counts mean_distance"
    return {name: getattr(result, name) for name in names.split()}


def main():
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    for turn, (name, (data, options)) in enumerate(RUNS.items()):
        if turn % 2:
            together = mpisub.select(data, **options)
        else:  # each rank brings its own rows, and rank 1 has none
            ends = [0, data.shape[0] // 3, data.shape[0] // 3, data.shape[0]]
            mine = slice(*ends[comm.rank : comm.rank + 2])
            sides = {key: x[mine] for key, x in options.items() if isinstance(x, np.ndarray)}
            together = mpisub.select(data[mine], distributed=True, **options | sides)
        if turn % comm.size == comm.rank:
            alone = mpisub.select(data, comm=MPI.COMM_SELF, **options)
            assert facts_of(together) == facts_of(alone), name
            bounds = together.upper_bound or 0, alone.upper_bound or 0
            assert bounds[0] == pytest.approx(bounds[1], rel=1e-6), name
            print(name, "agrees", flush=True)


if __name__ == "__main__":
    main()
