"""What the round trips of tables and of arrays share."""

import os

import numpy as np
import pytest
from samples import N

import mpisub

PICKS = [12, 5, 0, 9, 8]
#: One has as many rows as there are columns, one has a single row, and that is not picked.
CUTS = slice(0, 5), slice(5, 13), slice(13, 14)
IDS = np.arange(N) * 11
one_file_and_shards = pytest.mark.parametrize("cuts", [[slice(None)], CUTS], ids=["file", "shards"])


def stored(write, ending, cuts=(slice(None),)):
    os.mkdir("pool")
    for at, rows in enumerate(cuts):
        write(f"pool/{at}.{ending}", rows)
    return "pool"


def keep(data, subset, **options):
    mpisub.evaluate(data, PICKS, objective="facility-location", subset=subset, **options)
    return subset
