"""OR-Library's set covers, against the best figures known."""

import pytest
from support import public

import mpisub


@pytest.mark.parametrize(
    ("name", "items", "best", "bound"),
    [
        ("scp41", 200, 429, 429.0),
        ("scp51", 200, 253, 251.2),
        ("scpa1", 300, 253, 246.8),
        ("scpd1", 400, 60, 55.3),
        ("scpnrg1", 1000, 176, 159.8),
        ("rail507", 507, 174, 171.9),
    ],
)
def test_covers(name, items, best, bound):
    result = mpisub.select(public(f"{name}.txt.gz"), format="orlib", cover="100%")
    assert result.value == items
    assert 0.99 * bound <= result.cost_lower_bound <= best
    assert result.cost <= 1.04 * best


@pytest.mark.parametrize(
    ("name", "budget", "optimum"),
    [("scp41", 100, 136), ("scp51", 100, 164), ("scpa1", 100, 250), ("scpd1", 30, 353)],
)
def test_budgets(name, budget, optimum):
    result = mpisub.select(public(f"{name}.txt.gz"), format="orlib", budget=budget, certify=True)
    assert result.cost <= budget
    assert 0.985 * optimum <= result.value <= optimum <= result.upper_bound <= result.value / 0.95
