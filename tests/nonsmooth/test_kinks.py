"""Objectives with kinks, against linear programs and closed forms."""

import pickle
import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, linprog, minimize

from astral_scipy import astral, lrhb, replace_lbfgsb, truncated_newton
from tests.problems import Watched


class Kinked(NamedTuple):
    fun: object
    jac: object
    x0: np.ndarray
    bounds: Bounds
    least: float


def regression(seed, n):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(50, n))
    return design, design @ rng.normal(size=n) + rng.laplace(size=50)


def deviations(seed, low=-np.inf, high=np.inf, n=6):
    (design, data), eye = regression(seed, n), np.eye(50)
    program = linprog(
        np.r_[np.zeros(n), np.ones(100)],
        A_eq=np.c_[design, eye, -eye],
        b_eq=data,
        bounds=[(low, high)] * n + [(0, None)] * 100,
    )
    return Kinked(
        lambda w: np.abs(design @ w - data).sum(),
        lambda w: design.T @ np.sign(design @ w - data),
        np.zeros(n),
        Bounds(low, high),
        program.fun,
    )


def minimax(seed, low=-np.inf, high=np.inf, n=5):
    design, data = regression(seed, n)
    rows, limits = np.r_[design, -design], np.r_[data, -data]
    program = linprog(
        np.r_[np.zeros(n), 1],
        np.c_[rows, -np.ones(100)],
        limits,
        bounds=[(low, high)] * n + [(None, None)],
    )
    return Kinked(
        lambda w: np.max(rows @ w - limits),
        lambda w: rows[np.argmax(rows @ w - limits)],
        np.zeros(n),
        Bounds(low, high),
        program.fun,
    )


def shrinkage(seed, n=8):
    """The start is exactly on a kink in every variable."""
    centre = np.random.default_rng(seed).normal(size=n)

    def fun(x):
        return np.sum((x - centre) ** 2) / 2 + 0.7 * np.abs(x).sum()

    best = np.sign(centre) * np.maximum(np.abs(centre) - 0.7, 0)
    return Kinked(fun, lambda x: x - centre + 0.7 * np.sign(x), np.zeros(n), Bounds(), fun(best))


def ridge(seed):
    def jac(x):
        side = 8 * np.sign(x[0] ** 2 - x[1])
        return np.array([2 * x[0] * side + 2 * (x[0] - 1), -side])

    x0 = np.random.default_rng(seed).normal(size=2)
    return Kinked(lambda x: 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2 + 1, jac, x0, Bounds(), 1)


FAMILIES = {
    "deviations": deviations,
    "deviations in a box": lambda seed: deviations(seed, -0.5, 0.5),
    "minimax": minimax,
    "non-negative minimax": lambda seed: minimax(seed, 0),
    "shrinkage": shrinkage,
    "curved ridge": ridge,
}


def solve(problem, method=astral, **given):
    arguments = {"fun": problem.fun, "x0": problem.x0, "jac": problem.jac, "bounds": problem.bounds}
    return minimize(**arguments | given, method=method)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("differenced", [False, True])
def test_kinked_problems_are_solved(method, family, seed, differenced):
    problem = FAMILIES[family](seed)
    fun = Watched(problem.fun)
    result = solve(problem, method, fun=fun, jac=None if differenced else problem.jac)
    assert result.success
    assert result.fun == pytest.approx(problem.least, rel=1e-4)
    assert fun.stayed_in(problem.bounds.lb, problem.bounds.ub)


@pytest.mark.parametrize("family", [deviations, minimax])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("raw", ["origin", "units"])
@pytest.mark.parametrize("differenced", [False, True])
def test_the_origin_and_the_units_of_the_columns_do_not_matter(family, seed, raw, differenced):
    problem, change = family(seed, n=4), np.eye(4)
    if raw == "origin":
        change[0, 1] = 700  # as a decade of years stands to the intercept
    else:
        change *= np.random.default_rng(seed).permutation([1e-3, 0.1, 10, 1e3])
    result = solve(
        problem,
        fun=lambda w: problem.fun(change @ w),
        jac=None if differenced else lambda w: problem.jac(change @ w) @ change,
    )
    assert result.success
    assert result.fun == pytest.approx(problem.least, rel=1e-4)


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_the_message_names_the_test(factor, shift):
    problem = deviations(0)
    result = solve(
        problem,
        fun=lambda w: factor * problem.fun(w) + shift,
        jac=lambda w: factor * problem.jac(w),
    )
    assert "not smooth" in result.message
    assert "convex hull" in result.message
    assert problem.fun(result.x) == pytest.approx(problem.least, rel=1e-4)


@pytest.mark.parametrize("solver", [astral, lrhb, truncated_newton])
@pytest.mark.parametrize("seed", range(6))
def test_a_correct_gradient_is_not_blamed(solver, seed):
    for problem in (deviations(seed), shrinkage(seed)):
        for fun in (problem.fun, lambda x, p=problem: float(np.float32(p.fun(x)))):
            result = solve(problem, solver, fun=fun, options={"maxiter": 1000})
            assert "disagrees" not in result.message


@pytest.mark.parametrize("seed", [*range(13), 64])
def test_a_wrong_gradient_stays_a_failure(seed):
    problem = deviations(seed)
    bias = 2 * np.random.default_rng(seed).normal(size=6)
    result = solve(problem, jac=lambda w: problem.jac(w) + bias)
    assert "gradient disagrees" in result.message


def test_limits_and_the_callback_hold_in_the_phase():
    problem = minimax(0)
    whole = solve(problem)
    values = []
    result = solve(
        problem,
        callback=lambda x: values.append(problem.fun(x)),
        options={"maxiter": whole.nit * 2 // 3},
    )
    assert (result.status, result.nit) == (1, whole.nit * 2 // 3) == (1, len(values))
    assert values == sorted(values, reverse=True)
    assert "kink_factor" in result.state
    result = solve(problem, options={"maxfun": whole.nfev - 20})
    assert (result.status, result.fun) == (1, problem.fun(result.x))
    assert result.nfev <= whole.nfev - 20


def test_a_warm_start_goes_on_with_the_phase():
    problem = minimax(0)
    whole = solve(problem)
    result = solve(problem, options={"maxiter": whole.nit * 2 // 3})
    calls = result.nfev
    while result.status == 1:
        saved = pickle.loads(pickle.dumps(result))
        result = solve(problem, x0=result.x, options={"maxiter": 5, "warm_start": saved})
        calls += result.nfev
        assert calls < 3 * whole.nfev
    assert result.fun == pytest.approx(problem.least, rel=1e-4)


def test_a_large_problem_keeps_no_matrix_and_says_what_was_not_verified():
    problem = shrinkage(0, 4000)
    tracemalloc.start()
    try:
        result = solve(problem, options={"maxcor": 10})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    assert "not verified" in result.message
    assert result.fun == pytest.approx(problem.least, rel=1e-3)
    assert peak < 100 * 8 * 4000


@pytest.mark.parametrize("seed", range(8))
def test_huber_regression_whose_scale_falls_to_zero(seed):
    linear_model = pytest.importorskip("sklearn.linear_model")
    features = np.random.default_rng(seed).normal(size=(100, 3))
    with replace_lbfgsb():
        fit = linear_model.HuberRegressor().fit(
            features, features @ [1, 2, 3] + 9 * (np.arange(100) < 5)
        )
    assert_allclose(fit.coef_, [1, 2, 3], atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_that_cuts_the_phase_short_is_no_success(seed):
    """Huber's fit with a scale, of five observations: the ridge leads far along the kinks."""
    rng = np.random.default_rng(seed)
    design = np.c_[rng.normal(size=(5, 20)), np.ones(5)]
    data, ridge = design @ rng.normal(scale=30, size=21), np.append(np.full(20, 1e-4), 0)

    def fit(x):
        w, scale = x[:-1], x[-1]
        r = design @ w - data
        z = np.clip(r / scale, -1.35, 1.35)
        value = scale * (5 - z @ z) + 2 * z @ r + ridge @ w**2
        return value, np.append(2 * design.T @ z + 2 * ridge * w, 5 - z @ z)

    def run(maxiter):
        bounds = [(None, None)] * 21 + [(2e-15, None)]
        options = {"maxiter": maxiter, "gtol": 1e-5}
        return minimize(
            fit, np.eye(22)[-1], jac=True, bounds=bounds, method=astral, options=options
        )

    least = run(5000).fun
    assert all(r.fun < 1.01 * least for r in map(run, range(60, 121, 10)) if r.success)
