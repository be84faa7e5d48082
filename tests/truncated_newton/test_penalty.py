import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der, rosen_hess

from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._truncated_newton.penalty import Penalty
from tests.kernels.dense import ONE, random_box, seeds


def point(x, f, g):
    return Point(Box(x.size, -np.inf * ONE, np.inf * ONE, ONE), x, f, g)


def test_the_specifications_vector():
    lower, upper = np.array([0, 0, -np.inf, -np.inf]), np.array([1, np.inf, 1, np.inf])
    x = np.array([-0.25, 0.5, 1.5, 1])
    g = x - [-1, 1, 2, 0]
    here = Penalty(lower, upper, ONE, ceiling=5.0, epsilon=0.1)(point(x, g @ g / 2, g))
    assert here.value == pytest.approx(2.8939619433, abs=1e-10)
    assert_allclose(here.h + here.v, [-1.35944518, -0.56586117, 6.86917051, 1.37976921], atol=1e-8)
    assert_array_equal(here.to_bounds, [0.25, 0, -0.5, 0])
    assert_array_equal(here.free, [False, True, False, True])


@given(seed=seeds)
def test_gradient_matches_differences(seed):
    rng = np.random.default_rng(seed)
    lower, upper, x = random_box(rng, 6)
    movable = lower < upper
    x, d = x + rng.uniform(-0.5, 0.5, 6) * movable, rng.normal(size=6) * movable
    penalty = Penalty(lower, upper, ONE, ceiling=2 * rosen(x) + 1, epsilon=1e-3 / (rosen(x) + 1))
    behind, here, ahead = (
        penalty(point(z, rosen(z), rosen_der(z))) for z in (x - 1e-7 * d, x, x + 1e-7 * d)
    )
    gradient = here.h + rosen_hess(x) @ here.v
    slope = (ahead.value - behind.value) / 2e-7
    assert gradient @ d == pytest.approx(slope, abs=1e-5 * np.abs(gradient).max())
