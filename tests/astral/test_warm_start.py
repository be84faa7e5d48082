import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

from astral_scipy import astral
from tests.problems import torsion

START = np.tile([-1.2, 1.0], 10)


def solve(x0, **options):
    return minimize(rosen, x0, jac=rosen_der, method=astral, options=options)


def test_stopping_every_five_iterations_costs_little():
    result = solve(START, maxiter=5)
    evaluations = result.nfev
    while result.status == 1:
        result = solve(result.x, maxiter=5, warm_start=pickle.loads(pickle.dumps(result)))
        evaluations += result.nfev - 1  # besides the one that each resumption is known to cost
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)
    assert evaluations <= 1.2 * solve(START).nfev


def test_the_earlier_result_is_not_changed():
    earlier = solve(START, maxiter=40)
    before = copy.deepcopy(earlier.state)
    first, second = (solve(earlier.x, warm_start=given) for given in (earlier, earlier.state))
    assert_equal(earlier.state, before)
    assert_equal(first.x, second.x)


def test_a_changed_objective_and_box():
    problem = torsion(4)
    earlier = minimize(
        problem.fun, problem.x0, jac=problem.grad, bounds=Bounds(-9, 9), method=astral
    )
    problem.load = problem.load * 1.02
    problem.lower, problem.upper = np.full(16, -9.0), np.full(16, 0.99 * earlier.x.max())
    result = minimize(
        problem.fun,
        earlier.x,
        jac=problem.grad,
        bounds=problem.bounds,
        method=astral,
        options={"warm_start": earlier},
    )
    assert result.success
    assert_allclose(result.x, problem.solution()[0], atol=1e-6)


@pytest.mark.parametrize(("maxiter", "maxcor"), [(0, 5), (30, 3), (30, 100), (1000, 10)])
def test_any_result_resumes_with_any_memory(maxiter, maxcor):
    earlier = solve(START, maxiter=maxiter)
    result = solve(earlier.x, warm_start=earlier, maxcor=maxcor)
    assert result.success
    assert result.optimality < 1e-3


def test_bad_states_get_clear_errors():
    state = solve(START, maxiter=5).state
    with pytest.raises(ValueError, match="`warm_start` is for 20 variables, but `x0` has 3"):
        solve(np.zeros(3), warm_start=state)
    for bad, words in [
        (minimize(rosen, START, method="L-BFGS-B"), "must be a result of astral"),
        (True, "must be a result of astral"),
        (state | {"format": 2}, "format 2"),
        (state | {"s": state["s"][1:]}, "damaged"),
        (state | {"y": state["y"] * np.nan}, "damaged"),
    ]:
        with pytest.raises(ValueError, match=words):
            solve(START, warm_start=bad)


def test_state_survives_savez(tmp_path):
    earlier = solve(START, maxiter=9)
    np.savez(tmp_path / "state.npz", **earlier.state)
    with np.load(tmp_path / "state.npz") as loaded:
        assert_equal(solve(earlier.x, warm_start=loaded).x, solve(earlier.x, warm_start=earlier).x)


def test_a_result_saved_in_format_1_loads_whole_and_resumes():
    """The file is solve(START, maxiter=40), pickled. It must never be written again."""
    saved = pickle.loads((Path(__file__).parents[1] / "data/result-format-1.pickle").read_bytes())
    assert (saved.state["format"], saved.nit, saved.status) == (1, 40, 1)
    assert saved.fun == pytest.approx(rosen(saved.x))
    assert_allclose(saved.hess_inv @ saved.state["y"][-1], saved.state["s"][-1], atol=1e-10)
    result = solve(saved.x, warm_start=saved)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)
