"""32 ranks give one rank's answer, and none but the root sends or holds more than 4 do."""

import json
import sys

import numpy as np
import pytest
from support import ROOT, run

pytestmark = [pytest.mark.crowded, pytest.mark.xdist_group("32 ranks"), pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def runs(generated, tmp_path_factory):
    sets = generated("zipf", "-n", 100_000, "--columns", 20_000)
    costs = tmp_path_factory.mktemp("costs") / "costs.npy"
    np.save(costs, np.random.default_rng(0).uniform(1, 10, 100_000))
    cases = {
        "sets": {"data": sets, "k": 20},
        "budget": {"data": sets, "costs": str(costs), "budget": 40},
        "lists": {"data": generated("blobs", "-n", 12_000, "--columns", 48), "k": "10%"},
    }
    script = ROOT / "tests" / "cluster" / "growth_on_ranks.py"
    done = run([sys.executable, "-m", "mpi4py", script, json.dumps(cases)], 32, timeout=840)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", ["sets", "budget", "lists"])
def test_more_ranks_change_no_pick_and_add_no_burden(case, runs):
    one, few, many = (runs[case][ranks] for ranks in ("1", "4", "32"))
    for run_of_several in (few, many):
        assert (run_of_several["picks"], run_of_several["gains"]) == (one["picks"], one["gains"])
    assert 0 < many["sent"] <= few["sent"]
    assert 0 < many["held"] <= few["held"]
