import numpy as np
import pytest
from graphs import check_halo, check_transpose

from mpisub.cluster.communicator import Communicator
from mpisub.graph.graph import distances_of, edges_to, neighbours_of


def test_edges_keep_six_digits_at_any_scale_and_sort_by_distance():
    distances = np.append(0, 10.0 ** np.linspace(-300, 300, 999))
    edges = edges_to(np.arange(1000)[::-1] * 4_000_000, distances)
    assert (np.diff(edges) > 0).all() and (distances_of(edges) <= distances).all()
    assert distances_of(edges) == pytest.approx(distances, rel=1e-6, abs=0)
    assert neighbours_of(edges).tolist() == list(range(3_996_000_000, -1, -4_000_000))


def test_the_transpose_is_scipys():
    check_transpose(Communicator.single())


def test_the_halo_of_one_rank():
    check_halo(Communicator.single())
