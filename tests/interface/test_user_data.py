"""Masked arrays, arrays that the caller reuses, and options with an entry for each variable."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, OptimizeWarning, minimize, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

from astral_scipy import AskTell, astral, minimize_batch, plot_convergence, replace_lbfgsb

FIRST_FIXED = [(1, 1), (-2, 2), (-2, 2)]


def test_a_masked_value_is_nan(any_method):
    def fun(p):  # positive wherever it is defined
        return np.ma.log(p[0]) + 1 / p[0]

    result = minimize(fun, [8.0], method=any_method)
    assert_allclose(result.x, 1, atol=1e-3)
    assert not minimize(lambda x: np.ma.masked, [1.0], method=any_method).success


def test_a_masked_gradient_or_start_is_nan():
    hidden = np.ma.array([0.0, 0.0], mask=[True, False])
    assert not minimize(rosen, [0.0, 0.0], jac=lambda x: hidden, method=astral).success
    with pytest.raises(ValueError, match="`x0` must be finite"):
        astral(rosen, hidden)


def test_masked_pixels_of_a_batch_fail():
    data = np.ma.array([1.0, 2.0, 3.0], mask=[False, True, False])
    starts = np.ma.array(np.zeros((3, 1)), mask=[False, False, True])
    fits = minimize_batch(lambda x, rows: (x[:, 0] - data[rows]) ** 2, starts)
    assert fits.success.tolist() == [True, False, False]


def test_ask_tell_copies_the_bounds():
    upper = np.array([5.0, 6.0])
    solver = AskTell([-1.2, 1.0], jac=True, bounds=Bounds(-upper, upper))
    upper[:] = 0
    while not solver.done:
        solver.tell([(rosen(x), rosen_der(x)) for x in solver.ask()])
    assert_allclose(solver.result.x, 1, atol=1e-4)


def test_tell_refuses_a_dictionary():
    solver = AskTell([-1.2, 1.0])
    with pytest.raises(ValueError, match="`answers` must be a sequence"):
        solver.tell(dict(enumerate(map(rosen, solver.ask()))))


def test_pairs_for_each_row_are_refused():
    with pytest.raises(ValueError, match="`bounds`"):
        minimize_batch(lambda x, rows: rosen(x.T), [[0, 0]], bounds=[[(0, 0.5), (2, 3)]])


def test_max_rows_splits_a_long_difference():
    sizes = []

    def fun(x, rows):
        sizes.append(len(x))
        return np.sum((x - 1) ** 2, axis=1)

    fits = minimize_batch(fun, np.zeros((2, 30)), options={"max_rows": 7})
    assert max(sizes) == 7
    assert_allclose(fits.x, 1, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"hess_inv0": np.eye(3)},
        {"hess_inv0": np.ones(3)},
        {"hess_inv0": sparse.eye_array(3)},
        {"hess_inv0": aslinearoperator(np.eye(3))},
        {"x_scale": [1, 2, 3]},
        {"eps": np.full(3, 1e-8)},
    ],
    ids=lambda options: f"{[*options]}",
)
def test_options_for_each_variable_with_one_fixed(options):
    with replace_lbfgsb():
        result = minimize(rosen, np.zeros(3), bounds=FIRST_FIXED, options=options)
    assert_allclose(result.x, 1, atol=1e-3)


def test_a_warning_counts_the_fixed_variable():
    with replace_lbfgsb(), pytest.warns(OptimizeWarning, match=r"x\[2\]"):
        minimize(
            lambda x: (x[1] - 1) ** 2, np.zeros(3), bounds=FIRST_FIXED, options={"covariance": True}
        )


def test_a_pattern_that_is_too_wide_is_dropped():
    offsets = range(-150, 151)
    band = sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(2000, 2000))
    options = {"maxiter": 200, "hess_sparsity": band}
    result = minimize(rosen, np.zeros(2000), jac=rosen_der, method=astral, options=options)
    assert result.njev < result.nit + len(offsets)  # no Hessian was estimated
    assert result.fun < rosen(np.zeros(2000)) - 20


def test_a_batch_and_one_of_its_fits_can_be_plotted():
    fits = minimize_batch(lambda x, rows: rosen(x.T), np.zeros((2, 2)), options={"history": True})
    for form, lines in ((fits, 2), (fits.history[0], 1)):
        axes = mock.Mock()
        plot_convergence(form, axes)
        assert sum("plot" in name or "semilogy" in name for name, _, _ in axes.mock_calls) == lines
