"""What every result promises, and that safeguards cost no more than they gain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import Bounds, minimize, rosen, rosen_der
from scipy.special import gammaln

from astral_scipy import astral
from tests.problems import CENTRE, bowl, bowl_grad
from tests.termination.test_fits import logistic
from tests.termination.test_verification import both, by_complex_steps


def cost(problems):
    """Return the geometric mean of our calls over L-BFGS-B's, for keywords of `minimize`."""
    pairs = [[minimize(**given, method=m) for m in (astral, "L-BFGS-B")] for given in problems]
    assert all(ours.success for ours, _ in pairs)
    return stats.gmean([ours.nfev / theirs.nfev for ours, theirs in pairs])


@pytest.mark.parametrize("ending", ["maxfun", "exception"])
def test_a_run_that_is_cut_off_returns_its_lowest_trial(any_method, ending):
    for budget in range(8, 60, 3):
        values = []

        def fun(x, values=values, budget=budget):
            if len(values) == budget:
                raise KeyError
            values.append(rosen(x))
            return values[-1]

        options = {"maxfun": budget} if ending == "maxfun" else {}
        try:
            result = minimize(fun, np.zeros(6), method=any_method, options=options)
        except KeyError as error:
            result = error.best_result
        assert not result.success
        assert result.fun == rosen(result.x) <= min(values) * (1 + 1e-3)
        assert np.isfinite(result.jac).all()


def test_a_dispersion_without_a_best_value_does_not_run_into_round_off():
    """The counts are less variable than Poisson's, so the negative binomial's size grows."""
    for seed in range(40):
        counts = np.random.default_rng(seed).binomial(12, 0.5, 100)

        def deviance(p, counts=counts):
            mean, size = np.exp(p)
            terms = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
            return -np.sum(
                terms + size * np.log(size / (size + mean)) + counts * np.log(mean / (size + mean))
            )

        with np.errstate(all="ignore"):
            result = minimize(deviance, [1.0, 1.0], method=astral)
        limit = -stats.poisson.logpmf(counts, counts.mean()).sum()
        assert result.success
        assert result.fun == pytest.approx(limit, abs=0.05)


@pytest.mark.parametrize("factor", [1e-3, 0.5, 2, 200])
@pytest.mark.parametrize("tol", [None, 1e-3])
def test_a_multiple_of_the_gradient_leads_to_the_minimum(any_method, factor, tol):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        loss, slopes = logistic(rng.normal(size=(60, 4)) * [1, 1, 2, 5], rng.random(60) < 0.4)
        least = minimize(loss, np.zeros(4), jac=slopes, method="BFGS").fun
        result = minimize(
            loss, np.ones(4), jac=lambda w, g=slopes: factor * g(w), tol=tol, method=any_method
        )
        assert result.success
        assert result.fun == pytest.approx(least, rel=1e-6 if tol is None else 0.05)
        assert_allclose(result.jac, factor * slopes(result.x))


def test_the_message_gives_the_gradients_factor():
    result = minimize(rosen, np.zeros(3), jac=lambda x: rosen_der(x) / 50, method=astral)
    assert result.success
    assert "`jac` is about 0.02 times the gradient" in result.message


def test_a_gradient_with_uneven_factors_is_not_called_a_multiple():
    result = minimize(bowl, np.zeros(3), jac=lambda x: [30, 3, 300] * bowl_grad(x), method=astral)
    assert "times the gradient" not in result.message
    assert not result.success or np.allclose(result.x, CENTRE, atol=1e-3)


@pytest.mark.parametrize("constant", [0, 1])
def test_a_level_minimum_without_a_gradient_is_cheap(constant):
    def separation(seed):
        rng = np.random.default_rng(seed)
        points = rng.normal(size=(25, 8))
        points *= np.sign(points @ rng.normal(size=8))[:, None]
        return {
            "fun": lambda w: constant + np.sum(np.maximum(1 - points @ w, 0) ** 2),
            "x0": np.zeros(8),
        }

    assert cost(map(separation, range(10))) < 2


@both
@pytest.mark.parametrize("seed", range(5))
def test_the_first_step_does_not_leap_to_where_the_model_is_zero(seed, differenced):
    rng, depth = np.random.default_rng(seed), np.linspace(40, 50, 12)
    truth = np.array([3e8, 0.45])
    data = truth[0] * np.exp(-truth[1] * depth) + 0.01 * rng.normal(size=12)

    def squares(p):
        return np.sum((p[0] * np.exp(-p[1] * depth) - data) ** 2)

    jac = None if differenced else by_complex_steps(squares)
    with np.errstate(all="ignore"):
        result = minimize(squares, truth * rng.uniform(0.85, 0.95, 2), jac=jac, method=astral)
    assert result.success
    assert result.fun <= squares(truth) * 1.001


@pytest.mark.parametrize("size", [1e12, 1e15, 1e19])
def test_a_huge_answer_from_a_start_at_zero(size):
    result = minimize(lambda x: 1 + bowl(x / size), np.zeros(3), method=astral)
    assert result.success
    assert_allclose(result.x / size, CENTRE, rtol=1e-3)


def test_a_refit_from_the_answer_of_lbfgsb_is_cheap():
    def refit(seed):
        rng = np.random.default_rng(seed)
        loss, slopes = logistic(rng.normal(size=(300, 40)), rng.random(300) < 0.4)
        x0 = minimize(loss, np.zeros(40), jac=slopes, method="L-BFGS-B").x
        return {"fun": loss, "jac": slopes, "x0": x0}

    assert cost(map(refit, range(10))) < 1.7


def rectified_network(seed):
    rng, inputs = np.random.default_rng(seed), np.c_[np.linspace(-2, 2, 50), np.ones(50)]
    inputs = np.c_[inputs, rng.normal(size=50)]
    targets = np.cos(2 * inputs[:, 0]) * inputs[:, 2] + 0.1 * rng.normal(size=50)

    def fun(w):
        hidden = np.maximum(inputs @ w[:36].reshape(3, 12), 0)
        errors = hidden @ w[36:] - targets
        inner = inputs.T @ (np.outer(errors, w[36:]) * (hidden > 0))
        return errors @ errors / 2 + w @ w / 200, np.r_[inner.ravel(), errors @ hidden] + w / 100

    return {"fun": fun, "x0": rng.normal(size=48) / 2, "jac": True}


def test_the_last_digits_of_a_nonconvex_kinked_f_are_left_unless_asked_for():
    runs = [
        [minimize(**rectified_network(seed), method=astral, options=o) for o in ({}, {"gtol": 0})]
        for seed in range(8)
    ]
    cut = [
        (default, whole)
        for default, whole in runs
        if "neither smooth nor convex" in default.message
    ]
    assert cut
    assert all(default.success for default, _ in cut)
    # `gtol` also changes the path, so one pair of runs may differ either way.
    assert sum(default.nfev for default, _ in cut) < sum(whole.nfev for _, whole in cut)


def test_a_crawl_among_many_kinks_is_no_success():
    rng = np.random.default_rng(0)
    data = np.repeat(rng.normal(size=6), 100) + 0.3 * rng.normal(size=600)

    def variation(x):
        sides = 4 * np.sign(np.diff(x))
        return np.sum((x - data) ** 2) / 2 + sides @ np.diff(x), x - data - np.diff(
            sides, prepend=0, append=0
        )

    def dual(p):
        x = data + np.diff(p, prepend=0, append=0)
        return (x @ x - data @ data) / 2, -np.diff(x)

    least = -minimize(dual, np.zeros(599), jac=True, bounds=Bounds(-4, 4), method=astral).fun
    result = minimize(variation, data, jac=True, method=astral)
    assert not result.success or result.fun < 1.001 * least


@pytest.mark.parametrize("differenced", [False, True])
def test_a_refit_at_a_penalty_of_zero_succeeds_at_once(differenced):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        normals = rng.normal(size=(25, 8))
        limits = normals @ rng.normal(size=8) * 2 + rng.random(25)

        def fun(x, normals=normals, limits=limits):
            violations = np.maximum(normals @ x - limits, 0)
            f = violations @ violations
            return f if differenced else (f, 2 * violations @ normals)

        start = minimize(fun, np.zeros(8), jac=not differenced, method="L-BFGS-B").x
        result = minimize(fun, start, jac=not differenced, method=astral)
        assert result.success
        assert result.fun < 2e-12  # This is the tolerance at a minimum of zero.
        assert result.nfev <= 20 * (9 if differenced else 1)


def test_a_kink_is_not_taken_for_a_factor_in_the_gradient():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        design, data = rng.normal(size=(40, 4)), rng.normal(size=40)

        def pinball(w, design=design, data=data):
            weights = 0.3 - (data < design @ w)
            return weights @ (data - design @ w), -weights @ design

        start = minimize(pinball, np.zeros(4), jac=True, method="L-BFGS-B").x
        result = minimize(pinball, start, jac=True, method=astral)
        assert result.success
        assert "times the gradient" not in result.message


@pytest.mark.parametrize("curvature", np.geomspace(1, 1e3, 13))
def test_a_variable_that_starts_at_its_minimum_in_float32_shows_no_noise(curvature):
    """Its central differences are equal on both sides, as if f had ignored the step."""

    def fun(x):
        return np.float32(250 + curvature * (x[0] - 3.8) ** 2 + 10 * np.cosh(x[1] - 2))

    result = minimize(fun, [3.8, 0.5], method=astral)
    assert result.success
    assert result.fun < 260 + 1e-3


def test_a_deconvolution_in_float32_is_rarely_blamed_on_its_gradient_or_a_kink():
    """The solution grows to hundreds, where the rounding of x makes the gradient noisy."""
    grid, messages = np.linspace(0, 1, 50), []
    blur = np.exp(-(((grid[:, None] - grid) / 0.06) ** 2)).astype("f4")
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = (blur @ (2 + np.cos(7 * grid)) + 0.01 * rng.normal(size=50)).astype("f4")

        def fun(x, data=data):
            residual = blur @ x.astype("f4") - data
            return float(residual @ residual / 2), (residual @ blur).astype(float)

        messages.append(minimize(fun, np.full(50, 2.0), jac=True, method=astral).message)
    assert sum("what is left to gain" in message for message in messages) >= 17
