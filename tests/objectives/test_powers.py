"""Feature-based with a power, against its formula."""

from decimal import Context, Decimal, localcontext

import numpy as np
import plain
import pytest
from scipy import sparse
from test_objectives import assert_is_greedy, matrix

import mpisub
from mpisub.core.rows import Rows
from mpisub.objectives.columnwise import Columnwise

FEATURES = {"objective": "feature-based"}


def formula(x, power):
    return lambda picks: float(np.sum(x[list(picks)].sum(axis=0) ** power))


@pytest.mark.parametrize("power", [0.01, 0.3, "0.5", 1])
def test_greedy_follows_the_formula(power):
    x = matrix(0, 60)
    result = mpisub.select(x, 5, concave=power, algorithm="greedy", **FEATURES)
    assert_is_greedy(result, formula(x, float(power)), 60)
    assert result.parameters["concave"] == float(power)


@pytest.mark.parametrize("algorithm", ["auto", "threshold", "greedy", "randgreedi"])
def test_values_and_bounds(algorithm):
    x = matrix(1, 14)
    f = formula(x, 0.3)
    result = mpisub.select(x, 3, concave=0.3, algorithm=algorithm, certify=True, **FEATURES)
    assert result.value == pytest.approx(f(result.indices))
    assert plain.optimum(f, 14, 3) <= result.upper_bound * (1 + 1e-9) < 1.2 * result.value


def test_a_cover():
    x = matrix(2, 40)
    f, result = formula(x, 0.7), mpisub.select(x, cover="60%", concave=0.7, **FEATURES)
    assert f(result.indices[:-1]) < 0.6 * f(range(40)) <= f(result.indices)


@pytest.mark.parametrize("initial", [0, 2400])  # within the table of counts, and beyond it
def test_sets_are_rows_of_ones(initial):
    x = (matrix(13, 2600, 9, 0.9) > 0) * 1.0
    options = {"concave": 0.3, "initial": list(range(initial)), "algorithm": "greedy"}
    forms = x, sparse.csr_array(x), [set(np.flatnonzero(row).tolist()) for row in x]
    results = [mpisub.select(form, 3, **options, **FEATURES) for form in forms]
    assert len({(*result.indices, *result.gains) for result in results}) == 1


@pytest.mark.parametrize("power", [1e-9, 0.002, 0.3, 0.9, 0.9999, 1 - 1e-9])
def test_gains_are_accurate_and_never_rise_by_rounding(power):
    f, row = Columnwise("power", np.zeros(1), None, power), Rows.dense(np.arange(1), np.eye(1) * 3)

    def gain(total):
        f.initial_state[0] = total
        return f.gains(f.initial_state, row, row.positions)[0]

    for start in 1e-200, 1e-20, 1e-3, max(3 * 0.5 ** (1 / power), 1e-250), 3, 1e9, 1e90:
        for step in 3e-16, 1e-12, 1e-9:
            gains = [gain(total) for total in start * (1 + step * np.arange(-40, 40))]
            assert gains == sorted(gains, reverse=True) and gains[0] <= gain(0)
        with localcontext(Context(prec=130)):
            s, p = Decimal(start), Decimal(power)
            assert gain(start) == pytest.approx(float((s + 3) ** p - s**p), rel=2e-11, abs=0)


@pytest.mark.parametrize("power", [0, -0.5, 1.5, "nan", "cube", True, [0.3]])
def test_other_powers_are_refused(power):
    with pytest.raises(mpisub.InputError, match="sqrt, log, sigmoid, or give a power above 0"):
        mpisub.select(np.eye(3), 1, concave=power, **FEATURES)
