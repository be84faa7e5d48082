"""Every method takes what L-BFGS-B takes."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize

from tests.problems import BOX, CENTRE, bowl, bowl_grad


def unaligned(values):
    array = np.frombuffer(bytearray(8 * len(values) + 1), offset=1)
    array[:] = values
    return array


FORMS = {
    "little-endian": lambda v: np.array(v).view(np.dtype(float).newbyteorder("<")),
    "big-endian": lambda v: np.array(v, ">f8"),
    "ctypes": lambda v: np.ctypeslib.as_array((ctypes.c_double * len(v))(*v)),
    "unaligned": unaligned,
    "reversed": lambda v: np.array(v[::-1])[::-1],
    "read-only": lambda v: np.broadcast_to(v, len(v)),
    "long double": lambda v: np.array(v, np.longdouble),
    "complex": lambda v: np.array(v) * (1 + 1e-17j),
    "masked": np.ma.array,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_real_array(any_method, form):
    result = minimize(
        bowl,
        form([0.0, 0.5, 0.0]),
        jac=lambda x: form(bowl_grad(x)),
        bounds=Bounds(form([-1.0, -1, -2]).real, form([3.0, 4, 5]).real),
        method=any_method,
        options={"x_scale": form([1.0, 2, 3])},
    )
    assert result.success
    assert_allclose(result.x, [0.7, -1, 2.1], atol=1e-5)


@pytest.mark.parametrize("jac", [None, lambda x: bowl_grad(x) + 1e-15j])
def test_round_off_in_an_imaginary_part(any_method, jac):
    result = minimize(lambda x: bowl(x) + 1e-15j, np.zeros(3), jac=jac, method=any_method)
    assert type(result.fun) is float
    assert_allclose(result.x, CENTRE, atol=1e-5)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"fun": lambda x: bowl(x) + 0.1j}, "fun"),
        ({"jac": lambda x: bowl_grad(x) + 0.1j}, "jac"),
        ({"x0": [1, 0.1j, 0]}, "x0"),
    ],
)
def test_a_real_imaginary_part_is_refused(any_method, given, name):
    with pytest.raises(ValueError, match=f"`{name}`.*imaginary"):
        minimize(**{"fun": bowl, "x0": np.zeros(3)} | given, method=any_method)


@pytest.mark.parametrize("order", "CF")
def test_a_gradient_of_any_shape_is_read_in_c_order(any_method, order):
    image = np.arange(6.0).reshape(2, 3)

    def misfit(x):
        residual = np.array(x.reshape(2, 3) - image, order=order)
        return np.sum(residual**2), 2 * residual

    result = minimize(misfit, np.zeros(6), jac=True, method=any_method)
    assert_allclose(result.x, image.ravel(), atol=1e-6)


def test_nan_is_no_bound_and_an_infinite_start_is_clipped(any_method):
    bounds = np.array([(None, 0.5), (-1, None), (None, None)], dtype=float)
    result = minimize(bowl, [np.inf, 0, 0], jac=bowl_grad, bounds=bounds, method=any_method)
    assert_allclose(result.x, [0.5, -1, 2.1], atol=1e-5)
    assert np.isnan(bounds).sum() == 4


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ({"eps": 0}, {}),
        ({"eps": -1e-7}, {"eps": 1e-7}),
        ({"finite_diff_rel_step": -1e-7}, {"finite_diff_rel_step": 1e-7}),
        ({"gtol": -1, "ftol": -1}, {"gtol": 0, "ftol": 0}),
        ({"maxcor": 5000}, {"maxcor": 1000}),
        ({"maxfun": 0}, {"maxfun": 1}),
        ({"maxiter": -1}, {"maxiter": 0}),
        ({"workers": 0}, {}),
    ],
    ids=str,
)
def test_options_out_of_range(any_method, given, same):
    ours, expected = (
        minimize(bowl, np.zeros(3), bounds=BOX, method=any_method, options=options)
        for options in (given, same)
    )
    assert (ours.status, ours.nfev) == (expected.status, expected.nfev)
    assert_array_equal(ours.x, expected.x)
