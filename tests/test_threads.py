"""Many solves at once get the answers that they get one by one. Without the GIL they overlap."""

import pickle
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

from astral_scipy import AskTell, astral, minimize_batch, replace_lbfgsb

X0, BOX = np.linspace(-1, 0.5, 6), Bounds(np.full(6, -1.5), np.linspace(0.5, 2, 6))


def assert_as_serial(solve, count=24):
    serial = [solve(task) for task in range(count)]
    with ThreadPoolExecutor(8) as pool:
        for found, expected in zip(pool.map(solve, range(count)), serial, strict=True):
            assert_array_equal(found, expected)


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_shared_inputs(any_method, jac):
    def solve(task):
        return minimize(lambda x: rosen(x) + task, X0, jac=jac, bounds=BOX, method=any_method).x

    assert_as_serial(solve, 16)


def test_a_shared_result_as_warm_start_and_operator():
    first = minimize(rosen, X0, jac=rosen_der, method=astral, options={"maxiter": 9})

    def solve(task):
        options = {"warm_start": first, "maxiter": task}
        x = minimize(rosen, first.x, jac=rosen_der, method=astral, options=options).x
        return pickle.loads(pickle.dumps(first)).hess_inv @ (first.hess_inv @ x)

    assert_as_serial(solve)


def test_nested_solves():
    def solve(task):
        def profile(t):
            return minimize(lambda x: rosen(np.r_[t, x]), [task / 9], method=astral).fun

        return minimize(profile, [0.5], method=astral, options={"maxiter": 4}).x

    assert_as_serial(solve, 16)


def test_large_solves_with_threads_of_their_own():
    """Their arrays are recycled, so an x that the objective keeps must not be."""
    weights = np.linspace(1, 50, 40_000)

    def solve(task):
        kept = []

        def fun(x):
            kept.append((x, x.sum()))
            return (weights * (x - task) ** 2).sum() / 2, weights * (x - task)

        options = {"threads": 2, "maxiter": 9}
        x = minimize(fun, -weights, jac=True, method=astral, options=options).x
        assert all(seen.sum() == total for seen, total in kept)
        return x

    assert_as_serial(solve, 8)


def test_batches():
    assert_as_serial(lambda task: minimize_batch(lambda x, _: rosen(x.T), [X0, X0 * task]).x, 8)


def test_blocks_of_replace_lbfgsb_end_in_any_order():
    def solve(task):
        with replace_lbfgsb():
            return minimize(rosen, X0, jac=rosen_der, method="L-BFGS-B", bounds=BOX).active_mask

    assert_as_serial(solve)
    assert "active_mask" not in minimize(rosen, X0, method="L-BFGS-B")


def test_one_thread_may_watch_an_ask_tell_that_another_drives():
    solver = AskTell(X0, jac=True)

    def drive():
        while not solver.done:
            solver.tell([(rosen(x), rosen_der(x)) for x in solver.ask()])

    with ThreadPoolExecutor(1) as pool:
        driving = pool.submit(drive)
        while not driving.done():
            seen = solver.result
            assert np.isnan(seen.fun) or seen.fun == rosen(seen.x)
        driving.result()
    assert_array_equal(solver.result.x, minimize(rosen, X0, jac=rosen_der, method=astral).x)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs no GIL")
def test_the_import_leaves_the_gil_off():
    code = "import sys, astral_scipy; sys.exit(sys._is_gil_enabled())"
    assert subprocess.run([sys.executable, "-W", "error", "-c", code]).returncode == 0
