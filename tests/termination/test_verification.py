"""No success at a saddle or in a valley: a model in doubt has its Hessian measured."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, least_squares, minimize, nnls
from scipy.special import expit

from astral_scipy import astral, lrhb
from astral_scipy._convergence import verify
from tests.problems import Watched
from tests.termination.test_fits import logistic, raw_logistic

both = pytest.mark.parametrize("differenced", [False, True])


def by_complex_steps(f):
    return lambda x: np.array([f(x + 1e-100j * e).imag * 1e100 for e in np.eye(len(x))])


def tied_neighbours(rng, n, weight):
    """A quadratic whose penalty ties variables together in threes, and its minimum."""
    data, ties = rng.normal(20, 3, n), np.kron(np.eye(n // 3), np.eye(3) - 1 / 3)

    def fun(x):
        pull = weight * ties @ x
        return np.sum((x - data) ** 2) + pull @ pull / weight, 2 * (x - data + pull)

    return fun, data - ties @ data * weight / (1 + weight)


@pytest.mark.parametrize("n", [6, 15, 60, 600])
@pytest.mark.parametrize("weight", [1e6, 1e9])
def test_a_stiff_penalty(any_method, n, weight):
    if n > 15 and any_method not in (astral, lrhb):
        pytest.skip("the other methods take seconds")
    for seed in range(4):
        rng = np.random.default_rng(seed)
        fun, best = tied_neighbours(rng, n, weight)
        result = minimize(fun, rng.uniform(0, 50, n), jac=True, method=any_method)
        assert result.success
        assert result.fun == pytest.approx(fun(best)[0], rel=1e-5)


@both
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_a_spread_that_lands_on_zero_leaves_it(any_method, differenced, side, count):
    """Each group's variance is a known part plus the square of a spread."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        seen = 1 + rng.uniform(0.2, 0.5, count) ** 2

        def deviance(s, seen=seen):
            return 500 + 40 * np.sum(np.log(1 + s * s) + seen / (1 + s * s))

        result = minimize(
            deviance,
            side * np.ones(count),
            jac=None if differenced else by_complex_steps(deviance),
            bounds=Bounds(*sorted([0, side * np.inf])),
            method=any_method,
        )
        assert result.success
        assert_allclose(result.x, side * np.sqrt(seen - 1), rtol=0.02)


@both
def test_a_saddle_on_a_line_of_symmetry_through_zero(method, differenced):
    def fun(x):
        return 3 + (x[0] - 2) ** 2 + (x[1] ** 2 - 1) ** 2

    jac = None if differenced else by_complex_steps(fun)
    result = minimize(fun, np.zeros(2), jac=jac, method=method)
    assert_allclose(np.abs(result.x), [2, 1], rtol=1e-3)


@pytest.mark.parametrize("options", [{"gtol": 1e-5}, {"ftol": 1e-9}])
def test_a_tolerance_of_the_users_accepts_a_zero_gradient_on_a_bound(options):
    def fun(x):
        return x[0] ** 2, 2 * x

    seen = Watched(fun)
    result = minimize(seen, [3.0], jac=True, bounds=[(0, 9)], method=astral, options=options)
    assert result.success
    assert [point[0] for point in seen.points].index(0) == result.nfev - 1


def curve_fit(model, truth, t, noise, seed, differenced):
    """Return the chi-square that astral leaves above Levenberg and Marquardt's."""
    rng = np.random.default_rng(seed)
    data = model(truth, t) + noise * rng.normal(size=t.size)

    def squares(p):
        return np.sum((model(p, t) - data) ** 2)

    jac = None if differenced else by_complex_steps(squares)
    with np.errstate(all="ignore"):
        result = minimize(
            squares, truth * rng.uniform(0.8, 1.2, len(truth)), jac=jac, method=astral
        )
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    best = least_squares(lambda p: model(p, t) - data, truth, method="lm", x_scale="jac", **tight)
    assert result.success
    return (result.fun - 2 * best.cost) / noise**2


@pytest.mark.parametrize("seed", range(5))
def test_a_curved_valley(seed):
    def vapour_pressure(p, t):
        return np.exp(p[0] - p[1] / (t + p[2]))

    truth, t = np.array([16.4, 3900, 230]), np.linspace(60, 70, 100)
    assert curve_fit(vapour_pressure, truth, t, 1e-4, seed, False) < 0.1


@both
@pytest.mark.parametrize("unit", [1, 1e3])
@pytest.mark.parametrize("noise", [1e-5, 1e-7])
def test_a_small_residual_is_fitted_in_any_unit(unit, noise, differenced):
    def decays(p, t):
        return unit * (p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t))

    truth, t = np.array([0.6, 1.0, 0.5, 1.7]), np.linspace(0, 2, 25)
    for seed in range(3):
        assert curve_fit(decays, truth, t, unit * noise, seed, differenced) < 0.1


@pytest.mark.parametrize("scale", [3e4, 1e6])
def test_a_raw_column_of_prices_without_a_gradient(scale):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        standard = np.c_[np.ones(200), rng.normal(size=(200, 2)), rng.lognormal(0, 0.5, 200)]
        chosen = rng.random(200) < expit(standard @ [-0.5, 0.6, -0.4, 0.4])
        loss, slopes = logistic(standard, chosen)
        least = minimize(loss, np.zeros(4), jac=slopes, method="BFGS").fun
        result = minimize(
            logistic(standard * [1, 1, 10, scale], chosen)[0], np.zeros(4), method=astral
        )
        assert result.success
        assert result.fun == pytest.approx(least, abs=1e-3)


@both
def test_lrhb_does_not_blame_a_smooth_convex_f(differenced):
    for seed in range(3, 23):
        loss, slopes, least = raw_logistic(seed, 3)
        result = minimize(loss, np.zeros(5), jac=None if differenced else slopes, method=lrhb)
        assert result.success
        assert result.fun == pytest.approx(least, abs=0.01)


@pytest.fixture
def measurements(monkeypatch):
    made, measure = [], verify.measure_hessian

    def recorded(state, variables):
        made.append((yield from measure(state, variables)))
        return made[-1]

    monkeypatch.setattr(verify, "measure_hessian", recorded)
    return made


def narrow_bowl(rng, n=5):
    root = np.logspace(1, 4.5, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    centre = rng.uniform(1, 2, n)

    def fun(x):
        return 1 + np.sum((root @ (x - centre)) ** 2) / 2

    return fun, lambda x: root.T @ (root @ (x - centre)), centre, root.T @ root


@both
def test_the_measured_hessian_is_true_and_gives_the_last_digits(measurements, differenced):
    measured = 0
    for seed in range(6):
        fun, jac, centre, hessian = narrow_bowl(np.random.default_rng(seed))
        result = minimize(fun, np.ones(5), jac=None if differenced else jac, method=astral)
        assert result.fun < 1 + 1e-7
        if measurements:
            directions, curvatures = measurements[-1].directions, measurements[-1].curvatures
            assert_allclose(directions @ hessian @ directions.T, np.diag(curvatures), atol=1e-3)
            assert_allclose(result.x, centre, atol=1e-7)
            measured += 1
        measurements.clear()
    assert measured >= 3


def test_a_well_conditioned_fit_measures_no_hessian(measurements):
    rng = np.random.default_rng(0)
    loss, slopes = logistic(rng.normal(size=(200, 6)), rng.random(200) < 0.4)
    assert minimize(loss, np.ones(6), jac=slopes, method=astral).success
    assert not measurements


@both
def test_the_covariance_does_not_measure_the_basis_again(monkeypatch, differenced):
    fun, jac, _, hessian = narrow_bowl(np.random.default_rng(0))

    def fit():
        options = {"covariance": True}
        return minimize(
            fun, np.ones(5), jac=None if differenced else jac, method=astral, options=options
        )

    shared = fit()
    monkeypatch.setattr(verify, "RESOLVED", np.inf)  # No measurement now counts as good enough.
    assert shared.nfev <= fit().nfev - 2 * 5
    assert_allclose(shared.covariance, np.linalg.inv(hessian), rtol=1e-3)


@pytest.mark.parametrize("fatol", [1e-2, 1e-4, 1e-11])
@both
def test_fatol_bounds_the_gain_that_is_left(any_method, fatol, differenced):
    calls = np.zeros(2)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        loss, slopes = logistic(rng.normal(size=(80, 6)) * np.arange(1, 7), rng.random(80) < 0.4)
        least = minimize(loss, np.zeros(6), jac=slopes, method="BFGS", tol=1e-9).fun
        given = {"jac": None if differenced else slopes, "method": any_method}
        result = minimize(loss, np.ones(6), **given, options={"fatol": fatol})
        assert result.success
        assert result.fun - least <= max(fatol, 1e-10)
        calls += result.nfev, minimize(loss, np.ones(6), **given).nfev
    if any_method is astral and fatol == 1e-2:
        assert calls[0] < 0.9 * calls[1]


@pytest.mark.parametrize("fatol", [0, -1, np.nan, np.inf, "small"])
def test_a_bad_fatol_is_named(fatol):
    with pytest.raises(ValueError, match="`fatol`"):
        minimize(np.sum, [1.0], method=astral, options={"fatol": fatol})


def test_a_refit_leaves_a_saddle_at_zero(any_method):
    def fun(x):
        return 5 + (x[0] - 2) ** 2 + (x[1] ** 2 - 1) ** 2, [
            2 * (x[0] - 2),
            4 * x[1] * (x[1] ** 2 - 1),
        ]

    result = minimize(fun, [2 + 1e-7, 0], jac=True, bounds=[(0, None)] * 2, method=any_method)
    assert result.success
    assert result.fun == pytest.approx(5)


@pytest.mark.parametrize("seed", range(10))
def test_squared_weights_all_leave_zero(seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(30, 10)), rng.normal(size=30)

    def fun(roots):
        residual = design @ roots**2 - data
        return residual @ residual, 4 * roots * (residual @ design)

    result = minimize(fun, np.zeros(10), jac=True, bounds=[(0, None)] * 10, method=astral)
    assert result.success
    assert result.fun == pytest.approx(nnls(design, data)[1] ** 2, rel=1e-6)
