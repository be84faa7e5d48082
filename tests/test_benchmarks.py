"""The benchmark's problems are what they claim to be."""

from pathlib import Path

import numpy as np
import pytest

if not (Path(__file__).parents[1] / "benchmarks").is_dir():
    pytest.skip("The benchmarks are not installed with the tests.", allow_module_level=True)

from benchmarks import midsize_fits
from benchmarks.fields.cases import HALVES, families, instance, load

FAMILIES = [family for half in HALVES for family in families(half)]


@pytest.mark.parametrize("family", FAMILIES)
def test_gradient_agrees_with_differences(family):
    problem, rng = instance(family, 0), np.random.default_rng(0)
    size = np.maximum(np.abs(problem.x0), 0.01)
    x = np.clip(problem.x0 + 0.02 * size * rng.normal(size=size.size), *problem.box())
    gradient = problem.value_and_gradient(x)[1]
    for i in rng.permutation(x.size)[:25]:
        step = 1e-6 * size[i] * (np.arange(x.size) == i)
        change = (problem.value(x + step) - problem.value(x - step)) / 2
        rounding = 1e-13 * abs(problem.value(x))
        assert gradient @ step == pytest.approx(change, rel=1e-5, abs=rounding)


@pytest.mark.parametrize("family", FAMILIES)
def test_float32_setting_computes_the_same_function_in_float32(family):
    single, double = load(family, 0, "float32"), load(family, 0)
    value, gradient = single["fun"](single["x0"])
    exact_value, exact_gradient = double["fun"](double["x0"])
    assert value == pytest.approx(exact_value, rel=1e-3)
    assert np.linalg.norm(gradient - exact_gradient) < 1e-3 * np.linalg.norm(exact_gradient)
    # NumPy 1 promotes a float32 scalar to float64 when it meets a Python number.
    if np.lib.NumpyVersion(np.__version__) >= "2.0.0":
        assert value.dtype == np.float32


@pytest.mark.parametrize("family", midsize_fits.TUNING + midsize_fits.VALIDATION)
def test_a_mid_size_fit_has_the_right_gradient(family):
    rng = np.random.default_rng(0)
    problem = family(rng)
    x = problem.x0 + 0.01 * rng.random(problem.x0.size)
    step = 1e-6 * rng.normal(size=x.size)
    above, below = (problem.fun_and_grad(x + sign * step)[0] for sign in (1, -1))
    assert problem.fun_and_grad(x)[1] @ step == pytest.approx((above - below) / 2, rel=1e-4)
