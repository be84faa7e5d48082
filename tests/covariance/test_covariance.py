import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, OptimizeWarning, minimize, rosen, rosen_der, rosen_hess
from scipy.special import expit

from astral_scipy import (
    AskTell,
    astral,
    grg,
    lrhb,
    minimize_batch,
    replace_lbfgsb,
    truncated_newton,
)
from tests.problems import CENTRE, Watched, jitter

WANTED = {"covariance": True}
HESSIAN = np.array([[4.0, 1, 0.5], [1, 3, -1], [0.5, -1, 2]])
METHODS = pytest.mark.parametrize("solver", [astral, lrhb, truncated_newton])
SOURCES = pytest.mark.parametrize("source", ["values", "gradient", "hessian"])


def quadratic(x):
    return 10 + (x - CENTRE) @ HESSIAN @ (x - CENTRE) / 2


def quadratic_grad(x):
    return HESSIAN @ (x - CENTRE)


def fit(f, g, h, x0, source, method=astral, **given):
    derivatives = {"values": {}, "gradient": {"jac": g}, "hessian": {"jac": g, "hess": h}}[source]
    return minimize(f, x0, method=method, **{"options": WANTED} | derivatives | given)


def errors(result):
    return np.sqrt(np.diag(result.covariance))


class Regression:
    """A logistic or Poisson regression whose columns differ in size and are not centred."""

    def __init__(self, family, seed):
        rng, self.logistic = np.random.default_rng(seed), family == "logistic"
        z = rng.normal(size=(600, 5))
        z[:, 1] += z[:, 0]
        eta = z @ rng.normal(0, 0.3, 5)
        self.y = rng.random(600) < expit(eta) if self.logistic else rng.poisson(np.exp(eta))
        self.X = np.c_[np.ones(600), np.add(z, [4, 0, 200, 3, 0]) * [10, 1e4, 10, 1e-3, 1]]

    def mean(self, w):
        return expit(self.X @ w) if self.logistic else np.exp(np.minimum(self.X @ w, 300))

    def f(self, w):
        eta = self.X @ w
        return np.sum((np.logaddexp(0, eta) if self.logistic else self.mean(w)) - self.y * eta)

    def g(self, w):
        return self.X.T @ (self.mean(w) - self.y)

    def h(self, w):
        mean = self.mean(w)
        return self.X.T * (mean * (1 - mean) if self.logistic else mean) @ self.X


@SOURCES
@pytest.mark.parametrize("family", ["logistic", "poisson"])
@pytest.mark.parametrize("seed", range(3))
def test_errors_agree_with_statsmodels(family, source, seed):
    api = pytest.importorskip("statsmodels.api")
    data = Regression(family, seed)
    law = api.families.Binomial() if data.logistic else api.families.Poisson()
    reference = api.GLM(data.y * 1.0, data.X, law).fit(tol=1e-12)
    result = fit(data.f, data.g, data.h, np.zeros(6), source)
    assert_allclose(errors(result), reference.bse, rtol=1e-3 if source == "values" else 1e-4)


@METHODS
def test_errors_agree_with_iminuit(solver):
    iminuit = pytest.importorskip("iminuit")
    sample = np.random.default_rng(0).normal(91_000, 2.5, 500)

    def nll(p):
        return np.sum(((sample - p[0]) / p[1]) ** 2) / 2 + sample.size * np.log(abs(p[1]))

    result = minimize(nll, [90_999, 2], method=solver, options=WANTED)
    minuit = iminuit.Minuit(nll, result.x)
    minuit.errordef = 0.5
    assert_allclose(errors(result), minuit.migrad().hesse().errors, rtol=5e-3)
    assert_allclose(errors(result), sample.std() / np.sqrt([500, 1000]), rtol=1e-3)


@METHODS
@pytest.mark.parametrize("jac", [None, rosen_der])
def test_a_minimum_of_zero(solver, jac):
    result = minimize(rosen, np.zeros(4), jac=jac, method=solver, options=WANTED)
    assert_allclose(result.covariance, np.linalg.inv(rosen_hess(result.x)), rtol=1e-4)
    assert_array_equal(result.covariance, result.covariance.T)


@pytest.mark.parametrize(
    "given",
    [
        {"hess": lambda x: HESSIAN},
        {"hess": lambda x: sparse.csr_array(HESSIAN)},
        {"hessp": lambda x, v: HESSIAN @ v},
    ],
)
def test_a_given_hessian_costs_no_calls_of_f(given):
    plain, result = (
        minimize(quadratic, np.zeros(3), jac=quadratic_grad, method=astral, options=o, **given)
        for o in ({}, WANTED)
    )
    assert result.nfev == plain.nfev and result.nhev > plain.nhev
    assert_allclose(result.covariance, np.linalg.inv(HESSIAN), rtol=1e-12)


@SOURCES
@pytest.mark.parametrize("solver", [astral, truncated_newton])
@pytest.mark.parametrize("side", [(0, 5), (1, 1)], ids=["bound", "fixed"])
def test_a_held_variable_has_no_error_bar(source, solver, side):
    bounds = [(None, None), side, (None, None)]
    result = fit(
        quadratic, quadratic_grad, lambda x: HESSIAN, np.ones(3), source, solver, bounds=bounds
    )
    assert np.isnan(result.covariance[1]).all() and np.isnan(result.covariance[:, 1]).all()
    assert_allclose(result.covariance[::2, ::2], np.linalg.inv(HESSIAN[::2, ::2]), rtol=1e-5)


def test_variables_that_minimize_removes_are_put_back():
    with replace_lbfgsb():
        result = minimize(quadratic, np.ones(3), bounds=[(-9, 9), (1, 1), (-9, 9)], options=WANTED)
    assert np.isnan(result.covariance[1]).all()
    assert_allclose(result.covariance[::2, ::2], np.linalg.inv(HESSIAN[::2, ::2]), rtol=1e-5)


def test_every_variable_on_a_bound_is_no_cause_for_a_warning():
    result = minimize(np.sum, [1, 1], bounds=[(0, 2)] * 2, method=astral, options=WANTED)
    assert result.covariance.shape == (2, 2) and np.isnan(result.covariance).all()


@pytest.mark.parametrize("jac", [None, quadratic_grad])
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-10])
def test_steps_stay_in_the_box_beside_bounds(jac, gap):
    lower, upper = CENTRE - [gap, 5, gap], CENTRE - [-5, -gap, -5]
    f = Watched(quadratic)
    result = minimize(
        f, CENTRE, jac=jac, bounds=Bounds(lower, upper), method=astral, options=WANTED
    )
    assert f.stayed_in(lower, upper)
    assert_allclose(result.covariance, np.linalg.inv(HESSIAN), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("jac", [False, True])
def test_units_do_not_matter(unit, jac):
    scale = np.array([1e-7, 1, 1e7])

    def f(x):
        value = unit * quadratic(x / scale)
        return (value, unit * quadratic_grad(x / scale) / scale) if jac else value

    result = minimize(f, scale, jac=jac, method=astral, options=WANTED)
    expected = np.linalg.inv(HESSIAN) * np.outer(scale, scale) / unit
    assert_allclose(result.covariance, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: quadratic(x) + 1e-7 * jitter(x),
        lambda x: np.float32(quadratic(x)),
        lambda x: quadratic(x) + 1e8,
    ],
    ids=["noise", "float32", "offset"],
)
def test_steps_follow_the_noise(f):
    result = minimize(f, np.ones(3), method=astral, options=WANTED)
    assert_allclose(errors(result), np.sqrt(np.diag(np.linalg.inv(HESSIAN))), rtol=1e-2)


def line_fit(slope, slope_grad, slope_hess):
    """The slope depends on x[0] and x[2], and x[1] is the intercept."""
    t = np.linspace(0, 3, 30)
    y = 2 * t + 1 + np.random.default_rng(0).normal(size=30)

    def parts(x):
        first, last = slope_grad(x)
        return slope(x) * t + x[1] - y, np.c_[first * t, np.ones(30), last * t]

    def h(x):
        r, jacobian = parts(x)
        return jacobian.T @ jacobian + slope_hess * (r @ t) * np.fliplr(np.diag([1, 0, 1]))

    design = np.c_[t, np.ones(30)]
    variance = np.linalg.inv(design.T @ design)[1, 1]
    return lambda x: np.sum(parts(x)[0] ** 2) / 2, lambda x: np.dot(*parts(x)), h, variance


DEGENERATE = {
    "sum": (line_fit(lambda x: x[0] + 1e3 * x[2], lambda x: (1, 1e3), 0), [0, 2]),
    "product": (line_fit(lambda x: x[0] * x[2], lambda x: (x[2], x[0]), 1), [0, 2]),
    "unused": (line_fit(lambda x: x[0], lambda x: (1, 0), 0), [2]),
}


@SOURCES
@pytest.mark.parametrize("tol", [None, 1e-4])
@pytest.mark.parametrize("name", DEGENERATE)
def test_variables_that_are_not_determined_are_named(name, source, tol):
    (f, g, h, variance), lost = DEGENERATE[name]
    with pytest.warns(OptimizeWarning, match="singular") as caught:
        result = fit(f, g, h, [1.0, 0.5, 0.7], source, tol=tol)
    assert result.success and caught[0].filename == __file__
    assert [i for i in range(3) if f"x[{i}]" in str(caught[0].message)] == lost
    assert_array_equal(np.flatnonzero(np.isnan(errors(result))), lost)
    assert result.covariance[1, 1] == pytest.approx(variance, rel=1e-3)


@SOURCES
@pytest.mark.parametrize("offset", [0, 5])
def test_a_minimum_that_is_flatter_than_a_parabola(source, offset):
    with pytest.warns(OptimizeWarning, match=r"singular.*determined: x\[0\]\.$"):
        result = fit(
            lambda x: (x[0] - 1) ** 4 + x[1] ** 2 + offset,
            lambda x: [4 * (x[0] - 1) ** 3, 2 * x[1]],
            lambda x: np.diag([12 * (x[0] - 1) ** 2, 2]),
            [3.0, 1.0],
            source,
        )
    assert result.covariance[1, 1] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: [2 * (x[0] - 1), 4 * x[1] ** 3 - 2 * x[1]]])
def test_a_saddle(jac):
    with pytest.warns(OptimizeWarning, match=r"indefinite.*determined: x\[1\]\.$"):
        result = minimize(
            lambda x: (x[0] - 1) ** 2 + x[1] ** 4 - x[1] ** 2,
            [3.0, 0.0],
            jac=jac,
            method=astral,
            options=WANTED | {"gtol": 1e-5},
        )
    assert np.isnan(result.covariance).all()


@pytest.mark.parametrize("x0", [[0.0, 3.0], [2.0, 3.0]], ids=["unnoticed", "noticed"])
@pytest.mark.parametrize("jac", [None, lambda x: [np.sign(x[0]) + 2 * x[0], 2 * x[1] - 2]])
def test_a_kink(x0, jac):
    with pytest.warns(OptimizeWarning, match="kink"):
        result = minimize(
            lambda x: abs(x[0]) + x[0] ** 2 + (x[1] - 1) ** 2,
            x0,
            jac=jac,
            method=astral,
            options=WANTED,
        )
    assert np.isnan(result.covariance).all() and result.success


def test_a_gradient_that_is_off_by_a_factor():
    with pytest.warns(OptimizeWarning, match="`jac` does not match"):
        minimize(
            quadratic, CENTRE, jac=lambda x: 2 * quadratic_grad(x), method=astral, options=WANTED
        )


def test_a_hessian_that_is_not_finite():
    with pytest.warns(OptimizeWarning, match="Hessian is not finite"):
        result = fit(quadratic, quadratic_grad, lambda x: HESSIAN * np.nan, np.ones(3), "hessian")
    assert_allclose(result.x, CENTRE, atol=1e-4)


@METHODS
def test_a_run_that_did_not_converge(solver):
    with pytest.warns(OptimizeWarning, match="did not converge"):
        result = minimize(rosen, np.zeros(4), method=solver, options=WANTED | {"maxiter": 2})
    assert np.isnan(result.covariance).all() and result.nit == 2


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_calls_are_counted_and_limited_and_end_at_x(jac):
    plain = minimize(rosen, np.zeros(2), jac=jac, method=astral)
    whole = minimize(f := Watched(rosen), np.zeros(2), jac=jac, method=astral, options=WANTED)
    assert plain.nfev < whole.nfev == len(f.points)
    assert_array_equal(f.points[-1], whole.x)
    for maxfun in range(plain.nfev, whole.nfev, 3):
        with pytest.warns(OptimizeWarning, match="maxfun"):
            options = WANTED | {"maxfun": maxfun}
            result = minimize(f := Watched(rosen), [0, 0], jac=jac, method=astral, options=options)
        assert result.success and result.nfev == len(f.points) <= maxfun
        assert_array_equal(result.x, plain.x)
        assert_allclose(f.points[-1], result.x, atol=1e-7)


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_workers_give_the_same_matrix(jac):
    serial, sizes = minimize(rosen, np.zeros(4), jac=jac, method=astral, options=WANTED), []

    def mapper(function, tasks):
        sizes.append(len(tasks))
        return pool.map(function, tasks)

    with ThreadPoolExecutor(2) as pool:
        for workers in (mapper, 2):
            options = WANTED | {"workers": workers}
            result = minimize(rosen, np.zeros(4), jac=jac, method=astral, options=options)
            assert_array_equal(result.covariance, serial.covariance)
    assert 16 in sizes


@pytest.mark.parametrize("jac", [False, True])
def test_ask_tell_and_batches_give_the_same_matrix(jac):
    def f(x):
        return (rosen(x), rosen_der(x)) if jac else rosen(x)

    def rows(x, _):
        return (rosen(x.T), rosen_der(x.T).T) if jac else rosen(x.T)

    starts = np.array([[0.0, 0, 0], [2, 2, 2]])
    batch = minimize_batch(rows, starts, jac=jac, options=WANTED)
    for start, covariance in zip(starts, batch.covariance, strict=True):
        solver = AskTell(start, jac=jac, options=WANTED)
        assert np.isnan(solver.result.covariance).all()
        while not solver.done:
            solver.tell([f(x) for x in solver.ask()])
        alone = minimize(f, start, jac=jac, method=astral, options=WANTED)
        assert_array_equal(solver.result.covariance, alone.covariance)
        assert_array_equal(pickle.loads(pickle.dumps(alone)).covariance, alone.covariance)
        assert_allclose(covariance, alone.covariance, rtol=1e-4)


def test_a_batch_warns_once_and_names_the_rows():
    weights = np.array([[1.0, 2], [1, 0], [4, 1], [2, 0]])
    with pytest.warns(OptimizeWarning, match=r"rows 1, 3.*singular.*x\[1\]") as caught:
        result = minimize_batch(
            lambda x, rows: np.sum(weights[rows] * (x - 1) ** 2, axis=1) / 2,
            np.zeros((4, 2)),
            options=WANTED,
        )
    assert len(caught) == 1
    assert_allclose(result.covariance[:, 0, 0], 1 / weights[:, 0], rtol=1e-5)


@pytest.mark.parametrize(
    ("solver", "n", "words"), [(astral, 1001, "at most 1000"), (grg, 2, "grg does not")]
)
def test_refusals_come_before_any_call(solver, n, words):
    with pytest.raises(ValueError, match=words):
        minimize(f := Watched(rosen), np.zeros(n), method=solver, options=WANTED)
    assert not f.points


def test_a_coupling_that_no_axis_shows():
    result = minimize(
        lambda x: (x - 1) @ (x - 1) + 1e8 * np.prod((x - 1) ** 2),
        np.ones(2),
        method=astral,
        options=WANTED,
    )
    assert_allclose(result.covariance, np.eye(2) / 2, atol=1e-3)


@pytest.mark.parametrize("scheme", ["3-point", "cs"])
def test_other_schemes_in_a_batch(scheme):
    result = minimize_batch(
        lambda x, _: np.sum(np.cosh(x - 1), axis=1),
        np.zeros((2, 1)),
        options=WANTED | {"finite_diff": scheme},
    )
    assert_allclose(result.covariance, 1, rtol=1e-5)


@SOURCES
def test_a_constant(source):
    with pytest.warns(OptimizeWarning, match=r"singular.*x\[0\], x\[1\]"):
        fit(lambda x: 0.0, np.zeros_like, lambda x: np.zeros((2, 2)), np.ones(2), source)


@pytest.mark.parametrize("error", [StopIteration, KeyError])
def test_the_users_exception_comes_through(error):
    plain, f = minimize(rosen, np.zeros(2), method=astral), Watched(rosen)

    def failing(x):
        if len(f.points) > plain.nfev + 10:
            raise error
        return f(x)

    with pytest.raises(error):
        minimize(failing, np.zeros(2), method=astral, options=WANTED)


def test_separable_classes_have_no_error_bars():
    design, labels = np.c_[np.ones(20), np.arange(20.0)], np.arange(20) > 9

    def nll(w):
        return np.sum(np.logaddexp(0, (1 - 2 * labels) * (design @ w)))

    with pytest.warns(OptimizeWarning):
        result = minimize(nll, np.zeros(2), method=astral, options=WANTED)
    assert np.isnan(result.covariance).all()
