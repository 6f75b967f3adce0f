"""Radix selection against sorting."""

import numpy as np
import pytest

from mpisub.cluster.selection import cuts_of_groups
from mpisub.core.sums import NoOthers


@pytest.mark.parametrize("count", [1, 70, 5000])
def test_each_groups_cut_is_where_its_largest_values_fill_its_room(count):
    random, n = np.random.default_rng(count), 6 * count + 50
    values = random.integers(-9, 9, n) * 10.0 ** random.choice([-300, 0, 300], n)
    sizes, groups = random.integers(4, size=n), random.integers(count, size=n)
    rooms = random.integers(1, 14, count)
    expected = [
        [*np.sort(np.repeat(values[groups == g], sizes[groups == g]))[::-1], *[-np.inf] * 14][r - 1]
        for g, r in enumerate(rooms)
    ]
    assert cuts_of_groups(values, sizes, groups, rooms, NoOthers()).tolist() == expected
