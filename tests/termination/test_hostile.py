import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize

from astral_scipy import astral, lrhb
from tests.problems import Watched, jitter, least_squares

RATES = np.array([20.0, 5.0, 300.0, 0.5])


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf, 1e10, 1e300, 10**400])
@pytest.mark.parametrize("bounds", [None, Bounds(0, np.inf)])
@pytest.mark.parametrize("differenced", [False, True])
def test_undefined_regions_shorten_the_step(method, outside, bounds, differenced):
    result = minimize(
        lambda x: np.sum(RATES * x - np.log(x)) if x.min() > 0 else outside,
        np.ones(4),
        jac=None if differenced else lambda x: RATES - 1 / x if x.min() > 0 else 0 * x,
        bounds=bounds,
        method=method,
    )
    assert result.success
    assert_allclose(result.x, 1 / RATES, rtol=1e-3)


def test_a_gradient_that_is_infinite_on_a_bound(method):
    @np.errstate(divide="ignore")
    def roots(x):
        return np.sqrt(x[0]) + (x[1] - 2) ** 2, [0.5 / np.sqrt(x[0]), 2 * (x[1] - 2)]

    result = minimize(roots, [1.0, 1.0], jac=True, bounds=Bounds(0, 9), method=method)
    assert result.success
    assert (result.x[0], result.jac[0]) == (0, np.inf)
    assert result.x[1] == pytest.approx(2)


def test_singular_and_binding_bounds_together():
    """Half the variables have a logarithm at zero; the others belong there."""
    rates = np.logspace(0, 5, 50)

    def fun(x):
        logs, rest = np.split(x, 2)
        if logs.min() <= 0:
            return np.inf, x
        return rates @ logs - np.log(logs).sum() + np.sum((rest + 1) ** 2), np.r_[
            rates - 1 / logs, 2 * rest + 2
        ]

    result = minimize(fun, np.ones(100), jac=True, bounds=Bounds(0, np.inf), method=astral)
    assert result.success
    assert "not smooth" not in result.message
    assert_allclose(result.x[:50], 1 / rates, rtol=1e-3)
    assert_array_equal(result.x[50:], 0)


@given(
    solver=st.sampled_from([astral, lrhb]),
    seed=st.integers(0, 2**32 - 1),
    fault=st.sampled_from(["none", "holes", "wall", "noise", "bias", "holes in g"]),
    junk=st.sampled_from([np.nan, np.inf, -np.inf, 1e30]),
    factor=st.sampled_from([1e-9, 1.0, 1e9]),
    differenced=st.booleans(),
)
def test_no_crash_no_escape_no_false_success(solver, seed, fault, junk, factor, differenced):
    problem, rng = least_squares(seed, n=1 + seed % 7), np.random.default_rng(seed)
    best, x0 = problem.solution()[0], problem.x0
    bias = rng.normal(size=x0.size) * (fault == "bias")

    def fun(x):
        hole = fault == "holes" and jitter(x) > 0.9 and (x != x0).any()
        if hole or (fault == "wall" and (best - x0) @ (x - x0) > 0.5 * (best - x0) @ (best - x0)):
            return junk
        return factor * (problem.fun(x) + 1e-8 * jitter(x) * (fault == "noise"))

    def jac(x):
        hole = fault == "holes in g" and jitter(x) > 0.8 and (x != x0).any()
        return np.full(x.size, np.nan) if hole else factor * (problem.grad(x) + bias)

    watched = Watched(fun)
    result = minimize(
        watched,
        x0,
        jac=None if differenced else jac,
        bounds=problem.bounds,
        method=solver,
        options={"maxfun": 5000},
    )
    assert watched.stayed_in(problem.lower, problem.upper)
    assert result.fun == fun(result.x) <= fun(x0)
    # A bias that holds a variable on its bound leaves no trace in the values of f.
    held = fault == "bias" and np.any(result.active_mask * problem.grad(result.x) > 0)
    if result.success and not held:
        assert_allclose(result.x, best, atol=1e-2)
    if fault in ("none", "noise"):
        assert result.success
