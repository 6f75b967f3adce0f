"""The subgradient method, on the dual of a covering LP whose optimum `linprog` knows."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from scipy.optimize import linprog

from mpisub.bounds.subgradient import SubgradientMethod, lowest


def covering_dual(seed, demands=1.0):
    """Return minus the Lagrangian of min c·x with Ax ≥ b and 0 ≤ x ≤ 1, and its least value."""
    random = np.random.default_rng(seed)
    b = np.ones(20) * demands
    a, c = (random.random((20, 60)) < 0.2) * b[:, None], random.uniform(1, 10, 60)

    def function(prices):
        x = prices @ a > c
        return -(prices @ b + (c - prices @ a) @ x), a @ x - b

    return function, -linprog(c, -a, -b, bounds=(0, 1)).fun


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("overshoot", [1.0, 1.3])
def test_it_finds_the_optimum_even_if_the_target_is_out_of_reach(seed, overshoot):
    function, least = covering_dual(seed)
    steps = list(SubgradientMethod(np.zeros(20), 0, np.inf).steps(function, overshoot * least, 600))
    assert least - 1e-9 <= lowest(steps).value <= 0.998 * least
    assert all(value == function(point)[0] and point.min() >= 0 for value, point in steps)


def test_it_stays_in_the_box():
    def function(point):
        return np.abs(point - [-3, 0.5, 3]).sum(), np.sign(point - [-3, 0.5, 3])

    best = lowest(SubgradientMethod(np.zeros(3), -1, np.array([1, 1, 2])).steps(function, 0, 300))
    assert best.point == pytest.approx([-1, 0.5, 2], abs=1e-3)


def test_a_preconditioner_makes_up_for_bad_scaling():
    demands = np.logspace(-3, 3, 20)
    function, least = covering_dual(0, demands)

    def reached(preconditioner):
        method = SubgradientMethod(np.zeros(20), 0, np.inf, preconditioner)
        return lowest(method.steps(function, 1.1 * least, 600)).value / least

    assert reached(1.0) < 0.9 and reached(demands**-2) > 0.998


def test_parts_of_the_point_take_the_same_steps_given_a_shared_inner_product():
    function, least = covering_dual(1)
    whole = SubgradientMethod(np.zeros(20), 0, np.inf)
    list(whole.steps(function, least, 30))
    barrier, slots = Barrier(2, timeout=20), [None, None]

    def run(rank):
        def allgather(mine):
            slots[rank] = mine
            barrier.wait()
            joined = np.concatenate(slots)
            barrier.wait()
            return joined

        def own_part(point):
            value, subgradient = function(allgather(point))
            return value, np.split(subgradient, 2)[rank]

        part = SubgradientMethod(np.zeros(10), 0, np.inf, inner=lambda a, b: allgather(a * b).sum())
        list(part.steps(own_part, least, 30))
        return part.point

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(np.concatenate(list(pool.map(run, range(2)))), whole.point)
