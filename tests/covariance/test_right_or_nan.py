"""An error bar may be missing, but never plausible and wrong."""

import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, minimize
from scipy.special import expit

from astral_scipy import astral
from tests.kernels.dense import seeds
from tests.problems import jitter


def errors_of(fun, x0, jac=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = minimize(fun, x0, jac=jac, method=astral, options={"covariance": True})
    errors = np.sqrt(np.diag(result.covariance))
    assert np.isnan(errors).any() == any("covariance" in str(w.message) for w in caught)
    return errors


@settings(max_examples=150)
@given(seed=seeds)
@example(seed=1814)  # in these two, noise spoils one of some coupled variables
@example(seed=2267)
def test_each_entry_is_right_or_nan(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    units = 10 ** (rng.uniform(-7, 7, n) * rng.integers(2))
    root = rng.normal(size=(n + 3, n)) + rng.choice([0, 30]) * rng.normal(size=(n + 3, 1))
    best = units * rng.choice([0, 1, 1e3]) * rng.normal(size=n)
    noise, seen = rng.choice([0, 0, 1e-9, 1e-5, 1e-2, 0.1]), rng.choice([np.float32, float, float])

    def fun(x):
        return float(seen(5 + np.sum((root @ ((x - best) / units)) ** 2) / 2 + noise * jitter(x)))

    def jac(x):
        return seen(1) * (root.T @ (root @ ((x - best) / units)) / units)

    x0 = rng.choice([0, 1]) * (best + units * rng.normal(size=n))
    errors = errors_of(fun, x0, rng.choice([None, jac]))
    exact = units * np.sqrt(np.diag(np.linalg.inv(root.T @ root)))
    assert np.all(np.isnan(errors) | (np.abs(errors / exact - 1) < 0.1))


def errors_of_a_line(unit):
    design = np.c_[np.ones(100), np.linspace(10, 11, 100) * unit]
    data = 5 + np.random.default_rng(0).normal(size=100)
    errors = errors_of(lambda p: np.sum((design @ p - data) ** 2) / 2, [0.0, 0.0])
    return errors / np.sqrt(np.diag(np.linalg.inv(design.T @ design)))


@pytest.mark.parametrize("unit", [1e-4, 1])
def test_a_faint_variable_is_measured_and_widens_the_others_bars(unit):
    assert_allclose(errors_of_a_line(unit), 1, rtol=0.01)


@pytest.mark.parametrize("unit", [1e-8, 1e-12])
def test_one_too_faint_to_fit_is_not_held_fixed(unit):
    ratios = errors_of_a_line(unit)
    assert np.all(np.isnan(ratios) | (np.abs(ratios - 1) < 0.01))


def test_an_estimate_of_zero_in_large_units():
    amounts = 1e5 * np.random.default_rng(0).normal(size=50)
    amounts -= amounts.mean()

    def nll(p):
        return np.sum((amounts - p[0]) ** 2) / (2 * p[1] ** 2) + 50 * np.log(p[1])

    assert_allclose(errors_of(nll, [0, 1e5]), amounts.std() / np.sqrt([50, 100]), rtol=0.01)


def logistic_fit(design, labels, has_jac, offset=0.0):
    signs = 1 - 2.0 * labels
    with pytest.warns(OptimizeWarning, match="singular"):
        result = minimize(
            lambda w: offset + np.logaddexp(0, signs * (design @ w)).sum(),
            np.zeros(design.shape[1]),
            jac=(lambda w: design.T @ (signs * expit(signs * (design @ w)))) if has_jac else None,
            method=astral,
            options={"covariance": True},
        )
    return result.x, np.sqrt(np.diag(result.covariance))


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("offset", [0, 1])
def test_separable_classes_are_singular_and_not_kinked(has_jac, offset):
    for seed in range(20):
        rng, n = np.random.default_rng(seed), 2 + seed % 3
        design = np.c_[np.ones(60), rng.normal(size=(60, n - 1))]
        labels = design @ (rng.normal(size=n) * np.r_[0.3, np.ones(n - 1)]) > 0
        assert np.isnan(logistic_fit(design, labels, has_jac, offset)[1]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_flag_that_separates_some_cases_leaves_the_other_bars(seed):
    rng = np.random.default_rng(seed)
    design = np.c_[np.ones(60), rng.normal(size=(60, 2))]
    labels = rng.random(60) < expit(design @ [0.2, 1, -1])
    flag = (np.arange(60) < 20) & labels
    x, errors = logistic_fit(np.c_[design, flag], labels, True)
    rest, p = design[~flag], expit(design[~flag] @ x[:3])
    exact = np.sqrt(np.diag(np.linalg.inv(rest.T * (p * (1 - p)) @ rest)))
    assert_allclose(errors, [*exact, np.nan], rtol=1e-3)
