"""The command's picks on 1, 2, 5 and 32 ranks."""

import numpy as np
import pytest
from scipy import sparse
from shapes import point_cloud
from sparse_greedy import case, sequential
from support import cli_json

pytestmark = pytest.mark.launcher
RANKS = [2, *(pytest.param(ranks, marks=pytest.mark.crowded) for ranks in (5, 32))]


@pytest.mark.parametrize("ranks", RANKS)
def test_coverage(ranks, tmp_path):
    x, options = case(0, "k", "coverage")
    sparse.save_npz(tmp_path / "x.npz", x)
    flags = "-k", options["k"], "--objective", "coverage", "--algorithm", "graph-greedy"
    assert (
        cli_json("select", tmp_path / "x.npz", *flags, ranks=ranks, timeout=280)["indices"]
        == sequential(x, options)[0]
    )


@pytest.mark.parametrize("ranks", RANKS)
def test_lists_with_swaps(ranks, tmp_path):
    np.save(tmp_path / "x.npy", point_cloud("unequal clusters", 3000, 8, 0))
    alone, spread = (
        cli_json("select", tmp_path / "x.npy", "-k", 200, ranks=r, timeout=280) for r in (1, ranks)
    )
    for key in "indices", "gains", "counts", "supersteps", "algorithm":
        assert spread[key] == alone[key], key
