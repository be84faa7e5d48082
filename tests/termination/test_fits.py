"""Ordinary fits, written down in ways that are awkward for a solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, least_squares, minimize
from scipy.special import expit, gammaln

from astral_scipy import astral, grg, lrhb, truncated_newton
from tests.kernels.dense import seeds
from tests.problems import CENTRE, WEIGHTS, Watched, bowl, bowl_grad, jitter

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:tests")
both = pytest.mark.parametrize("differenced", [False, True])


def logistic(design, chosen):
    def loss(w):
        return np.sum(np.logaddexp(0, design @ w) - chosen * (design @ w))

    return loss, lambda w: design.T @ (expit(design @ w) - chosen)


def raw_logistic(seed, extra):
    """A regression on the year and other raw columns, and its minimum from standard ones."""
    rng = np.random.default_rng(seed)
    raw = np.c_[rng.integers(2000, 2024, 400), rng.normal([1013, 288, 0], [8, 6, 1], (400, 3))]
    raw = raw[:, : 1 + extra]
    standard = np.c_[np.ones(400), (raw - raw.mean(0)) / raw.std(0)]
    chosen = rng.random(400) < expit(0.4 * standard.sum(1))
    loss, slopes = logistic(standard, chosen)
    least = minimize(loss, np.zeros(2 + extra), jac=slopes, method="BFGS").fun
    return *logistic(np.c_[np.ones(400), raw], chosen), least


@both
@pytest.mark.parametrize("extra", [0, 1, 3])
def test_raw_columns(any_method, extra, differenced):
    for seed in range(3):
        loss, slopes, least = raw_logistic(seed, extra)
        jac = None if differenced else slopes
        result = minimize(loss, np.zeros(2 + extra), jac=jac, method=any_method)
        assert result.success
        assert result.fun == pytest.approx(least, abs=0.01)


@pytest.mark.parametrize(
    "seen",
    [
        lambda f, p: f(p.astype("f4").astype(float)),
        lambda f, p: float(np.float32(f(p))),
        lambda f, p: round(f(p), 4),
        lambda f, p: float(f"{f(p):.8e}"),
    ],
    ids=["x in float32", "f in float32", "f rounded", "f printed"],
)
@pytest.mark.parametrize("seed", range(12))
def test_a_valley_under_rounding(seen, seed):
    rng, design = np.random.default_rng(seed), np.c_[np.ones(80), np.linspace(2000, 2010, 80)]
    data = design @ [-999, 0.5] + 0.05 * rng.normal(size=80)

    def chi2(p):
        return np.sum(((design @ p - data) / 0.05) ** 2)

    x0 = [-999, 0.5] * rng.uniform(0.7, 1.3, 2)
    result = minimize(lambda p: seen(chi2, p), x0, method=astral)
    assert chi2(result.x) < chi2(np.linalg.lstsq(design, data, rcond=None)[0]) + 1


def test_a_likelihood_of_huge_counts():
    """Its terms cancel, so f has noise of 1e-6, and one variable is far stiffer than the other."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        background = 1e8 * rng.uniform(0.3, 1, 6)
        design = np.c_[3 * np.sqrt(background) * rng.uniform(size=6), background]
        counts = rng.poisson(design.sum(axis=1))

        def nll(p, design=design, counts=counts):
            return 2 * np.sum(design @ p - counts * np.log(design @ p) + gammaln(counts + 1))

        # So many counts are normal, and weighted least squares finds the minimum.
        weights = counts**-0.5
        best = np.linalg.lstsq(design * weights[:, None], counts * weights, rcond=None)[0]
        result = minimize(nll, [3, 1], bounds=[(-50, 50), (0.1, 10)], method=astral)
        assert result.success and result.fun < nll(best) + 0.1


@both
@given(seed=seeds)
def test_a_sample_of_disguises(seed, differenced):
    """One bowl, in two of: other units, a far origin, a valley, a shifted f, noise, float32."""
    rng = np.random.default_rng(seed)
    on = rng.permutation(6) < 2
    units, origin = 10 ** (on[0] * rng.uniform(-4, 4, 3)), on[1] * 300.0
    shear = np.eye(3) + on[2] * 100 * np.outer([1, 0, 0], [0, 1, 1])
    shift, noise = on[3] * 1e4, on[4] * 1e-8
    seen = np.float32 if on[5] else np.float64

    def inner(z):
        return shear @ (units * z - origin) - CENTRE

    def fun(z):
        return float(seen(WEIGHTS @ np.hypot(1, inner(z)) + shift + noise * jitter(z)))

    def jac(z):
        return seen(units * (WEIGHTS * inner(z) / np.hypot(1, inner(z)) @ shear))

    z0 = (np.linalg.solve(shear, CENTRE + rng.uniform(-2, 2, 3)) + origin) / units
    result = minimize(fun, z0, jac=None if differenced else jac, method=astral)
    gap = WEIGHTS @ np.hypot(1, inner(result.x)) - WEIGHTS.sum()
    assert result.success
    assert gap <= max(1e-4, 100 * (noise + np.finfo(seen).eps * (shift + WEIGHTS.sum())))


@pytest.mark.parametrize("seed", range(3))
def test_an_amplitude_that_starts_at_zero(seed):
    t = np.linspace(0, 10, 100)

    def model(p):
        return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t)

    data = model([3, 0.3, 2]) + 0.05 * np.random.default_rng(seed).normal(size=100)
    result = minimize(lambda p: np.sum((model(p) - data) ** 2), [0, 0.2, 1.9], method=astral)
    assert_allclose(result.x, least_squares(lambda p: model(p) - data, [3, 0.3, 2]).x, rtol=1e-3)
    assert result.nfev < 200


def test_a_variable_that_f_ignores_costs_one_call_in_a_gradient():
    runs = [
        minimize(lambda x: np.sum(np.cosh(x[:3] - CENTRE)), np.ones(n), method=astral)
        for n in (3, 13)
    ]
    assert_allclose(runs[1].x, np.r_[CENTRE, np.ones(10)], atol=1e-4)
    assert runs[1].nfev <= runs[0].nfev + 10 * (runs[1].njev + 8)  # 8 to find that it is ignored


def test_the_first_trial_does_not_depend_on_the_origin():
    moves = []
    for origin in (10.0, 1e3, -1e4):
        fun = Watched(lambda x, origin=origin: (bowl(x - origin), bowl_grad(x - origin)))
        minimize(fun, np.full(3, origin), jac=True, method=astral)
        moves.append(fun.points[1] - origin)
    slopes = bowl_grad(np.zeros(3))
    assert_allclose(moves, [-slopes / np.linalg.norm(slopes)] * 3, rtol=1e-9)


def test_a_start_shows_the_units():
    units = np.array([1e-4, 1, 1e5])
    plain, scaled = (
        minimize(lambda x, u=u: (bowl(x / u), bowl_grad(x / u) / u), 3 * u, jac=True, method=astral)
        for u in (np.ones(3), units)
    )
    assert_allclose(scaled.x / units, CENTRE, atol=1e-5)
    assert scaled.nfev <= plain.nfev + 2


def test_a_random_start_with_a_tiny_entry_keeps_to_the_span_of_the_gradients():
    rng = np.random.default_rng(0)
    design, data, x0 = rng.normal(size=(3, 8)), rng.normal(size=3), rng.normal(size=8)
    x0[2] = 1e-7

    def misfit(x):
        return np.sum((design @ x - data) ** 2), 2 * design.T @ (design @ x - data)

    result = minimize(misfit, x0, jac=True, method=astral)
    assert_allclose(result.x, x0 + np.linalg.pinv(design) @ (data - design @ x0), atol=1e-5)


@pytest.mark.parametrize(
    "seen", [np.float32, lambda f: (f + 1e6) - (1e6 + WEIGHTS.sum())], ids=["float32", "shifted"]
)
def test_rounding_costs_few_calls_with_a_gradient(seen):
    plain, rounded = (
        minimize(
            lambda x, s=s: float(s(WEIGHTS @ np.cosh(x - CENTRE))),
            np.zeros(3),
            jac=lambda x: WEIGHTS * np.sinh(x - CENTRE),
            method=astral,
        )
        for s in (float, seen)
    )
    assert rounded.success and rounded.nfev <= 1.5 * plain.nfev
    assert_allclose(rounded.x, CENTRE, atol=1e-4)


def test_a_gradient_that_is_a_little_off_and_leads_to_the_minimum_is_a_success(method):
    errors = np.array([1.02, 0.98, 1.01])
    result = minimize(
        lambda x: 1 + bowl(x), np.zeros(3), jac=lambda x: errors * bowl_grad(x), method=method
    )
    assert result.success and result.nfev < 20
    assert_allclose(result.x, CENTRE, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_sampling_noise_and_a_tiny_start(seed):
    rng = np.random.default_rng(seed)
    result = minimize(lambda x: 1 + bowl(x) + 1e-3 * rng.normal(), np.full(3, 1e-4), method=astral)
    assert bowl(result.x) < 0.02


def test_round_off_is_not_called_a_kink():
    t = np.linspace(0, 10, 100)
    design, data = np.vander(t, 8), np.sin(t) + 0.05 * np.random.default_rng(2).normal(size=100)
    result = minimize(lambda w: np.sum((design @ w - data) ** 2), np.zeros(8), method=astral)
    assert "kink" not in result.message
    least = np.linalg.lstsq(design / design.max(0), data, rcond=None)[1][0]
    assert result.fun == pytest.approx(least, rel=1e-2)


PARTS = {
    "zero": lambda z: (0 * z, 0 * z),
    "square": lambda z: (z * z, 2 * z),
    "kink": lambda z: (np.abs(z), np.sign(z)),
    "flat": lambda z: (np.maximum(z - 0.5, 0) ** 2, 2 * np.maximum(z - 0.5, 0)),
    "hinge": lambda z: (np.maximum(z, 0), 1.0 * (z > 0)),
    "capped": lambda z: (np.minimum(z * z, 1), 2 * z * (z * z < 1)),
    "stairs": lambda z: (np.floor(np.abs(z)), np.sign(z)),
}


@pytest.mark.parametrize("solver", [astral, lrhb, truncated_newton, grg], ids=lambda m: m.__name__)
@given(
    parts=st.lists(st.sampled_from(list(PARTS)), min_size=1, max_size=3),
    start=st.sampled_from([0.0, 1e-200, 1e-9, 1.0, 3.0]),
    factor=st.sampled_from([1e-200, 1e-9, 1.0, 1e100]),
    shift=st.sampled_from([0.0, 0.0, 1.0]),
    noise=st.sampled_from([0.0, 0.0, 1e-9, 1e-2]),
    bounds=st.sampled_from([None, Bounds(0, 3), Bounds(-3, np.inf)]),
    differenced=st.booleans(),
)
def test_no_finite_input_raises(solver, parts, start, factor, shift, noise, bounds, differenced):
    def fun(x):
        values = [PARTS[name](z)[0] for name, z in zip(parts, x, strict=True)]
        return factor * (sum(values) + shift + noise * jitter(x))

    def jac(x):
        return factor * np.array([PARTS[name](z)[1] for name, z in zip(parts, x, strict=True)])

    x0 = np.full(len(parts), start)
    given = {"jac": None if differenced else jac, "bounds": bounds, "options": {"maxfun": 400}}
    result = minimize(fun, x0, method=solver, **given)
    assert result.fun == fun(result.x) <= fun(x0)
