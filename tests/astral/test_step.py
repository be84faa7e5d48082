"""Steps are as tame as L-BFGS-B's, and leave the span of the gradients only for good reason."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize
from scipy.special import logsumexp, softmax

from astral_scipy import astral, truncated_newton
from astral_scipy._radius import Radius
from tests.problems import Watched


def ledge(p):
    """Almost straight at zero, so that the first model's minimum is far beyond the true one."""
    return p[0] + 5e-5 * np.exp(-2 * p[0]), 1 - 1e-4 * np.exp(-2 * p)


def ledge_hessian(p):
    return 2e-4 * np.exp(-2 * p)[None]


FLAT_STATE = {
    "format": 1,
    "s": np.ones((1, 1)),
    "y": np.full((1, 1), 1e-6),
    "diagonal": np.full(1, 1e-6),
    "radius": np.inf,
    "progress": 0.0,
}


@pytest.mark.parametrize(
    ("solver", "given"),
    [
        (astral, {}),
        (astral, {"hess": ledge_hessian}),
        (astral, {"options": {"warm_start": FLAT_STATE}}),
        (truncated_newton, {}),
        (truncated_newton, {"hess": ledge_hessian}),
    ],
)
def test_no_step_is_wild(solver, given):
    fun = Watched(ledge)
    result = minimize(fun, [0.0], jac=True, method=solver, **given)
    assert_allclose(result.x, np.log(1e-4) / 2, atol=1e-4)
    assert np.abs(fun.points).max() < 25


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_a_run_from_zero_finds_the_solution_of_least_norm(seed, size):
    rng = np.random.default_rng(seed)
    rows = 3 + 3 * seed
    design = rng.normal(size=(rows, rows + 5)) * rng.uniform(0.5, 2, rows + 5)
    data = size * rng.normal(size=rows)
    result = minimize(
        lambda x: (np.sum((design @ x - data) ** 2), 2 * design.T @ (design @ x - data)),
        np.zeros(rows + 5),
        jac=True,
        method=astral,
    )
    assert_allclose(result.x, np.linalg.pinv(design) @ data, atol=1e-4 * size)


def test_multinomial_coefficients_sum_to_zero():
    rng = np.random.default_rng(0)
    features, chosen = rng.normal(size=(200, 5)), np.eye(3)[rng.integers(3, size=200)]

    def deviance(w):
        scores = features @ w.reshape(5, 3)
        value = np.sum(logsumexp(scores, axis=1)) - np.sum(scores * chosen)
        return value, features.T @ (softmax(scores, axis=1) - chosen)

    result = minimize(deviance, np.zeros(15), jac=True, bounds=Bounds(-1, 1), method=astral)
    assert_allclose(result.x.reshape(5, 3).sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("bounds", [(1e-9, None), (0, None), (0.01, 9)])
def test_the_first_step_keeps_off_a_bound_that_guards_a_pole(bounds):
    fun = Watched(lambda x: 45 * (x[0] - 0.4) ** 2 + (x[1] - 1) ** 2 / 2)
    result = minimize(
        fun,
        [0.5, 9],
        jac=lambda x: [90 * (x[0] - 0.4), x[1] - 1],
        bounds=[bounds, (None, None)],
        method=astral,
        options={"maxiter": 1, "initial_radius": 3},
    )
    assert fun.points[1][0] == pytest.approx((0.5 + bounds[0]) / 2)
    assert result.nit == 1


@pytest.mark.parametrize(
    ("fun", "jac", "pairs"),
    [(lambda x: x @ x, lambda x: 2 * x, 1), (lambda x: np.cosh(x[0]), np.sinh, 0)],
    ids=["quadratic", "wild"],
)
def test_a_rejected_step_is_learnt_from_unless_it_is_wild(fun, jac, pairs):
    options = {"initial_radius": 20, "maxfun": 3 - pairs}  # a wild step gets a second chance
    result = minimize(fun, [1.0], jac=jac, method=astral, options=options)
    assert (result.nit, len(result.hess_inv.sk)) == (0, pairs)


def test_a_rejected_step_is_shortened_by_interpolation():
    fun = Watched(lambda x: x @ x)
    minimize(fun, [1.0], method=astral, options={"initial_radius": 9, "maxiter": 1})
    assert_allclose(fun.points[3], 0, atol=1e-6)


@pytest.mark.parametrize(("ratio", "growth"), [(0.1, 1), (0.5, 2), (0.9, 4)])
def test_the_radius_grows_with_the_models_success(ratio, growth):
    radius = Radius()
    radius.accepted(3.0, ratio)
    assert radius.value == 3 * growth
