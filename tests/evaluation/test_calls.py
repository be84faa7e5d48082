"""What holds for every call of the user's functions, in every method."""

import itertools
import signal
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der

from astral_scipy import astral, grg, truncated_newton
from tests.problems import CENTRE, Watched, bowl, bowl_grad, jitter

ENDINGS = {
    "smooth": (lambda x: np.sum(np.cosh(x - CENTRE)), lambda x: np.sinh(x - CENTRE)),
    "zero": (bowl, bowl_grad),
    "noisy": (lambda x: bowl(x) + 1 + 1e-7 * jitter(x), bowl_grad),
    "kinked": (lambda x: np.abs(x - CENTRE).sum() + 1, lambda x: np.sign(x - CENTRE)),
    "stationary": (lambda x: x @ x + 1, lambda x: 2 * x),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("differenced", [False, True])
@pytest.mark.parametrize("options", [{}, {"tol": 0}], ids=str)
def test_the_last_call_of_a_success_is_at_the_result(any_method, ending, differenced, options):
    def solve(**limit):
        fun = Watched(ENDINGS[ending][0])
        jac = None if differenced else ENDINGS[ending][1]
        result = minimize(fun, np.zeros(3), jac=jac, method=any_method, options=options | limit)
        assert result.nfev == len(fun.points) <= limit.get("maxfun", np.inf)
        if result.success:
            assert_allclose(fun.points[-1], result.x, rtol=2e-8, atol=2e-8)
        return result

    solve(maxfun=max(solve().nfev - 1, 1))


def test_the_clock_is_checked_within_differences(any_method):
    def slow(x):
        time.sleep(0.002)
        return x @ x

    result = minimize(slow, np.ones(300), method=any_method, options={"maxtime": 0.2})
    assert "maxtime" in result.message
    assert result.nfev <= 101


def test_values_that_share_a_buffer(any_method):
    buffer = np.empty(1)

    def fun(x):
        buffer[0] = bowl(x)
        return buffer

    assert_allclose(minimize(fun, np.zeros(3), method=any_method).x, CENTRE, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "name"),
    [(astral, "hess"), (truncated_newton, "hessp"), (truncated_newton, "jac"), (grg, "fun")],
)
def test_stop_iteration_passes_through_from_any_function(method, name):
    error, calls = StopIteration("the user's"), itertools.count()

    def spoilt(function):
        def call(*args):
            if next(calls) == 1:
                raise error
            return function(*args)

        return call

    given = {"hess": lambda x: np.eye(2), "hessp": lambda x, v: v, "jac": rosen_der}
    if name == "fun":
        arguments = {"constraints": {"type": "ineq", "fun": spoilt(lambda x: 9 - x @ x)}}
    else:
        arguments = {name: spoilt(given[name])}
    with pytest.raises(StopIteration) as caught:
        minimize(rosen, [-1.2, 1], **{"jac": rosen_der} | arguments, method=method)
    assert caught.value is error


@pytest.mark.parametrize("differenced", [False, True])
def test_the_user_keeps_their_floating_point_settings(any_method, differenced):
    def fun(x):
        assert np.geterr()["divide"] == "raise"
        return x[0] ** 2 + (x[1] ** 2 - 1) ** 2

    def jac(x):
        assert np.geterr()["divide"] == "raise"
        return np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)])

    given = {"constraints": LinearConstraint([1, 1], ub=9)} if any_method is grg else {}
    with np.errstate(divide="raise"):
        minimize(fun, [0, 0.1], jac=None if differenced else jac, method=any_method, **given)
        minimize(fun, [0, 0], jac=None if differenced else jac, method=any_method, **given)


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
def test_ctrl_c_interrupts_a_solve():
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        with pytest.raises(KeyboardInterrupt):
            minimize(np.linalg.norm, np.ones(300_000), method=astral)  # a gradient takes seconds
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
