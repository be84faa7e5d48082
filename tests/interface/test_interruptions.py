"""An exception passes unchanged, and carries the best result so far."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

from astral_scipy import AskTell, astral, minimize_batch, replace_lbfgsb

X0 = np.array([-1.2, 1.0])


def failing(function, error, at):
    calls = itertools.count()

    def fails(*args):
        if next(calls) == at:
            raise error
        return function(*args)

    return fails


@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, KeyError, StopIteration])
def test_a_run_can_go_on_from_the_exception(any_method, jac, kind):
    error = kind("mine")
    with pytest.raises(kind) as caught:
        minimize(failing(rosen, error, 14 if jac else 40), X0, jac=jac, method=any_method)
    assert caught.value is error
    assert error.args == ("mine",)
    assert any("best_result" in note for note in getattr(error, "__notes__", ())) == (
        kind is KeyboardInterrupt
    )
    best = error.best_result
    assert not best.success
    assert best.fun == rosen(best.x) < rosen(X0)
    resumed = minimize(rosen, best.x, jac=rosen_der, method=astral, options={"warm_start": best})
    assert_allclose(resumed.x, 1, atol=1e-4)


def test_a_fixed_variable_is_put_back():
    with replace_lbfgsb(), pytest.raises(KeyError) as caught:
        minimize(failing(rosen, KeyError(), 14), np.zeros(3), bounds=[(2, 2), (-9, 9), (-9, 9)])
    best = caught.value.best_result
    assert best.x[0] == 2
    assert best.fun == rosen(best.x)


def test_a_batch_keeps_its_finished_rows():
    def fun(x, rows):
        if 3 in rows:
            raise KeyboardInterrupt
        return rosen(x.T)

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize_batch(fun, np.zeros((5, 2)), options={"max_rows": 2})
    best = caught.value.best_result
    assert best.success.tolist() == [True] * 3 + [False] * 2
    assert_allclose(best.x[:3], 1, atol=1e-3)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, StopIteration])
def test_an_exception_inside_tell_ends_the_run(kind):
    guess = LinearOperator((2, 2), failing(np.copy, kind(), 8), dtype=float)
    solver = AskTell(X0, jac=True, options={"hess_inv0": guess})
    with pytest.raises(kind):
        while True:
            solver.tell([(rosen(x), rosen_der(x)) for x in solver.ask()])
    assert solver.done
    assert "an exception ended the run" in solver.result.message
    assert solver.result.fun == rosen(solver.result.x) < rosen(X0)
