from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

from astral_scipy import astral
from astral_scipy._derivatives.noise import last_decimal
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


@pytest.mark.parametrize("edge", [0.02, 0.05, 0.09])
def test_no_step_is_tried_twice_where_f_is_flat_up_to_an_edge(edge):
    def fun(x):  # in x[1], narrow steps see only round-off, and wide ones a wall
        return (x[0] + 100 * x[1]) - 100 * x[1] + 1e3 * max(x[1] - 1 - edge, 0) + 500

    watched = Watched(fun)
    result = minimize(watched, [1.0, 1.0], method=astral, options={"maxiter": 0})
    assert result.jac[0] == pytest.approx(1, abs=1e-4)
    assert len(np.unique(watched.points, axis=0)) == len(watched.points)


def test_the_last_decimal_against_the_printed_value():
    rng = np.random.default_rng(0)
    values = rng.normal(size=2000) * 10 ** rng.uniform(-200, 200, 2000)
    for value, digits in zip(values, rng.integers(0, 12, 2000), strict=True):
        printed = Decimal(f"{value:.{digits}e}").normalize()
        assert last_decimal(float(printed)) == float(f"1e{printed.as_tuple().exponent}")
    assert np.count_nonzero([last_decimal(value) for value in values]) < 10
    assert not any(map(last_decimal, [0.0, 5e-324, np.inf, np.nan]))


@pytest.mark.parametrize("digits", ["1", "-2", "9", "999999999999", "100000000001"])
def test_the_last_decimal_at_the_edges_of_every_decade(digits):
    for exponent in range(-291, 309):
        if np.isfinite(value := float(f"{digits}e{exponent}")):
            assert last_decimal(value) == float(f"1e{exponent}")
            assert last_decimal(value * (1 + 1e-14)) == 0


@pytest.mark.parametrize("options", [{}, {"eps": 1e-8}])
def test_round_numbers_are_not_taken_for_rounding(options):
    fun = Watched(lambda x: x @ x)
    minimize(fun, [1.0, 2.0, 0.3, 4.0], method=astral, options={"maxiter": 0} | options)
    assert len(fun.points) == 5


def test_units_that_differ_by_sixteen_decades_from_a_start_at_zero():
    """The largest variable shows no curvature at first, and none may be made up for it."""
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform([-10, 0, 5], [-6, 0, 8], (100, 3))
    values = [minimize(lambda x, u=u: bowl(x / u), np.zeros(3), method=astral).fun for u in units]
    assert np.count_nonzero(np.array(values) > 1e-4) <= 3
