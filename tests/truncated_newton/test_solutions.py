import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize, rosen, rosen_der, rosen_hess_prod

from astral_scipy import truncated_newton
from tests.problems import CENTRE, Watched, bowl, bowl_grad, least_squares


@pytest.mark.parametrize("n", [30, 300])
def test_convergence_is_superlinear_without_strict_complementarity(n):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(n, n)) / n**0.5
    coupling = root @ root.T + np.eye(n)
    # A third each: free, on the bound with a multiplier, and on it without one.
    best, multipliers = np.tile([1.0, 0, 0], n // 3), np.tile([0, 1.0, 0], n // 3)
    errors = []

    def fun(x):
        e = x - best
        f = e @ coupling @ e / 2 + np.sum(np.expm1(e) - e) + multipliers @ x
        return f, coupling @ e + np.expm1(e) + multipliers

    result = minimize(
        fun,
        np.full(n, 3.0),
        jac=True,
        hessp=lambda x, v: coupling @ v + np.exp(x - best) * v,
        bounds=Bounds(0, np.inf),
        method=truncated_newton,
        callback=lambda x: errors.append(np.abs(x - best).max()),
        options={"gtol": 1e-12},
    )
    assert_allclose(result.x, best, atol=1e-11)
    rates = [b / a for a, b in itertools.pairwise(errors) if a < 0.1 and b > 1e-14]
    assert len(rates) >= 2
    assert rates[-1] < 0.01
    assert rates[-1] < rates[0] / 5


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_evaluations_keep_within_the_margin(seed, derivatives):
    problem = least_squares(seed)
    fun, jac = Watched(problem.fun), Watched(problem.grad)
    result = minimize(
        fun,
        problem.x0,
        jac=jac if derivatives else None,
        hessp=problem.hessp if derivatives == 2 else None,
        bounds=problem.bounds,
        method=truncated_newton,
        options={"margin": 0.05},
    )
    assert result.success
    assert_allclose(result.x, problem.solution()[0], atol=1e-4)
    fun.points += jac.points
    assert fun.stayed_in(problem.lower - 0.05, problem.upper + 0.05)


@pytest.mark.parametrize("limit", ["maxiter", "maxfun"])
def test_every_result_is_feasible(limit):
    problem, left = least_squares(3, 30), False
    for count in range(1, 8):
        fun = Watched(problem.fun)
        result = minimize(
            fun,
            problem.x0,
            jac=problem.grad,
            hessp=problem.hessp,
            bounds=problem.bounds,
            method=truncated_newton,
            options={limit: count},
        )
        left |= not fun.stayed_in(problem.lower, problem.upper)
        assert np.all((problem.lower <= result.x) & (result.x <= problem.upper))
        assert result.fun == problem.fun(result.x) <= problem.fun(problem.x0)
        assert result[{"maxiter": "nit", "maxfun": "nfev"}[limit]] <= count
    assert left


def test_an_objective_that_is_undefined_outside_the_box():
    result = minimize(
        lambda x: rosen(x) if np.all(x <= [0.5, 2]) else np.nan,
        [-1.2, 1],
        jac=rosen_der,
        hessp=rosen_hess_prod,
        bounds=Bounds(-2, [0.5, 2]),
        method=truncated_newton,
    )
    assert result.success
    assert_allclose(result.x, [0.5, 0.25], atol=1e-6)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e8)])
def test_shares_the_default_stopping_rule(factor, shift):
    result = minimize(
        lambda x: factor * bowl(x) + shift,
        np.zeros(3),
        jac=lambda x: factor * bowl_grad(x),
        bounds=[(0, 2), (1, 1), (None, 2)],
        method=truncated_newton,
    )
    assert result.success
    assert_allclose(result.x, [CENTRE[0], 1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("fun", "jac", "cause"),
    [
        (lambda x: np.nan, bowl_grad, "f is not finite"),
        (np.sum, np.ones_like, "unbounded"),
        (bowl, lambda x: -bowl_grad(x), "gradient disagrees"),
        (bowl, lambda x: bowl_grad(x) + 0.05, "gradient disagrees"),
    ],
)
def test_shares_the_messages(fun, jac, cause):
    assert cause in minimize(fun, np.ones(3), jac=jac, method=truncated_newton).message


def test_keep_feasible_is_refused():
    with pytest.raises(ValueError, match=r"keep_feasible.*astral"):
        minimize(rosen, [0, 0], bounds=Bounds(0, 1, keep_feasible=True), method=truncated_newton)
