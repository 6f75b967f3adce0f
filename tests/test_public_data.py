"""Public data, against values that were computed independently."""

import pytest
from support import public

import mpisub


@pytest.mark.parametrize(
    ("name", "k", "greedy"),
    [
        ("retail.dat", 50, 2213),
        ("retail.dat", 500, 7996),
        ("ca-GrQc.txt", 100, 1954),
        ("web-NotreDame.txt.gz", 1000, 147103),
    ],
)
def test_the_default_is_close_to_greedy(name, k, greedy):
    assert mpisub.select(public(name), k, directed=name.startswith("web")).value >= 0.99 * greedy
