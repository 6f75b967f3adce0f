"""The bound over every pair, whose prices stay with their clients."""

import numpy as np
import pytest
from mpi4py import MPI
from point_clouds import blobs

import mpisub
from mpisub.bounds import all_pairs, spread_dual

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(200)]

RANDOM = np.random.default_rng(0)
X, SIDE, GROUPS = blobs(900, 5), RANDOM.random(900), RANDOM.integers(0, 3, 900)
PICKS = list(range(10, 70))
CASES = {
    "ties": (X.round(), {"row_weights": SIDE.round(), "initial": [1, 2]}),
    "scores": (X, {"scores": SIDE}),
    "quota": (X, {"groups": GROUPS, "quota": 30, "within_groups": True}),
    "budget": (X, {"costs": SIDE + 0.5, "budget": 70}),
    "both": (X, {"costs": SIDE + 0.5, "budget": 62, "groups": GROUPS, "quota": 27}),
    "target": (X, {"target": blobs(1500, 5)}),
}


def bounds(data, **options):
    result = mpisub.evaluate(data, PICKS, certify=True, neighbours=20, **options)
    assert result.distance_lower_bound > 0
    return result.distance_lower_bound, result.upper_bound


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(spread_dual, "_PRICINGS", 2)


@pytest.mark.parametrize("name", CASES)
def test_the_bound_has_the_bits_of_one_process(name, monkeypatch):
    data, options = CASES[name]
    alone = bounds(data, comm=MPI.COMM_SELF, **options)
    monkeypatch.setattr(all_pairs, "_PICKS_AT_ONCE", 25)
    assert bounds(data, **options) == alone
    monkeypatch.setattr(spread_dual, "_MOST_CORE_COPIED", 0)
    assert bounds(data, **options) == alone


def test_each_rank_tunes_only_its_share(comm, monkeypatch):
    tune, sizes = spread_dual.SpreadDual.tune, []

    def measuring(dual, method, reached):
        sizes.extend([len(method.point), len(dual.rows)])
        return tune(dual, method, reached)

    monkeypatch.setattr(spread_dual.SpreadDual, "tune", measuring)
    mpisub.evaluate(blobs(3000, 5), PICKS, certify=True)
    clients, candidates = np.array(comm.allgather(sizes)).T
    assert clients.sum() == candidates.sum() == 3000
    assert clients.max() <= 3000 / comm.size + 1 and candidates.max() <= 3000 / comm.size + 400
