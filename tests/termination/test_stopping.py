import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

from tests.problems import BOX, CENTRE, WEIGHTS, Watched, bowl, bowl_grad, jitter

START = np.array([-1.2, 1.0, 0.5, -0.3])


@pytest.mark.parametrize("gtol", [1e-1, 1e-5, 1e-10])
def test_gtol_alone_is_reached(method, gtol):
    result = minimize(
        lambda x: rosen(x) + 1e6, START, jac=rosen_der, method=method, options={"gtol": gtol}
    )
    assert result.success
    assert result.optimality == np.abs(rosen_der(result.x)).max() <= gtol


def test_ftol_is_the_relative_reduction(method):
    values = []
    result = minimize(
        lambda x: rosen(x) + 50,
        START,
        jac=rosen_der,
        method=method,
        callback=lambda intermediate_result: values.append(intermediate_result.fun),
        options={"ftol": 1e-6, "gtol": 0},
    )
    assert "RELATIVE REDUCTION" in result.message
    assert 0 <= values[-2] - values[-1] <= 1e-6 * values[-2]


def test_a_step_that_is_merely_short_is_not_convergence(method):
    options = {"ftol": 1e-3, "initial_radius": 1e-9}
    result = minimize(bowl, np.zeros(3), jac=bowl_grad, method=method, options=options)
    assert_allclose(result.x, CENTRE, atol=0.05)


@pytest.mark.parametrize(
    ("factor", "shift"), [(1e-9, 0), (1e-100, 0), (1e100, 0), (1, 1e8), (1, -1e8)]
)
@pytest.mark.parametrize("differenced", [False, True])
def test_units_of_f_do_not_matter(method, factor, shift, differenced):
    jac = None if differenced else lambda x: factor * rosen_der(x)
    result = minimize(lambda x: factor * rosen(x) + shift, [-1.2, 1], jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-2 if differenced else 1e-4)


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("differenced", [False, True])
def test_narrow_box(method, offset, differenced):
    jac = None if differenced else lambda x: bowl_grad((x - offset) * 1e7) * 1e7
    bounds = Bounds(offset - 5e-7, offset + 5e-7)
    result = minimize(
        lambda x: bowl((x - offset) * 1e7), [offset] * 3, jac=jac, bounds=bounds, method=method
    )
    assert result.success
    assert_allclose((result.x - offset) * 1e7, CENTRE, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("differenced", [False, True])
def test_columns_many_decades_apart(method, seed, differenced):
    rng, units = np.random.default_rng(seed), np.array([1e-5, 1e-2, 1, 1e5])
    columns = rng.normal(size=(50, 4))
    data = columns @ [1, -2, 3, 4] + 0.1 * rng.normal(size=50)
    design = columns * units
    jac = None if differenced else lambda w: 2 * design.T @ (design @ w - data)
    result = minimize(
        lambda w: np.sum((design @ w - data) ** 2), np.zeros(4), jac=jac, method=method
    )
    assert result.success
    assert_allclose(result.x * units, np.linalg.lstsq(columns, data, rcond=None)[0], rtol=1e-3)


@pytest.mark.parametrize("residual", [0, 1])
def test_a_start_at_the_solution_ends_at_once(method, residual):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40, 6))
    data = design @ rng.normal(size=6) + residual * rng.normal(size=40)
    best = np.linalg.lstsq(design, data, rcond=None)[0]
    result = minimize(
        lambda w: (np.sum((design @ w - data) ** 2), 2 * design.T @ (design @ w - data)),
        best,
        jac=True,
        method=method,
    )
    assert (result.success, result.nit) == (True, 0)
    assert result.nfev <= 5
    exact = minimize(rosen, np.ones(5), jac=rosen_der, method=method)
    assert (exact.success, exact.nfev) == (True, 2)
    differenced = minimize(rosen, np.ones(5), method=method)
    assert (differenced.success, differenced.nit) == (True, 0)


def test_first_step_does_not_land_on_a_centre_of_symmetry(method):
    result = minimize(
        lambda x: ((x @ x - 1) ** 2, 4 * x * (x @ x - 1)), [2.0], jac=True, method=method, tol=1e-12
    )
    assert_allclose(abs(result.x), 1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f, x: f + 1e-7 * jitter(x),
        lambda f, x: np.round(f, 6),
        lambda f, x: float(np.float32(f)),
    ],
)
@pytest.mark.parametrize("options", [{}, {"gtol": 0}])
def test_the_noise_floor_is_success(method, spoil, options):
    for x0 in np.random.default_rng(0).uniform(-3, 3, (5, 3)):
        result = minimize(
            lambda x: spoil(WEIGHTS @ np.cosh(x - CENTRE), x),
            x0,
            jac=lambda x: WEIGHTS * np.sinh(x - CENTRE),
            method=method,
            options=options,
        )
        assert result.success
        assert_allclose(result.x, CENTRE, atol=3e-3)


def test_a_piecewise_quadratic_is_not_taken_for_a_wrong_gradient(method):
    def hinge(x):
        excess = np.maximum(x - CENTRE, 0)
        return excess @ excess, 2 * excess

    for x0 in np.random.default_rng(0).uniform(0, 5, (20, 3)):
        result = minimize(hinge, x0, jac=True, method=method)
        assert result.success
        assert result.fun < 1e-12


@pytest.mark.parametrize(
    ("fun", "jac", "cause"),
    [
        (lambda x: np.nan, None, "f is not finite"),
        (bowl, lambda x: x * np.nan, "gradient is not finite"),
        (np.sum, np.ones_like, "unbounded"),
        (np.sum, None, "unbounded"),
        (lambda x: -x @ x, lambda x: -2 * x, "unbounded"),
        (lambda x: x[0] + x[1:] @ x[1:], lambda x: np.r_[1, 2 * x[1:]], "unbounded"),
        (bowl, lambda x: -bowl_grad(x), "gradient disagrees"),
        (bowl, lambda x: bowl_grad(x) + 0.05, "gradient disagrees"),
        (bowl, lambda x: bowl_grad(x * 1.01), "gradient disagrees"),
        (lambda x: bowl(x) if x[2] < 1.5 else np.nan, bowl_grad, "not finite or jumps"),
        (lambda x: bowl(x) if x[2] < 1.5 else 1e30, bowl_grad, "not finite or jumps"),
        (lambda x: bowl(x) if x[2] < 1.5 else 1e30, None, "not finite or jumps"),
    ],
)
def test_failures_name_their_cause(method, fun, jac, cause):
    result = minimize(fun, np.ones(3), jac=jac, method=method)
    assert (result.success, result.status) == (False, 2)
    assert cause in result.message
    assert_array_equal(result.fun, fun(result.x))


def test_a_wrong_gradient_cannot_satisfy_gtol(method):
    options = {"gtol": 1e-5}
    result = minimize(
        bowl, np.zeros(3), jac=lambda x: bowl_grad(x) + 0.05, method=method, options=options
    )
    assert "gradient disagrees" in result.message


@pytest.mark.parametrize("jac", [None, rosen_der, True])
def test_maxfun_is_hard_and_counts_are_true(method, jac):
    for maxfun in range(1, min(25, minimize(rosen, START, jac=rosen_der, method=method).nfev)):
        fun = Watched((lambda x: (rosen(x), rosen_der(x))) if jac is True else rosen)
        gradient = Watched(jac) if callable(jac) else jac
        result = minimize(fun, START, jac=gradient, method=method, options={"maxfun": maxfun})
        assert result.nfev == len(fun.points) <= maxfun
        assert (result.status, result.fun) == (1, rosen(result.x))
        assert "TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT" in result.message
        if jac:
            assert result.njev == len((fun if jac is True else gradient).points)


@pytest.mark.parametrize("maxiter", [0, 1, 4])
def test_maxiter(method, maxiter):
    seen = [START]
    result = minimize(
        rosen,
        START,
        jac=rosen_der,
        method=method,
        callback=seen.append,
        options={"maxiter": maxiter},
    )
    assert (result.status, result.nit, len(seen)) == (1, maxiter, maxiter + 1)
    assert "TOTAL NO. OF ITERATIONS REACHED LIMIT" in result.message
    assert_array_equal(result.x, seen[-1])


def test_maxtime(method):
    result = minimize(rosen, START, jac=rosen_der, method=method, options={"maxtime": 0})
    assert (result.status, result.nfev, result.fun) == (1, 1, rosen(START))
    assert "maxtime" in result.message


def test_maxls_bounds_rejections_and_its_default_lets_a_run_recover(method):
    def fun(x):
        return bowl(x) if np.abs(x).max() < 5 else np.nan

    options = {"initial_radius": 1e30}
    limited = minimize(
        fun, np.zeros(3), jac=bowl_grad, method=method, options=options | {"maxls": 5}
    )
    assert (limited.status, limited.nfev) == (2, 6)
    assert "maxls" in limited.message
    result = minimize(fun, np.zeros(3), jac=bowl_grad, method=method, options=options)
    assert_allclose(result.x, CENTRE, atol=1e-6)


def test_linear_objective_ends_on_its_bounds(method):
    g = np.array([2.0, -1.0, 0.0])
    result = minimize(lambda x: (g @ x, g), [0, 0, 0.25], jac=True, bounds=BOX, method=method)
    assert result.success
    assert_array_equal([result.x, result.active_mask], [[-5, 5, 0.25], [-1, 1, 0]])
