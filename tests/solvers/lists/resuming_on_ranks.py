"""Run a case whole, and then in attempts on 3, 2 and 1 ranks that each die after some saves."""

import json
import sys
from itertools import cycle
from pathlib import Path

import numpy as np
from point_clouds import blobs
from scipy import sparse

import mpisub
from mpisub.bounds import spread_dual
from mpisub.errors import RankError
from mpisub.io.checkpoint import CheckpointFolder
from mpisub.problem import checkpoint

SETS = sparse.random(3000, 4000, 0.002, "csr", random_state=0) > 0
CASES = {
    "lists": (blobs(3000, 6), {"k": 600, "certify": True}),
    "shortlist": (blobs(12_000, 6), {"k": 20}),
    "cover": (blobs(2500, 6), {"cover": "99%"}),
    "coverage": (SETS, {"k": 500, "objective": "coverage", "algorithm": "graph-greedy"}),
}
BYTES_IN_PIECE = {"lists": 60_000, "shortlist": 1_000_000, "cover": 40_000, "coverage": 4000}
SAME = "indices", "gains", "counts", "upper_bound", "distance_lower_bound", "algorithm"
SAVE = CheckpointFolder.save_step


class Killed(Exception):
    pass


def attempt(name, comm, folder, most_steps=None, most_pieces=None):
    """The root dies once it has saved so many whole steps, or so many pieces of steps."""
    log = {"steps": [], "pieces": 0, "most_bytes": 0, "result": None}

    def save_and_die(folder, step, arrays):
        SAVE(folder, step, arrays)
        if " piece " in step:
            log["pieces"] += 1
            log["most_bytes"] = max(log["most_bytes"], sum(a.nbytes for a in arrays.values()))
        else:
            log["steps"].append(step)
        if len(log["steps"]) == most_steps or log["pieces"] == most_pieces:
            raise Killed

    CheckpointFolder.save_step = save_and_die
    data, options = CASES[name]
    try:
        result = mpisub.select(data, comm=comm, checkpoint=folder, **options)
        log["result"] = [getattr(result, key) for key in SAME]
    except Killed:
        pass
    except RankError as error:
        assert "Killed" in str(error)
    return log


def main(name, folder):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    spread_dual._PRICINGS = 1  # tuning saves nothing, and is slow with more ranks than cores
    size = checkpoint._BYTES_IN_PIECE = BYTES_IN_PIECE[name]
    whole = attempt(name, MPI.COMM_SELF, folder / "whole") if world.rank == 0 else None
    whole = world.bcast(whole)
    if world.rank == 0:
        data, options = CASES[name]
        plain = mpisub.select(data, comm=MPI.COMM_SELF, **options)
        assert whole["result"] == [getattr(plain, key) for key in SAME]
    # It dies within a step, after each step that is not part of a search, and within a search.
    ends = [at + 1 for at, step in enumerate(whole["steps"]) if " of 8" not in step]
    ends = sorted({*ends[:4], ends[-1], min(3, ends[-1])})
    plans = [{"most_pieces": 1}, *({"most_steps": n} for n in np.diff([0, *ends])), {}]
    logs = [whole | {"bytes_in_piece": size}]
    for plan, ranks in zip(plans, cycle([2, 3, 2, 1, 3])):
        comm = world.Split(int(world.rank < ranks))
        if world.rank < ranks:
            logs.append(attempt(name, comm, folder / "stopped", **plan))
        comm.Free()
    if world.rank == 0:
        print(json.dumps(logs))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
