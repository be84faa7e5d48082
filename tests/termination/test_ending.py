"""A run ends about when L-BFGS-B's would, where that is right."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

from astral_scipy import astral, truncated_newton
from tests.problems import CENTRE, WEIGHTS, bowl, bowl_grad, jitter


def hill(x):
    return WEIGHTS @ np.cosh(x - CENTRE)


def hill_grad(x):
    return WEIGHTS * np.sinh(x - CENTRE)


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize("differenced", [False, True])
def test_a_solved_start_costs_two_gradients(method, factor, differenced):
    x0, jac = CENTRE * (1 + 2e-7), None if differenced else lambda x: factor * hill_grad(x)
    result = minimize(lambda x: factor * hill(x), x0, jac=jac, method=method)
    assert result.success
    assert_array_equal(result.x, x0)
    assert result.nfev <= (8 if differenced else 2)


def test_a_solved_start_at_a_minimum_of_zero(method):
    result = minimize(bowl, CENTRE * (1 + 1e-8), jac=bowl_grad, method=method)
    assert result.success
    assert result.nfev <= 2


@pytest.mark.parametrize(
    ("shift", "units", "x0"),
    [(0, 1e7, 0), (0, 1e-9, 0), (1e9, 1, 1e9)],
    ids=["tiny slopes", "tiny variables", "distant origin"],
)
def test_a_start_that_only_looks_solved(method, shift, units, x0):
    result = minimize(
        lambda x: bowl((x - shift) / units),
        np.full(3, float(x0)),
        jac=lambda x: bowl_grad((x - shift) / units) / units,
        method=method,
    )
    assert_allclose((result.x - shift) / units, CENTRE, atol=1e-2)


def test_a_start_on_the_tail_of_a_peak_goes_on(method):
    def well(x):
        depth = np.exp(-((x[0] - 5) ** 2))
        return 1 - depth, 2 * (x - 5) * depth

    assert_allclose(minimize(well, [1.0], jac=True, method=method).x, 5, atol=1e-4)


def test_a_plateau_is_not_walked_to_its_end(method):
    result = minimize(lambda x: (14 + np.exp(x[0]), np.exp(x)), [0.0], jac=True, method=method)
    theirs = minimize(lambda x: (14 + np.exp(x[0]), np.exp(x)), [0.0], jac=True, method="L-BFGS-B")
    assert result.success
    assert result.fun < 14 + 1e-5
    assert result.nfev <= theirs.nfev


def test_an_ftol_below_the_default_tolerance_is_met(method):
    for x0 in CENTRE + np.random.default_rng(0).normal(size=(20, 3)):
        result = minimize(
            lambda x: 1 + 1e-3 * hill(x),
            x0,
            jac=lambda x: 1e-3 * hill_grad(x),
            method=method,
            options={"ftol": 1e-13},
        )
        assert result.fun < 1 + 1e-3 * WEIGHTS.sum() + 1e-12


def test_a_nonmonotone_search_does_not_wander_in_noise():
    for x0 in CENTRE + 1e-3 * np.random.default_rng(0).normal(size=(10, 3)):
        result = minimize(lambda x: hill(x) + 1e-12 * jitter(x), x0, method=truncated_newton)
        assert result.success and result.nit < 20
        assert hill(result.x) < WEIGHTS.sum() * (1 + 1e-7)


@pytest.mark.parametrize("differenced", [False, True])
@pytest.mark.parametrize(("noise", "offset"), [(0, 1e-4), (1e-12, 1e-3)])
def test_a_start_close_to_the_solution_is_not_dear(method, differenced, noise, offset):
    calls = np.zeros(2)
    for x0 in CENTRE + offset * np.random.default_rng(0).normal(size=(50, 3)):
        results = [
            minimize(
                lambda x: hill(x) + noise * jitter(x),
                x0,
                jac=None if differenced else hill_grad,
                method=m,
            )
            for m in (method, "L-BFGS-B")
        ]
        assert hill(results[0].x) < WEIGHTS.sum() * (1 + 1e-7)
        calls += [result.nfev for result in results]
    assert calls[0] < 2 * calls[1]


def factorisation(p):
    residual = np.outer(p[:3], p[3:]) - np.outer([1, 2, 0.5], [2, 1, 1])
    return np.sum(residual**2), 2 * np.r_[residual @ p[3:], p[:3] @ residual]


def off_axis_saddle(x):
    return x @ x + 3 * x[0] * x[1] + np.sum(x**4) + 0.125, 2 * x + 3 * x[::-1] + 4 * x**3


def faint_saddle(x):
    weights = np.r_[np.linspace(1, 9, 7), -0.01]
    return weights @ x**2 + x[-1] ** 4 + 2.5e-5, 2 * weights * x + 4 * (x * (weights < 0)) ** 3


STATIONARY = {  # each is stationary at zero, and has a minimum of zero
    "factorisation": (factorisation, 6, None),
    "non-negative factorisation": (factorisation, 6, Bounds(0, np.inf)),
    "maximum": (lambda x: (np.sum(1 + np.cos(x)), -np.sin(x)), 2, None),
    "off-axis saddle": (off_axis_saddle, 2, None),
    "faint saddle": (faint_saddle, 8, None),
    "inflection": (lambda x: (x[0] ** 3 + 1, 3 * x**2), 1, Bounds(-1, 1)),
}


@pytest.mark.parametrize("name", STATIONARY)
@pytest.mark.parametrize("differenced", [False, True])
def test_a_zero_gradient_at_the_start_is_not_yet_success(method, name, differenced):
    fun, n, bounds = STATIONARY[name]
    given = {"fun": lambda x: fun(x)[0]} if differenced else {"fun": fun, "jac": True}
    result = minimize(**given, x0=np.zeros(n), bounds=bounds, method=method)
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.parametrize("fun", [lambda x: 3.0, lambda x: np.sum(x**4), lambda x: x[0] ** 2 + 1])
def test_a_stationary_minimum_is_success(method, fun):
    result = minimize(fun, np.zeros(3), method=method)
    assert (result.success, result.nit) == (True, 0)


def test_a_level_start_costs_one_gradient_and_a_few_calls(method):
    result = minimize(lambda x: 3.0, np.ones(20), method=method)
    assert result.success and result.nfev <= 27


def test_a_vertex_needs_no_looking_around(method):
    result = minimize(np.sum, np.zeros(3), jac=np.ones_like, bounds=Bounds(0, 1), method=method)
    assert (result.success, result.nfev) == (True, 1)


@pytest.mark.parametrize(
    ("fun", "jac", "cause"),
    [
        (bowl, np.zeros_like, "gradient is zero"),
        (lambda x: bowl(np.round(x)), None, "gradient is zero"),
        (lambda x: np.sum((x + 1) ** 2), lambda x: 2 * x, "gradient disagrees"),
    ],
)
def test_a_false_zero_gradient_is_named(method, fun, jac, cause):
    result = minimize(fun, np.zeros(3), jac=jac, method=method)
    assert not result.success
    assert cause in result.message


@pytest.mark.parametrize("seed", range(12))
def test_differences_that_an_inner_solver_swallows(method, seed):
    rng, state = np.random.default_rng(seed), np.zeros(12)
    loads, data = rng.normal(size=(12, 3)), rng.normal(size=12)

    def fun(x):
        while np.abs(residual := loads @ x - state).max() > 1e-6:
            state[:] += residual / 2
        return np.sum((state - data) ** 2)

    result = minimize(fun, np.ones(3), method=method)
    assert_allclose(result.x, np.linalg.lstsq(loads, data, rcond=None)[0], atol=1e-2)


def test_a_tight_gtol_ends_soon_after_the_gradient_stops_improving(method):
    result = minimize(
        rosen,
        np.zeros(4),
        jac=lambda x: rosen_der(x) + 1e-13 * jitter(x),
        method=method,
        options={"gtol": 0},
    )
    assert result.success
    assert result.nfev < 150


def test_a_weak_ridge_is_not_taken_for_a_wrong_gradient():
    """The scale falls to its floor, where f is too sharp for a very short gradient check."""
    rng = np.random.default_rng(3)
    design = rng.normal(size=(4, 15))
    data = design @ rng.normal(scale=30, size=15)

    def fit(x):
        weights, scale = x[:-1], x[-1]
        misfit = design @ weights - data
        value = 4 * scale + misfit @ misfit / scale + 1e-4 * weights @ weights
        slopes = 2 * design.T @ misfit / scale + 2e-4 * weights
        return value, np.append(slopes, 4 - misfit @ misfit / scale**2)

    bounds = Bounds(np.append(np.full(15, -np.inf), 2e-15), np.inf)
    result = minimize(fit, np.eye(16)[-1], jac=True, bounds=bounds, tol=1e-9, method=astral)
    assert result.success
    assert result.fun == pytest.approx(1e-4 * np.sum((np.linalg.pinv(design) @ data) ** 2), 1e-3)
