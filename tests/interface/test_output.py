import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der

from astral_scipy import astral

START = [-1.2, 1.0]


def test_fields_include_those_of_lbfgsb(method):
    ours, theirs = (minimize(rosen, START, jac=rosen_der, method=m) for m in (method, "L-BFGS-B"))
    assert set(ours) >= set(theirs) | {"optimality", "active_mask"}
    assert_array_equal(ours.jac, rosen_der(ours.x))
    assert ours.message in repr(ours)


def test_intermediate_results_are_safe_to_keep(method):
    kept = []
    result = minimize(
        rosen,
        START,
        jac=rosen_der,
        method=method,
        callback=lambda intermediate_result: kept.append(intermediate_result),
    )
    assert [seen.nit for seen in kept] == list(range(1, result.nit + 1))
    for seen in kept:
        assert (seen.fun, seen.optimality) == (rosen(seen.x), np.abs(seen.jac).max())
        assert_array_equal(seen.jac, rosen_der(seen.x))
    assert all(a.fun > b.fun and a.nfev < b.nfev for a, b in itertools.pairwise(kept))


def test_callback_may_change_x_and_stop_the_run(method):
    seen = []

    def callback(xk):
        seen.append(xk.copy())
        xk[:] = np.nan
        if len(seen) == 3:
            raise StopIteration

    result = minimize(rosen, START, jac=rosen_der, method=method, callback=callback)
    assert (result.status, result.success, result.nit) == (99, False, 3)
    assert_array_equal(result.x, seen[-1])


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({}, []),
        ({"iprint": -1}, []),
        ({"disp": False, "iprint": 1}, []),
        ({"iprint": 0}, [150]),
        ({"iprint": 60}, [0, 60, 120, 150]),
        ({"disp": True}, [*range(21), *range(30, 151, 10)]),
    ],
)
def test_printing(method, options, rows, capfd):
    result = minimize(
        rosen, np.zeros(60), jac=rosen_der, method=method, options=options | {"maxiter": 150}
    )
    out, err = capfd.readouterr()
    lines = out.splitlines()
    assert [int(line.split()[0]) for line in lines[1:-1]] == rows
    assert lines[-1:] == [result.message] * bool(rows)
    assert not err


def test_hess_inv_is_a_positive_definite_operator_that_pickles(method):
    operator = minimize(rosen, np.zeros(9), jac=rosen_der, method=method).hess_inv
    dense, v = operator.todense(), np.arange(9)
    assert_allclose(dense, dense.T, atol=1e-9)
    assert np.linalg.eigvalsh(dense).min() > 0
    for product in (
        operator @ v,
        operator(v),
        operator.T @ v,
        pickle.loads(pickle.dumps(operator)) @ v,
    ):
        assert_allclose(product, dense @ v)


def test_errors_of_differences_are_kept_out_of_hess_inv():
    hessian = np.array([[2 / 3, -1 / 6], [-1 / 6, 1]])
    result = minimize(lambda x: x @ hessian @ x / 2, [10, 20], method=astral)
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(hessian), atol=1e-3)


def test_hess_inv_approaches_the_inverse_hessian(method):
    hessian = np.array([[4.0, 1, 0], [1, 30, 2], [0, 2, 9]])
    result = minimize(
        lambda x: (x @ hessian @ x / 2, hessian @ x), [1, 2, 3], jac=True, method=method
    )
    assert_allclose(np.diag(result.hess_inv.todense()), np.diag(np.linalg.inv(hessian)), rtol=0.2)
