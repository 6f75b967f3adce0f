import numpy as np
import pytest
from support import cli_json

import mpisub
from mpisub.core import seeds

RANDOM = np.random.default_rng(1)
SETS = [set(RANDOM.integers(0, 90, RANDOM.integers(1, 14)).tolist()) for _ in range(300)]


def covered(picks):
    return len(set().union(*(SETS[row] for row in picks)))


def greedy(rows, k):
    picks = []
    for _ in range(min(k, len(rows))):
        row = max(sorted(rows), key=lambda row: covered([*picks, row]))
        picks += [row] * (covered([*picks, row]) > covered(picks))
    return picks


@pytest.mark.parametrize("machines", [1, 3, 40, 1000])
def test_it_is_the_published_algorithm(machines):
    parts = (seeds.uniform(5, "partition", np.arange(300)) * machines).astype(int)
    local = [greedy(np.flatnonzero(parts == part), 8) for part in np.unique(parts)]
    expected = max(greedy(np.concatenate(local), 8), *local, key=covered)
    result = mpisub.select(SETS, 8, algorithm="randgreedi", machines=machines, seed=5)
    assert (result.indices, result.parameters["machines"]) == (expected, machines)
    assert result.sent_to_central == sum(map(len, local))


@pytest.mark.launcher
@pytest.mark.parametrize(
    ("ranks", "load", "machines"), [(2, "parallel", None), (2, "scatter", 5), (3, "parallel", 2)]
)
def test_the_parts_depend_on_neither_the_ranks_nor_the_load(ranks, load, machines, generated):
    data = generated("zipf", "-n", 25_000)
    flags = [
        "--algorithm",
        "randgreedi",
        "--load",
        load,
        *["--machines", machines] * bool(machines),
    ]
    spread = cli_json("select", data, "-k", 30, *flags, ranks=ranks)
    alone = mpisub.select(data, 30, algorithm="randgreedi", machines=machines or ranks)
    assert (spread["indices"], spread["oracle_calls"]) == (alone.indices, alone.oracle_calls)
