import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

from astral_scipy import astral
from tests.problems import CENTRE, WEIGHTS, Watched, bowl, jitter


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-5), ("3-point", 1e-8), ("cs", 1e-14)])
@pytest.mark.parametrize("bounds", [None, [(0.5, 2), (-2, -0.7), (1.1999999, 1.3)]])
def test_accuracy_inside_and_on_bounds(scheme, error, bounds):
    x0, options = np.array([0.5, -0.7, 1.2]), {"maxiter": 0, "finite_diff": scheme}
    result = minimize(rosen, x0, bounds=bounds, method=astral, options=options)
    assert_allclose(result.jac, rosen_der(x0), rtol=error)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
def test_stays_in_the_box_and_skips_fixed_variables(method, scheme):
    lower, upper, fun = np.array([1, 1, 2]), np.array([1 + 1e-13, 1, 2.05]), Watched(bowl)
    result = minimize(
        fun,
        np.zeros(3),
        bounds=Bounds(lower, upper),
        method=method,
        options={"finite_diff": scheme},
    )
    assert fun.stayed_in(lower, upper)
    assert_allclose(result.x, [1, 1, 2.05])
    assert_array_equal(np.isnan(result.jac), [False, True, False])


@pytest.mark.parametrize(("name", "step"), [("eps", 1e-4), ("finite_diff_rel_step", 3e-4)])
def test_a_given_step_is_used(name, step):
    fun = Watched(bowl)
    minimize(fun, np.full(3, 3.0), method=astral, options={name: 1e-4, "maxiter": 0})
    assert_allclose(fun.points[1:] - fun.points[0], step * np.eye(3))


@pytest.mark.parametrize("start", [3.0, 0.0])
@pytest.mark.parametrize("units", [1e-9, 1e7, np.array([1e-9, 1, 1e7])])
def test_steps_follow_each_variables_size(start, units):
    result = minimize(lambda x: bowl(x / units), np.full(3, start) * units, method=astral)
    assert result.success
    assert_allclose(result.x / units, CENTRE, atol=1e-3)


def test_a_start_that_is_almost_zero(method):
    assert_allclose(minimize(bowl, np.full(3, 1e-12), method=method).x, CENTRE, atol=1e-5)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: bowl(x) + 1e-6 * jitter(x),
        lambda x: float(
            np.sum(WEIGHTS.astype("f4") * (x - CENTRE).astype("f4") ** 2) + np.float32(5)
        ),
        lambda x: bowl(x.astype("f4").astype(float)),
        lambda x: round(bowl(x), 6),
    ],
)
def test_noise_widens_the_step(method, fun):
    result = minimize(fun, np.ones(3), method=method)
    assert result.success
    assert_allclose(result.x, CENTRE, atol=3e-3)


def test_complex_steps_need_a_complex_function():
    with pytest.raises(ValueError, match="finite_diff"):
        minimize(lambda x: bowl(x.real), np.ones(3), method=astral, options={"finite_diff": "cs"})
